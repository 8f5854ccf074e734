//! Toward publishers, members and our own applications: each file reads one protocol's request
//! into a neutral one, and issues its answer.

pub mod application;
pub mod cas;
mod entry;
pub mod oidc;
mod portal;
pub mod resource_list;
mod saml;

use super::request::Login;
use crate::model::{Platform, WithoutSession};

/// For CAS and SAML platforms (GAR §4.4.7).
fn login_for(platform: &Platform, passive: bool) -> Login {
    match platform.without_session {
        _ if passive => Login::Never,
        WithoutSession::Refuse => Login::Renewal,
        WithoutSession::Discover => Login::Allowed,
    }
}
