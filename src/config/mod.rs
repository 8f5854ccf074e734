//! Settings and policies: read, checked and indexed.
//!
//! A file becomes a tree that remembers its lines (`document`), a `table` hands out its keys as
//! typed `values`, and `names` checks what tables say about each other. None of them stops at a
//! fault, so that one run reports them all.

pub mod document;
mod faults;
mod names;
mod policies;
mod policy_files;
mod read_catalogue;
mod read_oidc_upstream;
mod read_policies;
mod read_settings;
mod settings;
mod table;
#[cfg(test)]
mod tests;
pub mod values;

pub use faults::{Fault, Faults, Place};
pub use policies::Policies;
pub use read_settings::environment;
pub use settings::*;

/// The name of the settings file in the appliance's folder.
pub const SETTINGS_FILE: &str = "portique.toml";
/// The name of the folder that holds the policy files.
pub const POLICIES_FOLDER: &str = "policies";

/// The commented `portique.toml` that `init` writes, and the settings' reference.
pub const EXAMPLE_SETTINGS: &str = include_str!("portique.toml");
