//! The one source of the current time.

use chrono::{DateTime, Utc};

/// An instant in UTC.
pub type Time = DateTime<Utc>;

/// The system's clock, or one that a test controls. Clones show the same time.
#[derive(Clone, Debug)]
pub enum Clock {
    System,
    #[cfg(test)]
    Manual(std::sync::Arc<parking_lot::Mutex<Time>>),
}

impl Clock {
    pub fn now(&self) -> Time {
        match self {
            #[expect(clippy::disallowed_methods, reason = "the one place that reads the time")]
            Self::System => Utc::now(),
            #[cfg(test)]
            Self::Manual(time) => *time.lock(),
        }
    }
}

#[cfg(test)]
impl Clock {
    /// A clock that stands at an RFC 3339 time until it is advanced.
    pub fn at(time: &str) -> Self {
        Self::Manual(std::sync::Arc::new(parking_lot::Mutex::new(time.parse().unwrap())))
    }

    pub fn advance(&self, by: std::time::Duration) {
        let Self::Manual(time) = self else { panic!("the system clock cannot be advanced") };
        *time.lock() += by;
    }
}
