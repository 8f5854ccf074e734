//! The adapters toward identity providers and authentication operators.
//!
//! Each protocol has a folder. It implements `Connector` to send the user to the provider, and
//! has routes that turn the provider's answer into a `VerifiedAuthentication`.

pub mod cas;
pub mod oidc;
pub mod saml;
