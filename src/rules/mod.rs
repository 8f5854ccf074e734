//! The rules of access, as pure functions.

pub mod addresses;
pub mod attributes;
pub mod authn_context;
pub mod entitlement;
pub mod licence_counts;
pub mod pagm;
pub mod path_spelling;
pub mod resource_choice;
pub mod routing;
pub mod school_search;
#[cfg(test)]
mod tests;
pub mod tokens;
