//! The appliance as a member of an Interops-S sphere.

mod applications;
mod authentication_operator;
mod discovery;
mod keepalive;
pub mod mutual_tls;
mod service_operator;
mod traces;
