//! Wire messages to types and back. Nothing here does I/O.

pub mod saml;
