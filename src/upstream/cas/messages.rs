//! Reads the two messages of a CAS server: the answer to a validation, and the logout notice.

use crate::{
    model::{Attributes, Time},
    protocol::xml::{self, Document, Element},
};

const CAS: &str = "http://www.yale.edu/tp/cas";
const SAML_PROTOCOL: &str = "urn:oasis:names:tc:SAML:2.0:protocol";

/// The failure codes of CAS §2.5.3. Any other text may quote the ticket, and stays out of the log.
const FAILURE_CODES: [&str; 7] = [
    "INVALID_REQUEST",
    "INVALID_TICKET_SPEC",
    "UNAUTHORIZED_SERVICE_PROXY",
    "INVALID_PROXY_CALLBACK",
    "INVALID_TICKET",
    "INVALID_SERVICE",
    "INTERNAL_ERROR",
];

/// What a server says about the holder of a valid ticket.
pub struct Success {
    pub user: String,
    pub attributes: Attributes,
}

/// Why a message is not accepted. It quotes nothing from the message, so it is safe to log.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error(transparent)]
    Xml(xml::Error),
    #[error("the XML is not well-formed")]
    Malformed,
    #[error("the message is not a {0}")]
    WrongRoot(&'static str),
    #[error("the message needs exactly one {0}")]
    NotOne(&'static str),
    #[error("{0} is empty, or is not plain text")]
    NotText(&'static str),
    #[error("the ticket came through a proxy")]
    Proxied,
    #[error("the server refused the ticket with {0}")]
    Refused(&'static str),
}

impl Success {
    /// When the user authenticated, if the server says so in a form that we can read.
    pub fn authenticated_at(&self) -> Option<Time> {
        // Java adds the zone's name, as in `2026-09-01T10:00:00+02:00[Europe/Paris]`.
        self.attributes.get("authenticationDate")?.first()?.split('[').next()?.parse().ok()
    }

    /// Whether the server says that the ticket comes from a session that existed already.
    pub fn denies_new_login(&self) -> bool {
        let mut values = self.attributes.get("isFromNewLogin").into_iter().flatten();
        values.any(|value| value.eq_ignore_ascii_case("false") || value == "0")
    }
}

/// Reads the answer of `p3/serviceValidate` (CAS §2.5.2).
pub fn read_validation(bytes: &[u8]) -> Result<Success, Fault> {
    let document = parse(bytes, CAS, "serviceResponse")?;
    if let Some(failure) = document.root().child(CAS, "authenticationFailure") {
        let code = FAILURE_CODES.into_iter().find(|code| failure.attribute("code") == Some(code));
        return Err(Fault::Refused(code.unwrap_or("an unknown code")));
    }
    let success = only_child(document.root(), CAS, "authenticationSuccess")?;
    if success.child(CAS, "proxies").is_some_and(|proxies| proxies.children().next().is_some()) {
        return Err(Fault::Proxied);
    }
    let user = only_text(success, CAS, "user")?;
    let mut attributes = Attributes::new();
    for element in success.children_named(CAS, "attributes").flat_map(Element::children) {
        if element.namespace() == CAS
            && let Some(value) = plain_text(element)
        {
            attributes.entry(element.name().to_owned()).or_default().push(value);
        }
    }
    Ok(Success { user, attributes })
}

/// Whether these bytes are a CAS server's refusal of a ticket.
pub fn is_refusal(bytes: &[u8]) -> bool {
    matches!(read_validation(bytes), Err(Fault::Refused(_)))
}

/// Gives the ticket that a logout notice quotes (CAS appendix C).
pub fn read_logout_notice(bytes: &[u8]) -> Result<String, Fault> {
    let document = parse(bytes, SAML_PROTOCOL, "LogoutRequest")?;
    only_text(document.root(), SAML_PROTOCOL, "SessionIndex")
}

fn parse(bytes: &[u8], namespace: &str, root: &'static str) -> Result<Document, Fault> {
    let document = xml::parse(bytes).map_err(|error| match error {
        // The parser's own words may quote the message.
        xml::Error::Malformed(_) => Fault::Malformed,
        error => Fault::Xml(error),
    })?;
    if document.root().is(namespace, root) { Ok(document) } else { Err(Fault::WrongRoot(root)) }
}

/// Some servers do not escape values, so a second element could have been written by the user.
fn only_child<'d>(
    parent: Element<'d>,
    namespace: &str,
    name: &'static str,
) -> Result<Element<'d>, Fault> {
    let mut found = parent.children_named(namespace, name);
    found.next().filter(|_| found.next().is_none()).ok_or(Fault::NotOne(name))
}

fn only_text(parent: Element<'_>, namespace: &str, name: &'static str) -> Result<String, Fault> {
    plain_text(only_child(parent, namespace, name)?).ok_or(Fault::NotText(name))
}

fn plain_text(element: Element<'_>) -> Option<String> {
    Some(element.text()).filter(|text| !text.is_empty() && element.children().next().is_none())
}
