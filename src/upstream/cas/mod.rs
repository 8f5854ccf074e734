//! We act as a CAS 3 client toward an organism's own CAS server.

mod back_channel_logout;
mod callback;
mod connector;
mod messages;
mod server;

use crate::endpoint::{GET, GET_OR_POST, POST, Routes, at, below, routes};

pub use self::{connector::CasConnector, messages::is_refusal};

/// The routes to which a CAS server sends the browser.
pub fn browser_routes() -> Routes {
    routes! {
        // The server route takes every POST first. It is named here for the `Allow` header.
        GET_OR_POST, below(server::CALLBACK) => callback::take_ticket;
        GET, at(connector::AFTER_LOGOUT) => connector::after_logout;
    }
}

/// The route that a CAS server calls itself. It posts its logout notices to the service URL.
pub fn server_routes() -> Routes {
    routes! {
        POST, below(server::CALLBACK) => back_channel_logout::serve;
    }
}
