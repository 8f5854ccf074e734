//! An OpenID provider, with its policy and its published documents.

use std::sync::Arc;

use crate::{
    broker::{
        context::RequestContext,
        partners,
        refusal::{Code, Refusal},
    },
    metadata::OidcProvider,
    model::{IdentityProvider, OidcUpstream, PartnerId, ProviderProtocol},
    protocol::{
        oidc::{Claims, Expected, OidcError},
        params,
    },
};

/// The redirect URI that providers share. A provider with `own_callback` has its own below it.
pub const CALLBACK: &str = "/rp/callback";

/// Joins an OpenID provider's policy to the documents that it publishes.
pub struct Provider<'a> {
    pub policy: &'a IdentityProvider,
    /// Our registration as a client of this provider.
    pub client: &'a OidcUpstream,
    pub published: Arc<OidcProvider>,
}

/// Our client registration at a provider, if the provider speaks OpenID Connect.
pub fn client_of(policy: &IdentityProvider) -> Option<&OidcUpstream> {
    if let ProviderProtocol::Oidc(client) = &policy.protocol { Some(client) } else { None }
}

impl<'a> Provider<'a> {
    /// Looks up a provider's policy and its cached documents.
    pub async fn load(ctx: &'a RequestContext, partner: &PartnerId) -> Result<Self, Refusal> {
        let Some((policy, client)) =
            partners::provider(ctx, partner).and_then(|it| Some((it, client_of(it)?)))
        else {
            return Err(Code::UnknownPartner.because(format_args!("{partner} has no OIDC policy")));
        };
        let published =
            ctx.services.metadata.oidc(ctx.policies(), &ctx.snapshot.http, &policy.id).await?;
        Ok(Self { policy, client, published })
    }

    pub fn issuer(&self) -> &str {
        &self.published.configuration.issuer
    }

    /// The path at which this provider's codes must arrive.
    pub fn callback_path(&self) -> String {
        if self.client.own_callback {
            format!("{CALLBACK}/{}", params::escape(&self.policy.id))
        } else {
            CALLBACK.to_owned()
        }
    }

    /// Verifies the signature of the token that `name` describes. The provider may have changed
    /// its keys, even under the same id, so they are fetched again before a refusal, at a limited
    /// rate.
    pub async fn verify(
        &self,
        ctx: &RequestContext,
        name: &str,
        token: &str,
    ) -> Result<Claims, Refusal> {
        let OidcUpstream { id_token_algorithms, client_secret, .. } = self.client;
        let verify = |published: &OidcProvider| {
            published.keys.verify_with(token, id_token_algorithms, client_secret.as_ref())
        };
        let verified = match verify(&self.published) {
            Err(OidcError::UnknownKey { .. } | OidcError::Signature) => {
                let (cache, http) = (&ctx.services.metadata, &ctx.snapshot.http);
                let renewed =
                    cache.refetch_oidc_keys(ctx.policies(), http, &self.policy.id).await?;
                verify(&renewed)
            }
            verified => verified,
        };
        verified.map_err(|error| self.fault_in(name, error))
    }

    /// What the provider's tokens must say about their issuer, their audience and their time.
    pub fn expected(&self, ctx: &RequestContext) -> Expected<'_> {
        let lifetimes = &ctx.settings().lifetimes;
        Expected {
            issuer: self.issuer(),
            client_id: &self.client.client_id,
            now: ctx.now,
            skew: lifetimes.clock_skew,
            max_age: lifetimes.assertion,
        }
    }

    /// The refusal for a faulty message from this provider.
    pub fn fault(&self, error: OidcError) -> Refusal {
        Code::InvalidMessage.because(format_args!("{}: {error}", self.policy.partner()))
    }

    /// The same, when the provider sends several messages and the log must say which.
    pub fn fault_in(&self, message: &str, error: OidcError) -> Refusal {
        Code::InvalidMessage.because(format_args!("{}'s {message}: {error}", self.policy.partner()))
    }
}
