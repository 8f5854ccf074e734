//! Compares what an OpenID provider publishes with what its policy needs.

use super::OidcProvider;
use crate::model::{ClientAuth, JwsAlgorithm, OidcUpstream};

impl OidcProvider {
    /// Each reason why no sign-on can succeed under this policy, by the provider's own documents.
    /// A list that the provider does not publish rules nothing out.
    pub fn conflicts_with(&self, client: &OidcUpstream) -> Vec<String> {
        let (configuration, mut conflicts) = (&self.configuration, Vec::new());
        let mut usable = client.id_token_algorithms.clone();
        if let Some(offered) = &configuration.id_token_algorithms {
            usable.retain(|it| offered.iter().any(|name| JwsAlgorithm::named(name) == Some(*it)));
            if usable.is_empty() {
                conflicts.push(format!(
                    "it signs ID tokens with {}, and `id_token_algorithms` allows none of them",
                    offered.join(", ")
                ));
            }
        }
        if !usable.is_empty() && !usable.iter().any(|it| it.uses_secret() || self.keys.serves(*it))
        {
            let names = Vec::from_iter(usable.iter().map(|it| it.name())).join(", ");
            conflicts.push(format!("it publishes no key for {names}: see `id_token_algorithms`"));
        }

        let method = configuration.client_auth_for(client);
        if let Some(offered) = &configuration.client_auth_methods
            && !offered.iter().any(|it| it == method.name())
        {
            let (offered, method) = (offered.join(", "), method.name());
            conflicts
                .push(format!("its token endpoint takes {offered}, and `client_auth` is {method}"));
        }
        if let Some(offered) = &configuration.client_assertion_algorithms
            && method == ClientAuth::PrivateKeyJwt
            && !offered.iter().any(|it| it == JwsAlgorithm::Rs256.name())
        {
            let offered = offered.join(", ");
            conflicts
                .push(format!("it takes private_key_jwt in {offered}, and we sign with RS256"));
        }
        conflicts
    }
}
