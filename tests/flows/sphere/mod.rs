//! The appliance as a member of an Interops-S sphere.

mod application_terms;
mod applications;
mod authentication_operator;
mod convention_terms;
mod discovery;
mod discovery_fallback;
mod keepalive;
mod member_profile;
pub mod mutual_tls;
mod service_operator;
mod step_up;
mod traces;
mod traces_across_members;
