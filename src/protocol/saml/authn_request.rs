//! `AuthnRequest` (Interops §3.5.1).

use super::{Binding, Error, Expected, Header, Heading, Kind, Outbound, Verified, read};
use crate::protocol::xml::{attribute, escape};

#[derive(Clone, Debug)]
pub struct AuthnRequest {
    pub header: Header,
    /// Only a wish: [`super::metadata::Sp::acs_for`] says where the answer may go.
    pub acs_url: Option<String>,
    pub acs_index: Option<usize>,
    pub protocol_binding: Option<String>,
    pub force_authn: bool,
    pub is_passive: bool,
    /// The service that the user wants.
    pub audience: Option<String>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct NewAuthnRequest<'a> {
    pub acs_url: Option<&'a str>,
    pub force_authn: bool,
    pub is_passive: bool,
    pub name_id_format: Option<&'a str>,
    pub audience: Option<&'a str>,
}

impl AuthnRequest {
    /// [`Self::check`] comes apart, so that a request that fails it can still be answered.
    pub fn read(message: &Verified) -> Result<Self, Error> {
        let header = Header::read(message, Kind::AuthnRequest)?;
        let request: samael::schema::AuthnRequest = read::model(message.root())?;
        let restrictions =
            request.conditions.and_then(|conditions| conditions.audience_restrictions);
        Ok(Self {
            header,
            acs_url: request.assertion_consumer_service_url,
            acs_index: request.assertion_consumer_service_index,
            protocol_binding: request.protocol_binding,
            force_authn: request.force_authn.unwrap_or(false),
            is_passive: request.is_passive.unwrap_or(false),
            audience: restrictions.into_iter().flatten().flat_map(|one| one.audience).next(),
        })
    }

    /// All but replay, which needs a store.
    pub fn check(&self, expected: &Expected<'_>) -> Result<(), Error> {
        self.header.check(expected)?;
        match self.protocol_binding.as_deref().map(Binding::from_uri) {
            // Some software puts here the binding of the request itself, and takes a POST back.
            None | Some(Some(Binding::Post | Binding::Redirect)) => Ok(()),
            Some(_) => Err(Error::UnsupportedBinding),
        }
    }
}

impl NewAuthnRequest<'_> {
    pub fn write(&self, heading: &Heading<'_>) -> Outbound {
        let attributes = [
            attribute("ForceAuthn", self.force_authn.then_some("true")),
            attribute("IsPassive", self.is_passive.then_some("true")),
            attribute("ProtocolBinding", self.acs_url.map(|_| Binding::Post.uri())),
            attribute("AssertionConsumerServiceURL", self.acs_url),
        ];
        let mut content = format!(
            r#"<samlp:NameIDPolicy{} AllowCreate="true"/>"#,
            attribute("Format", self.name_id_format)
        );
        if let Some(audience) = self.audience {
            content += &format!(
                "<saml:Conditions><saml:AudienceRestriction><saml:Audience>{}</saml:Audience>\
                 </saml:AudienceRestriction></saml:Conditions>",
                escape(audience)
            );
        }
        Outbound::new(Kind::AuthnRequest, heading, None, &attributes.concat(), &content)
    }
}
