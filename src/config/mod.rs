//! Settings and policies: read, checked and indexed.

mod settings;

pub use settings::*;
