//! The SAML bindings that carry messages: HTTP-Redirect, HTTP-POST and SOAP.

mod inbound;
mod kind;
mod outbound;
mod redirect;

pub use inbound::{Inbound, Signature, Verified};
pub use kind::Kind;
pub use outbound::{Form, Outbound};

use super::Error;

/// The longest RelayState accepted, in characters. A dialect may allow fewer.
pub const MAX_RELAY_STATE: usize = 2048;

/// A SAML binding that Portique supports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binding {
    Redirect,
    Post,
    Soap,
}

impl Binding {
    pub fn uri(self) -> &'static str {
        match self {
            Self::Redirect => "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect",
            Self::Post => "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST",
            Self::Soap => "urn:oasis:names:tc:SAML:2.0:bindings:SOAP",
        }
    }

    pub(super) fn from_uri(uri: &str) -> Option<Self> {
        [Self::Redirect, Self::Post, Self::Soap].into_iter().find(|binding| binding.uri() == uri)
    }
}

pub(super) fn check_relay_state(relay_state: Option<&str>, limit: usize) -> Result<(), Error> {
    match relay_state {
        Some(text) if text.chars().count() > limit => Err(Error::RelayStateTooLong(limit)),
        _ => Ok(()),
    }
}

/// The SAML parameters of a query or a form. Others are ignored.
struct Parameters<V> {
    /// `SAMLRequest` or `SAMLResponse`.
    name: &'static str,
    message: V,
    relay_state: Option<V>,
    algorithm: Option<V>,
    signature: Option<V>,
}

impl<V> Parameters<V> {
    fn collect(pairs: impl IntoIterator<Item = (impl AsRef<str>, V)>) -> Result<Self, Error> {
        let mut slots = ["SAMLRequest", "SAMLResponse", "RelayState", "SigAlg", "Signature"]
            .map(|name| (name, None));
        for (name, value) in pairs {
            if let Some((name, slot)) = slots.iter_mut().find(|slot| slot.0 == name.as_ref())
                && slot.replace(value).is_some()
            {
                return Err(Error::Repeated(name));
            }
        }
        let [request, response, (_, relay_state), (_, algorithm), (_, signature)] = slots;
        match (request, response) {
            ((name, Some(message)), (_, None)) | ((_, None), (name, Some(message))) => {
                Ok(Self { name, message, relay_state, algorithm, signature })
            }
            ((_, None), _) => Err(Error::Missing("SAMLRequest or SAMLResponse")),
            _ => Err(Error::Repeated("SAMLRequest or SAMLResponse")),
        }
    }
}
