//! Joins another Portique from the description that it publishes, and keeps up with its changes.

mod claims;
mod conventions;
mod fetch;
mod invite;
mod join;
mod merge;
mod record;
mod summary;
#[cfg(test)]
mod tests;
mod update;

pub use self::{invite::invite, join::join, record::Record, update::update};
