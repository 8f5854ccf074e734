//! Holds the content of the imported files until it is compared with the directory.

use std::path::Path;

use chrono_tz::Tz;

use super::{assignments, export, mefs, places, subscriptions};

/// All that the files say, before the directory is looked at.
pub struct Batch {
    pub exports: export::Exports,
    pub subscriptions: subscriptions::Incoming,
    pub assignments: assignments::Incoming,
    pub places: places::Incoming,
    pub mefs: mefs::Incoming,
}

impl Batch {
    /// Creates an empty batch that sorts large data in the `scratch` folder.
    pub fn new(scratch: &Path, time_zone: Tz) -> Self {
        Self {
            exports: export::Exports::new(scratch),
            subscriptions: subscriptions::Incoming::new(scratch, time_zone),
            assignments: assignments::Incoming::new(scratch),
            places: places::Incoming::default(),
            mefs: mefs::Incoming::default(),
        }
    }
}
