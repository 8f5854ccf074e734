//! We act as a CAS server toward publishers (GAR §4.4.6.2).

mod cas_login;
mod logout;
mod ticket;
mod validate;

use crate::{
    broker::logout::browser,
    endpoint::{GET_OR_POST, HttpRequest, POST, Routes, at, at_or_under, routes},
};

pub use self::{cas_login::CasRequest, logout::CasLogout};

/// Clients look for a CAS server at the root of its host, or under this prefix.
const PREFIX: &str = "/cas";

pub fn browser_routes() -> Routes {
    routes! {
        GET_OR_POST, at_or_under(PREFIX, "/login") => cas_login::login;
        GET_OR_POST, at("/cas/logout") => async |ctx, request: &HttpRequest| browser::from_application(ctx, &request.params).await;
    }
}

pub fn server_routes() -> Routes {
    routes! {
        GET_OR_POST, at_or_under(PREFIX, "/p3/serviceValidate") => validate::with_attributes;
        GET_OR_POST, at_or_under(PREFIX, "/serviceValidate") => validate::with_attributes;
        GET_OR_POST, at_or_under(PREFIX, "/p3/proxyValidate") => validate::with_attributes;
        GET_OR_POST, at_or_under(PREFIX, "/proxyValidate") => validate::with_attributes;
        GET_OR_POST, at_or_under(PREFIX, "/validate") => validate::as_text;
        POST, at_or_under(PREFIX, "/samlValidate") => validate::as_saml;
    }
}
