//! Encodes and signs our SAML messages for each binding.

use std::fmt::Display;

use super::{Kind, redirect};
use crate::protocol::{
    base64,
    saml::{Error, Heading, Qualifiers, Signer, new_id, ns, time},
    xml::{attribute, compose, escape},
};

/// A message that is ready to be signed and sent.
pub struct Outbound {
    kind: Kind,
    id: String,
    destination: String,
    xml: String,
}

/// The HTML form that the browser posts, for the HTTP-POST binding.
pub struct Form {
    pub action: String,
    pub fields: Vec<(&'static str, String)>,
}

impl Outbound {
    /// `attributes` and `content` are XML, and may use the prefixes `samlp` and `saml`.
    pub(in crate::protocol::saml) fn new(
        kind: Kind,
        heading: &Heading<'_>,
        qualifiers: Option<Qualifiers<'_>>,
        attributes: impl Display,
        content: impl Display,
    ) -> Self {
        let id = new_id();
        let xml = compose(format_args!(
            "<samlp:{name} xmlns:samlp=\"{samlp}\" xmlns:saml=\"{saml}\" ID=\"{id}\" \
             Version=\"2.0\" IssueInstant=\"{now}\"{destination}{attributes}>\
             <saml:Issuer{idp}{sp}>{issuer}</saml:Issuer>{content}</samlp:{name}>",
            name = kind.element(),
            samlp = ns::PROTOCOL,
            saml = ns::ASSERTION,
            now = time::format(heading.now),
            destination =
                attribute("Destination", Some(heading.destination).filter(|url| !url.is_empty())),
            idp = attribute("NameQualifier", qualifiers.map(|both| both.idp)),
            sp = attribute("SPNameQualifier", qualifiers.map(|both| both.sp)),
            issuer = escape(heading.issuer),
        ));
        Self { kind, id, destination: heading.destination.to_owned(), xml }
    }

    /// The message's ID, which the answer must give as InResponseTo.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The XML before it is signed.
    #[cfg(test)]
    pub fn xml(&self) -> &str {
        &self.xml
    }

    /// Signs the message and returns its HTTP-Redirect URL. The destination keeps any query of its
    /// own.
    pub fn redirect(
        &self,
        relay_state: Option<&str>,
        signer: &Signer<'_>,
    ) -> Result<String, Error> {
        let query = redirect::encode(self.kind.parameter(), &self.xml, relay_state, signer)?;
        let base = self.destination.split('#').next().unwrap_or_default();
        Ok(format!("{base}{}{query}", if base.contains('?') { '&' } else { '?' }))
    }

    /// Signs the message and returns its HTTP-POST form.
    pub fn post(&self, relay_state: Option<&str>, signer: &Signer<'_>) -> Result<Form, Error> {
        let xml = signer.sign_enveloped(&self.xml)?;
        let mut fields = vec![(self.kind.parameter(), base64::encode(xml.as_bytes()))];
        fields.extend(relay_state.map(|value| ("RelayState", value.to_owned())));
        Ok(Form { action: self.destination.clone(), fields })
    }

    /// Signs the message and returns a SOAP 1.1 body, to be sent as `text/xml`.
    pub fn soap(&self, signer: &Signer<'_>) -> Result<String, Error> {
        Ok(format!(
            r#"<soap:Envelope xmlns:soap="{}"><soap:Body>{}</soap:Body></soap:Envelope>"#,
            ns::SOAP,
            signer.sign_enveloped(&self.xml)?,
        ))
    }
}
