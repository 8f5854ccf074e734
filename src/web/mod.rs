//! The listeners, the pages and the console. It also joins the adapters to the core.

mod adapters;
mod appliance;
mod console;
mod description;
pub mod listener;
mod own_routes;
pub mod pages;
mod routes;
mod server;
mod sites;

pub use self::{
    appliance::Appliance,
    description::describe,
    server::{Server, Sockets},
};
