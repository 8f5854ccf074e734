//! We act as an OpenID Connect relying party toward ENTs, guichets and organisms' own providers
//! (GAR §3.4.2, §3.4.3).

mod back_channel_logout;
mod callback;
mod connector;
mod endpoints;
mod front_channel_logout;
mod provider;

use crate::endpoint::{GET_OR_POST, POST, Routes, at, below, routes};

pub use self::connector::OidcConnector;

pub fn browser_routes() -> Routes {
    routes! {
        GET_OR_POST, at(provider::CALLBACK) => callback::take_code;
        GET_OR_POST, below(provider::CALLBACK) => callback::take_code;
        GET_OR_POST, at("/rp/logout/front") => front_channel_logout::serve;
        GET_OR_POST, at(connector::AFTER_LOGOUT) => connector::after_logout;
    }
}

pub fn server_routes() -> Routes {
    routes! {
        POST, at("/rp/logout/back") => back_channel_logout::serve;
    }
}
