//! The appliance as a member of an Interops-S sphere.

mod applications;
mod authentication_operator;
mod discovery;
mod keepalive;
mod messages;
mod mutual_tls;
mod partners;
mod service_operator;
mod traces;

pub use self::{messages::*, partners::*};
