//! Portique, a single-sign-on appliance: the GAR access process inside an Interops-S sphere.

mod broker;
mod cli;
mod config;
mod daemon;
mod demo;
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
mod rules;
mod store;
#[cfg(test)]
mod testing;
mod trace;
mod web;

pub use cli::run;
