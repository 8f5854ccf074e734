//! Parses and writes the messages of each protocol. Nothing here uses the network or a store.

pub mod base64;
pub mod cas;
pub mod discovery;
pub mod member;
pub mod oidc;
pub mod params;
pub mod saml;
pub mod spreadsheet;
pub mod xml;
