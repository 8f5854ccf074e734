//! Protects our own applications: their reverse proxy asks us about each request (GAR §5.2.1).

mod application_login;
mod auth;
mod original_url;

use crate::endpoint::{ANY, GET_OR_POST, Routes, at, routes};

pub use self::application_login::login_url;

/// Where a reverse proxy asks whether to let a request through.
pub const AUTH: &str = "/auth";

pub fn browser_routes() -> Routes {
    routes! {
        GET_OR_POST, at(application_login::PATH) => application_login::login;
        ANY, at(AUTH) => auth::check;
    }
}
