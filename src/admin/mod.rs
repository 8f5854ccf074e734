//! What the administrator's commands and the console have in common.

pub mod assignments;
pub mod explain;
pub mod sessions;
pub mod subscriptions;
