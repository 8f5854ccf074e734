//! Finds out where a user authenticates: which school they are in, or which member of the sphere
//! they come from.

mod availability;
mod client;
mod common_cookie;
mod own_choice;
mod return_url;
mod service;
mod wayf;

use crate::{
    broker::paths,
    endpoint::{GET_OR_POST, Routes, at, routes},
};

pub use self::{client::discover_operator, common_cookie::change_own_entry, service::READ};

pub fn browser_routes() -> Routes {
    routes! {
        GET_OR_POST, at(paths::WAYF) => wayf::serve;
        GET_OR_POST, at(service::READ) => service::read;
        GET_OR_POST, at(service::WRITE) => service::write;
        GET_OR_POST, at(paths::DISCOVERY_RESPONSE) => client::take_response;
        GET_OR_POST, at(paths::CHOOSE_OPERATOR) => own_choice::serve;
    }
}
