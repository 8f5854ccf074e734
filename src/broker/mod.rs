//! Sign-on and logout, whatever the protocols at their two ends.

pub mod refusal;
pub mod view;
