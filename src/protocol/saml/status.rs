//! Status codes (SAML core §3.2.2.2).

use std::{borrow::Cow, fmt};

use crate::{model::OpenSessions, protocol::xml::escape};

/// The status of a response: a code, and often a more precise one inside it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Status {
    code: Cow<'static, str>,
    nested: Option<Cow<'static, str>>,
    open: Option<Box<OpenSessions>>,
}

pub(super) const DETAIL_NAMESPACE: &str = "urn:portique:logout";
/// The names travel in an address, and are shown on a page.
pub(super) const MAX_NAMES: usize = 32;
const MAX_NAME_CHARS: usize = 200;

macro_rules! status {
    (@uri $name:literal) => { Cow::Borrowed(concat!("urn:oasis:names:tc:SAML:2.0:status:", $name)) };
    ($code:literal) => { Status { code: status!(@uri $code), nested: None, open: None } };
    ($code:literal, $nested:literal) => {
        Status { code: status!(@uri $code), nested: Some(status!(@uri $nested)), open: None }
    };
}

impl Status {
    pub const SUCCESS: Self = status!("Success");
    pub const REQUESTER: Self = status!("Requester");
    pub const RESPONDER: Self = status!("Responder");
    pub const VERSION_MISMATCH: Self = status!("VersionMismatch");
    pub const AUTHN_FAILED: Self = status!("Responder", "AuthnFailed");
    pub const NO_AUTHN_CONTEXT: Self = status!("Responder", "NoAuthnContext");
    pub const NO_PASSIVE: Self = status!("Responder", "NoPassive");
    pub const REQUEST_DENIED: Self = status!("Responder", "RequestDenied");
    pub const INVALID_NAME_ID_POLICY: Self = status!("Requester", "InvalidNameIDPolicy");
    pub const UNSUPPORTED_BINDING: Self = status!("Requester", "UnsupportedBinding");
    /// A logout that did not reach everyone, as SAML core §3.7.3.2 reports it.
    pub(super) const PARTIAL_LOGOUT: Self = status!("Success", "PartialLogout");
    /// The same, as Interops §3.7.3 reports it.
    pub(super) const INTEROPS_PARTIAL_LOGOUT: Self = status!("Responder", "PartialLogout");

    pub fn is_success(&self) -> bool {
        self.code == Self::SUCCESS.code
    }

    /// Whether the provider could not authenticate as asked, under either top-level code.
    pub fn is_no_authn_context(&self) -> bool {
        self.nested == Self::NO_AUTHN_CONTEXT.nested
    }

    /// Whether this is a partial logout, under either top-level code.
    pub fn is_partial_logout(&self) -> bool {
        self.nested == Self::PARTIAL_LOGOUT.nested
    }

    pub fn with_open_sessions(self, open: OpenSessions) -> Self {
        Self { open: (open != OpenSessions::default()).then(|| Box::new(open)), ..self }
    }

    pub fn open_sessions(&self) -> OpenSessions {
        self.open.as_deref().cloned().unwrap_or_default()
    }

    pub(super) fn new(code: &str, nested: Option<&str>) -> Self {
        let owned = |uri: &str| Cow::Owned(uri.to_owned());
        Self { code: owned(code), nested: nested.map(owned), open: None }
    }

    pub(super) fn to_xml(&self) -> impl fmt::Display {
        fmt::from_fn(move |f| {
            write!(f, r#"<samlp:Status><samlp:StatusCode Value="{}">"#, escape(&self.code))?;
            if let Some(nested) = &self.nested {
                write!(f, r#"<samlp:StatusCode Value="{}"></samlp:StatusCode>"#, escape(nested))?;
            }
            f.write_str("</samlp:StatusCode>")?;
            self.open.iter().try_for_each(|open| write_open_sessions(open, f))?;
            f.write_str("</samlp:Status>")
        })
    }
}

/// SAML has no element for this. It travels as a `StatusMessage` for people, and as a
/// `StatusDetail` for another Portique, whose page may be the last that the user sees.
fn write_open_sessions(open: &OpenSessions, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let lists = [("OpenService", &open.services), ("OpenProvider", &open.providers)];
    let names = Vec::from_iter(lists.into_iter().flat_map(|(kind, names)| {
        names.iter().take(MAX_NAMES).map(move |name| (kind, clipped(name)))
    }));
    let listed = Vec::from_iter(names.iter().map(|(_, name)| name.as_str())).join(", ");
    write!(
        f,
        "<samlp:StatusMessage>Still signed in at: {}</samlp:StatusMessage>",
        escape(&listed)
    )?;
    f.write_str("<samlp:StatusDetail>")?;
    for (kind, name) in names {
        write!(f, r#"<p:{kind} xmlns:p="{DETAIL_NAMESPACE}">{}</p:{kind}>"#, escape(&name))?;
    }
    f.write_str("</samlp:StatusDetail>")
}

pub(super) fn clipped(name: &str) -> String {
    name.chars().take(MAX_NAME_CHARS).collect()
}

/// `Responder/AuthnFailed`.
impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let short = |uri: &str| uri.rsplit(':').next().unwrap_or(uri).escape_debug().to_string();
        write!(f, "{:.64}", short(&self.code))?;
        self.nested.iter().try_for_each(|nested| write!(f, "/{:.64}", short(nested)))
    }
}
