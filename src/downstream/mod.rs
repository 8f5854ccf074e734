//! The adapters toward publishers, members and our own applications.
//!
//! Each protocol has a folder. It reads a partner's message into a `SignOnRequest`, prepares the
//! answer, and sends the logout notice. `link` and `resource_list` are the two routes that ENTs use.

pub mod cas;
pub mod forward_auth;
pub mod gar_services;
pub mod link;
pub mod oidc;
pub mod resource_list;
pub mod saml;
