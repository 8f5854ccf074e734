//! The adapters toward publishers, members and our own applications.
//!
//! Each protocol has a folder. It reads a partner's message into a `SignOnRequest`, prepares the
//! answer, and sends the logout notice. `link` is the entry from an ENT, and `gar_services` has the
//! lists and the subscription service that partners' servers call.

pub mod cas;
pub mod forward_auth;
pub mod gar_services;
pub mod link;
pub mod oidc;
pub mod saml;
