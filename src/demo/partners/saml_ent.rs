//! An ENT that speaks SAML. Its assertions are signed, then encrypted.

use anyhow::{Context, Result};

use super::{
    LIFETIME, SKEW, Scene, home,
    provider::{self, Asked},
    saml::Link,
};
use crate::{
    broker::view::View,
    model::{Attributes, NameId},
    protocol::saml::{
        AuthnRequest, Binding, Form, NewAssertion,
        dialect::AttributeNames,
        metadata::{Endpoint, Idp},
        name_id, new_id, response,
    },
    web::reply::Reply,
};

#[derive(Clone)]
pub struct Question {
    id: String,
    relay_state: Option<String>,
}

impl Scene<'_> {
    pub(super) async fn saml_ent(&self) -> Result<Reply> {
        match self.path() {
            "/metadata" => {
                let idp = Idp {
                    keys: self.own_keys(),
                    sso: vec![Endpoint::new(Binding::Post, self.url("/sso"))],
                    slo: vec![Endpoint::new(Binding::Redirect, self.url("/slo"))],
                    want_authn_requests_signed: true,
                };
                Ok(self.metadata(Some(&idp), None))
            }
            "/sso" => self.take_request().await,
            "/slo" => self.single_logout().await,
            "/logout" => match self.end_own_session() {
                Some(visitor) => self.ask_for_logout(&self.link(&visitor.handle)).await,
                None => Ok(home()),
            },
            _ => self.provider().await,
        }
    }

    pub(super) async fn answer_by_saml(
        &self,
        asked: &Question,
        session: &str,
        attributes: &Attributes,
    ) -> Result<Reply> {
        let (link, acs) = (self.link(session), self.appliance("/sp/acs"));
        let peer = self.peer(&link.peer).await?;
        let assertion = NewAssertion {
            id: &new_id(),
            in_response_to: Some(&asked.id),
            name_id: &link.name_id,
            audience: &peer.entity_id,
            recipient: &acs,
            lifetime: LIFETIME,
            skew: SKEW,
            authn_instant: self.now,
            authn_class: None,
            session_not_on_or_after: None,
            attributes,
            attribute_names: AttributeNames::Standard,
            signer: Some(self.signer()),
            encrypt_for: Some(peer.keys.encryption.first().context("no key to encrypt for")?),
        };
        let response = self.write_to(&acs, |heading| response::success(heading, &assertion))?;
        let Form { action, fields } =
            response.post(asked.relay_state.as_deref(), &self.signer())?;
        Ok(Reply::page(
            self.stage.pages.view(&View::AutoPost { action, fields }, self.frame.language),
        ))
    }

    async fn take_request(&self) -> Result<Reply> {
        let (peer, message) = self.receive_signed().await?;
        let request = AuthnRequest::read(&message)?;
        request.check(&self.expected(&peer, &self.url("/sso")))?;
        let relay_state = message.relay_state().map(Into::into);
        let question = provider::Question::Saml(Question { id: request.header.id, relay_state });
        Ok(self.authenticate(Asked { force: request.force_authn, question }))
    }

    fn link(&self, session: &str) -> Link {
        let name_id = NameId {
            value: session.into(),
            format: Some(name_id::TRANSIENT.into()),
            name_qualifier: None,
            sp_name_qualifier: None,
        };
        Link { peer: self.appliance("/sp/metadata"), name_id, session_index: None }
    }
}
