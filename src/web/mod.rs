//! Listeners, routes and pages.

mod appliance;
pub mod call;
mod console;
pub mod listener;
pub mod pages;
pub mod reply;
mod routes;
mod server;
mod throttle;

pub use self::{
    appliance::Appliance,
    server::{Server, Sockets},
};
