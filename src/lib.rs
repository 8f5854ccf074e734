//! Portique, a single-sign-on appliance: the GAR access process inside an Interops-S sphere.

mod admin;
mod broker;
mod cli;
mod config;
mod daemon;
mod demo;
mod discovery;
mod downstream;
mod endpoint;
#[cfg(test)]
#[path = "../tests/flows/mod.rs"]
mod flows;
#[cfg(any(test, fuzzing))]
#[path = "../tests/fuzz/mod.rs"]
pub mod fuzz;
mod import;
mod install;
mod metadata;
mod model;
mod pki;
mod priority;
mod protocol;
mod rate_limit;
mod rules;
mod saml_common;
mod store;
#[cfg(test)]
mod testing;
mod trace;
mod upstream;
mod web;

pub use cli::run;
