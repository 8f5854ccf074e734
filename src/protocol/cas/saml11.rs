//! `/samlValidate`: the SAML 1.1 form of ticket validation (CAS §4.2).

use std::{fmt::Write, time::Duration};

use super::{Failure, Principal, Validation};
use crate::{
    model::Time,
    pki::random,
    protocol::{
        saml::time,
        xml::{self, escape},
    },
};

const PROTOCOL: &str = "urn:oasis:names:tc:SAML:1.0:protocol";
const ASSERTION: &str = "urn:oasis:names:tc:SAML:1.0:assertion";
/// The minimum validity, so that an assertion does not expire in transit when no clock skew is
/// allowed.
const SHORTEST_VALIDITY: Duration = Duration::from_secs(30);

/// A `/samlValidate` request.
#[derive(Debug, Default)]
pub struct Request {
    pub id: Option<String>,
    pub ticket: Option<String>,
}

/// What an answer needs besides the result of the validation.
pub struct Context<'a> {
    pub issuer: &'a str,
    pub service: &'a str,
    pub now: Time,
    /// The assertion is valid this long on either side of `now`, and at least `SHORTEST_VALIDITY`
    /// after it.
    pub skew: Duration,
}

impl Request {
    /// Reads the SOAP body. An unreadable body gives a request with no ticket.
    pub fn read(body: &[u8]) -> Self {
        let Ok(document) = xml::parse(body) else { return Self::default() };
        let request = document.root().descendants().find(|element| element.is(PROTOCOL, "Request"));
        request.map_or_else(Self::default, |request| Self {
            id: request.attribute("RequestID").map(str::to_owned),
            ticket: request.child(PROTOCOL, "AssertionArtifact").map(|artifact| artifact.text()),
        })
    }

    /// Writes the SOAP answer to this request.
    pub fn answer(&self, validation: &Validation, context: &Context) -> String {
        let content = match validation {
            Ok(principal) => {
                let assertion = assertion(principal, context);
                format!("<Status><StatusCode Value=\"samlp:Success\"/></Status>{assertion}")
            }
            Err(Failure(code, why)) => format!(
                "<Status><StatusCode Value=\"samlp:Requester\"/>\
                 <StatusMessage>{}: {}</StatusMessage></Status>",
                code.as_str(),
                escape(why),
            ),
        };
        format!(
            "<SOAP-ENV:Envelope xmlns:SOAP-ENV=\"http://schemas.xmlsoap.org/soap/envelope/\">\
             <SOAP-ENV:Header/><SOAP-ENV:Body>\
             <Response xmlns=\"{PROTOCOL}\" xmlns:samlp=\"{PROTOCOL}\" MajorVersion=\"1\" \
             MinorVersion=\"1\" ResponseID=\"_{}\" IssueInstant=\"{}\" Recipient=\"{}\"{}>\
             {content}</Response></SOAP-ENV:Body></SOAP-ENV:Envelope>",
            random::uuid(),
            time::format(context.now),
            escape(context.service),
            xml::attribute("InResponseTo", self.id.as_deref()),
        )
    }
}

fn assertion(principal: &Principal, &Context { issuer, service, now, skew }: &Context) -> String {
    let subject = format!(
        "<Subject><NameIdentifier>{}</NameIdentifier><SubjectConfirmation>\
         <ConfirmationMethod>urn:oasis:names:tc:SAML:1.0:cm:artifact</ConfirmationMethod>\
         </SubjectConfirmation></Subject>",
        escape(&principal.user),
    );
    let mut attributes = String::new();
    for (name, values) in &principal.attributes {
        let _ = write!(
            attributes,
            "<Attribute AttributeName=\"{name}\" \
             AttributeNamespace=\"http://www.ja-sig.org/products/cas/\">"
        );
        for value in values {
            let _ = write!(attributes, "<AttributeValue>{}</AttributeValue>", escape(value));
        }
        attributes.push_str("</Attribute>");
    }
    if !attributes.is_empty() {
        attributes = format!("<AttributeStatement>{subject}{attributes}</AttributeStatement>");
    }
    format!(
        "<Assertion xmlns=\"{ASSERTION}\" MajorVersion=\"1\" MinorVersion=\"1\" \
         AssertionID=\"_{}\" IssueInstant=\"{}\" Issuer=\"{}\">\
         <Conditions NotBefore=\"{}\" NotOnOrAfter=\"{}\"><AudienceRestrictionCondition>\
         <Audience>{}</Audience></AudienceRestrictionCondition></Conditions>{attributes}\
         <AuthenticationStatement AuthenticationInstant=\"{}\" \
         AuthenticationMethod=\"urn:oasis:names:tc:SAML:1.0:am:unspecified\">{subject}\
         </AuthenticationStatement></Assertion>",
        random::uuid(),
        time::format(now),
        escape(issuer),
        time::format(now - skew),
        time::format(now + skew.max(SHORTEST_VALIDITY)),
        escape(service),
        time::format(principal.authenticated_at),
    )
}
