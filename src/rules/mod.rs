//! The rules of access, as pure functions.

pub mod school_search;
