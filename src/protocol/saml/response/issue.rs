//! Writes the Responses that we issue. [`Outbound::post`] signs them.

use std::{
    fmt::{self, Display},
    time::Duration,
};

use super::BEARER;
use crate::{
    model::{Attributes, NameId, Time, UNSPECIFIED_CLASS},
    protocol::{
        saml::{
            Error, Heading, Kind, Outbound, Signer, Status, dialect::AttributeNames, encryption,
            metadata::EncryptionKey, name_id, ns, time,
        },
        xml::{attribute, compose, escape},
    },
};

const URI_FORMAT: &str = "urn:oasis:names:tc:SAML:2.0:attrname-format:uri";
const BASIC_FORMAT: &str = "urn:oasis:names:tc:SAML:2.0:attrname-format:basic";
const PAGM_FORMAT: &str = "urn:iops:attributs:pagm";

/// The content of an assertion that we are about to issue.
#[derive(Clone, Copy)]
pub struct NewAssertion<'a> {
    /// The assertion's ID, from [`crate::protocol::saml::new_id`]. It is also the SessionIndex.
    pub id: &'a str,
    /// `None` when unsolicited.
    pub in_response_to: Option<&'a str>,
    pub name_id: &'a NameId,
    pub audience: &'a str,
    pub recipient: &'a str,
    pub lifetime: Duration,
    /// How far NotBefore is backdated, for partners whose clocks are behind.
    pub skew: Duration,
    pub authn_instant: Time,
    pub authn_class: Option<&'a str>,
    pub session_not_on_or_after: Option<Time>,
    /// The attributes to release, including `PAGM`.
    pub attributes: &'a Attributes,
    pub attribute_names: AttributeNames,
    /// Signs the assertion as well as the Response.
    pub signer: Option<Signer<'a>>,
    pub encrypt_for: Option<&'a EncryptionKey>,
}

/// Writes a successful Response that carries this assertion.
pub fn success(heading: &Heading<'_>, assertion: &NewAssertion<'_>) -> Result<Outbound, Error> {
    let mut xml = assertion.to_xml(heading);
    if let Some(signer) = assertion.signer {
        xml = signer.sign_enveloped(&xml)?;
    }
    if let Some(key) = assertion.encrypt_for {
        let data = encryption::encrypt(&xml, key)?;
        xml = format!("<saml:EncryptedAssertion>{data}</saml:EncryptedAssertion>");
    }
    let status = Status::SUCCESS;
    Ok(response(heading, assertion.in_response_to, format_args!("{}{xml}", status.to_xml())))
}

/// Writes a Response with an error status and no assertion (Interops §3.6.2).
pub fn error(heading: &Heading<'_>, in_response_to: Option<&str>, status: &Status) -> Outbound {
    response(heading, in_response_to, status.to_xml())
}

fn response(
    heading: &Heading<'_>,
    in_response_to: Option<&str>,
    content: impl Display,
) -> Outbound {
    Outbound::new(Kind::Response, heading, None, attribute("InResponseTo", in_response_to), content)
}

impl NewAssertion<'_> {
    fn to_xml(self, heading: &Heading<'_>) -> String {
        let session_end = self.session_not_on_or_after.map(time::format);
        compose(format_args!(
            "<saml:Assertion xmlns:saml=\"{saml}\" ID=\"{id}\" Version=\"2.0\" \
             IssueInstant=\"{now}\"><saml:Issuer>{issuer}</saml:Issuer>\
             <saml:Subject>{name_id}<saml:SubjectConfirmation Method=\"{BEARER}\">\
             <saml:SubjectConfirmationData NotOnOrAfter=\"{end}\" Recipient=\"{recipient}\"\
             {request}/></saml:SubjectConfirmation></saml:Subject>\
             <saml:Conditions NotBefore=\"{start}\" NotOnOrAfter=\"{end}\">\
             <saml:AudienceRestriction><saml:Audience>{audience}</saml:Audience>\
             </saml:AudienceRestriction></saml:Conditions>\
             <saml:AuthnStatement AuthnInstant=\"{authn_instant}\" SessionIndex=\"{id}\"\
             {session_end}><saml:AuthnContext>\
             <saml:AuthnContextClassRef>{class}</saml:AuthnContextClassRef>\
             </saml:AuthnContext></saml:AuthnStatement>{attributes}</saml:Assertion>",
            saml = ns::ASSERTION,
            id = escape(self.id),
            now = time::format(heading.now),
            issuer = escape(heading.issuer),
            name_id = name_id::to_xml(self.name_id),
            start = time::format(time::before(heading.now, self.skew)),
            end = time::format(time::after(heading.now, self.lifetime)),
            recipient = escape(self.recipient),
            request = attribute("InResponseTo", self.in_response_to),
            audience = escape(self.audience),
            authn_instant = time::format(self.authn_instant),
            session_end = attribute("SessionNotOnOrAfter", session_end.as_deref()),
            class = escape(self.authn_class.unwrap_or(UNSPECIFIED_CLASS)),
            attributes = fmt::from_fn(|f| self.write_attributes(f)),
        ))
    }

    fn write_attributes(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The schema forbids an empty statement.
        if self.attributes.is_empty() {
            return Ok(());
        }
        f.write_str("<saml:AttributeStatement>")?;
        for (name, values) in self.attributes {
            let (format, friendly_name) = match self.attribute_names {
                AttributeNames::Gar => (Some(URI_FORMAT), Some(name.as_str())),
                AttributeNames::Interops => ((name == "PAGM").then_some(PAGM_FORMAT), None),
                AttributeNames::Standard if name.contains(':') => (Some(URI_FORMAT), None),
                AttributeNames::Standard => (Some(BASIC_FORMAT), None),
            };
            write!(
                f,
                "<saml:Attribute{}{}{}>",
                attribute("Name", Some(name)),
                attribute("NameFormat", format),
                attribute("FriendlyName", friendly_name),
            )?;
            for value in values {
                write!(f, "<saml:AttributeValue>{}</saml:AttributeValue>", escape(value))?;
            }
            f.write_str("</saml:Attribute>")?;
        }
        f.write_str("</saml:AttributeStatement>")
    }
}
