//! SAML 2.0: web single sign-on, single logout and metadata.
//!
//! A message arrives as an [`Inbound`], which tells only who claims to have sent it. Reading it
//! takes the [`Verified`] that checking its signature returns. A message leaves as an
//! [`Outbound`], which every binding signs.

mod algorithms;
pub mod authn_request;
pub mod binding;
pub mod dialect;
mod encryption;
mod error;
mod header;
mod key_transport;
pub mod logout;
pub mod metadata;
pub mod name_id;
mod read;
pub mod response;
mod signature;
mod skipped;
mod status;
#[cfg(test)]
mod tests;
pub(super) mod time;

pub use algorithms::verifies_xml_signatures;
pub use authn_request::{AuthnRequest, NewAuthnRequest};
pub use binding::{Binding, Form, Inbound, Kind, Outbound, Signature, Verified};
pub use error::Error;
pub use header::{Expected, Header, Heading, Qualifiers, new_id};
pub use logout::{LogoutRequest, LogoutResponse, NewLogoutRequest, NewLogoutResponse};
pub use response::{Acceptance, Assertion, NewAssertion};
pub use signature::{Signer, Trust};
pub use skipped::Skipped;
pub use status::Status;

/// XML namespaces.
mod ns {
    pub const ASSERTION: &str = "urn:oasis:names:tc:SAML:2.0:assertion";
    pub const PROTOCOL: &str = "urn:oasis:names:tc:SAML:2.0:protocol";
    pub const METADATA: &str = "urn:oasis:names:tc:SAML:2.0:metadata";
    pub const METADATA_UI: &str = "urn:oasis:names:tc:SAML:metadata:ui";
    pub const ALGORITHMS: &str = "urn:oasis:names:tc:SAML:metadata:algsupport";
    pub const DISCOVERY: &str = "urn:oasis:names:tc:SAML:profiles:SSO:idp-discovery-protocol";
    pub const PORTIQUE: &str = "urn:portique:metadata";
    pub const SIGNATURE: &str = "http://www.w3.org/2000/09/xmldsig#";
    pub const ENCRYPTION: &str = "http://www.w3.org/2001/04/xmlenc#";
    pub const ENCRYPTION_11: &str = "http://www.w3.org/2009/xmlenc11#";
    pub const SOAP: &str = "http://schemas.xmlsoap.org/soap/envelope/";
}
