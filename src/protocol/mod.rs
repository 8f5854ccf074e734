//! Wire messages to types and back. Nothing here does I/O.

pub mod base64;
pub mod saml;
pub mod xml;
