//! Wire messages to types and back. Nothing here does I/O.

pub mod base64;
pub mod cas;
pub mod discovery;
pub mod oidc;
pub mod params;
pub mod saml;
pub mod xml;
