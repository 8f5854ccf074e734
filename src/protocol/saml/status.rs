//! Status codes (SAML core §3.2.2.2).

use std::{borrow::Cow, fmt};

use super::{Error, ns, read};
use crate::protocol::xml::{Element, escape};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Status {
    code: Cow<'static, str>,
    nested: Option<Cow<'static, str>>,
}

macro_rules! status {
    (@uri $name:literal) => { Cow::Borrowed(concat!("urn:oasis:names:tc:SAML:2.0:status:", $name)) };
    ($code:literal) => { Status { code: status!(@uri $code), nested: None } };
    ($code:literal, $nested:literal) => {
        Status { code: status!(@uri $code), nested: Some(status!(@uri $nested)) }
    };
}

impl Status {
    pub const SUCCESS: Self = status!("Success");
    pub const REQUESTER: Self = status!("Requester");
    pub const RESPONDER: Self = status!("Responder");
    pub const VERSION_MISMATCH: Self = status!("VersionMismatch");
    pub const AUTHN_FAILED: Self = status!("Responder", "AuthnFailed");
    pub const NO_PASSIVE: Self = status!("Responder", "NoPassive");
    pub const REQUEST_DENIED: Self = status!("Responder", "RequestDenied");
    pub const UNSUPPORTED_BINDING: Self = status!("Requester", "UnsupportedBinding");
    /// SAML core §3.7.3.2.
    pub(super) const PARTIAL_LOGOUT: Self = status!("Success", "PartialLogout");
    /// Interops §3.7.3.
    pub(super) const INTEROPS_PARTIAL_LOGOUT: Self = status!("Responder", "PartialLogout");

    pub fn is_success(&self) -> bool {
        self.code == Self::SUCCESS.code
    }

    /// Under either top-level code.
    pub fn is_partial_logout(&self) -> bool {
        self.nested == Self::PARTIAL_LOGOUT.nested
    }

    pub(super) fn read(response: Element<'_>) -> Result<Self, Error> {
        let value = |code| read::attribute(code, "Value").map(|uri| Cow::Owned(uri.to_owned()));
        let status = read::required(response, ns::PROTOCOL, "Status")?;
        let code = read::required(status, ns::PROTOCOL, "StatusCode")?;
        let nested = read::optional(code, ns::PROTOCOL, "StatusCode")?;
        Ok(Self { code: value(code)?, nested: nested.map(value).transpose()? })
    }

    pub(super) fn to_xml(&self) -> impl fmt::Display {
        fmt::from_fn(move |f| {
            write!(f, r#"<samlp:Status><samlp:StatusCode Value="{}">"#, escape(&self.code))?;
            if let Some(nested) = &self.nested {
                write!(f, r#"<samlp:StatusCode Value="{}"></samlp:StatusCode>"#, escape(nested))?;
            }
            f.write_str("</samlp:StatusCode></samlp:Status>")
        })
    }
}

/// `Responder/AuthnFailed`.
impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let short = |uri: &str| uri.rsplit(':').next().unwrap_or(uri).escape_debug().to_string();
        write!(f, "{:.64}", short(&self.code))?;
        self.nested.iter().try_for_each(|nested| write!(f, "/{:.64}", short(nested)))
    }
}
