//! The rules of access, as pure functions.
