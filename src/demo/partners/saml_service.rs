//! A publisher that speaks SAML (GAR §4.4.3.1), and a member of the sphere (Interops §2.3).

use anyhow::{Result, ensure};

use super::{Scene, Visitor, home, saml::Link};
use crate::{
    demo::cast::Role,
    protocol::{
        params::with_params,
        saml::{
            Acceptance, Binding, NewAuthnRequest, Signature,
            metadata::{Acs, Endpoint, Sp},
            name_id, response,
        },
    },
    web::reply::Reply,
};

impl Scene<'_> {
    pub(super) async fn saml_service(&self) -> Result<Reply> {
        match (self.path(), self.is_member()) {
            ("/metadata", _) => Ok(self.metadata(None, Some(&self.description()))),
            ("/enter", false) => self.ask_for_assertion(&self.map.portique("/idp/metadata")).await,
            ("/enter", true) => Ok(self.discover(true)),
            ("/discovered", true) => {
                let status = self.param("status")?;
                ensure!(status == "OK", "the discovery service answered {status:.40}");
                match self.params.get("entityID") {
                    Some(operator) => self.ask_for_assertion(operator).await,
                    None => Ok(self.discover(false)),
                }
            }
            ("/acs", _) => self.consume().await,
            ("/soap", false) | ("/slo", true) => self.single_logout().await,
            ("/logout", true) => match self.end_own_session().and_then(|visitor| visitor.saml) {
                Some(link) => self.ask_for_logout(&link).await,
                None => Ok(home()),
            },
            (_, true) => self.service("/logout"),
            (_, false) => self.service(&self.map.portique("/logout")),
        }
    }

    /// Interops §2.2.2: passively first, so that the user is asked only when nothing is known.
    fn discover(&self, passive: bool) -> Reply {
        let query = [
            ("entityID", &*self.entity_id()),
            ("return", &self.url("/discovered")),
            ("isPassive", &passive.to_string()),
            ("lang", self.frame.language.code()),
        ];
        Reply::redirect(&with_params(&self.map.common("/discovery"), &query))
    }

    async fn ask_for_assertion(&self, operator: &str) -> Result<Reply> {
        let (acs, service) = (self.url("/acs"), self.url("/enter"));
        let request = NewAuthnRequest {
            acs_url: Some(&acs),
            name_id_format: Some(name_id::TRANSIENT),
            audience: self.is_member().then_some(&service),
            ..NewAuthnRequest::default()
        };
        self.ask(&self.peer(operator).await?.sso, |heading| request.write(heading))
    }

    async fn consume(&self) -> Result<Reply> {
        let ((peer, message), acs) = (self.receive().await?, self.url("/acs"));
        let request = match message.claimed_in_response_to() {
            // The portal's transfer.
            None if self.is_member() => None,
            claimed => Some(self.awaited(claimed)?.to_owned()),
        };
        // Interops §3.6.1.2.
        let (audience, recipient) = match self.is_member() {
            true => (self.url("/enter"), self.entity_id()),
            false => (self.entity_id(), acs.clone()),
        };
        let acceptance = Acceptance {
            expected: self.expected(&peer, &acs),
            trust: peer.trust(),
            response_signature: Signature::Required,
            decryption_keys: &[&self.stage.key],
            audiences: &[&audience],
            recipients: &[&recipient],
            in_response_to: request.as_deref(),
        };
        let assertion = response::accept(message, &acceptance)?;
        ensure!(self.is_member() || assertion.decrypted_xml.is_some(), "it is not encrypted");
        let seen = &self.stage.assertions;
        ensure!(seen.get(self.partner, &assertion.id).is_none(), "this assertion is a replay");
        seen.put(self.partner, &assertion.id, ());

        let (name_id, session_index) = (assertion.name_id, assertion.session_index);
        let visitor = Visitor {
            handle: name_id.value.clone(),
            person: None,
            received: assertion.attributes,
            saml: Some(Link { peer: peer.entity_id, name_id, session_index }),
        };
        Ok(self.admit(visitor, home()))
    }

    fn description(&self) -> Sp {
        let (binding, path) =
            if self.is_member() { (Binding::Redirect, "/slo") } else { (Binding::Soap, "/soap") };
        Sp {
            keys: self.own_keys(),
            acs: vec![Acs { location: self.url("/acs"), index: 0, is_default: None }],
            slo: vec![Endpoint::new(binding, self.url(path))],
            discovery_responses: Vec::from_iter(self.is_member().then(|| self.url("/discovered"))),
            authn_requests_signed: true,
            want_assertions_signed: false,
        }
    }

    fn is_member(&self) -> bool {
        self.partner.role == Role::Member
    }
}
