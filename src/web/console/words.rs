//! Writes times and numbers for the administrator to read.

use std::borrow::Borrow;

use chrono_tz::Tz;

use crate::model::Time;

/// Writes times in the appliance's time zone, or relative to now.
#[derive(Clone, Copy)]
pub struct Calendar {
    pub now: Time,
    pub zone: Tz,
}

impl Calendar {
    pub fn exact(&self, time: impl Borrow<Time>) -> String {
        self.format(*time.borrow(), "%F %T")
    }

    pub fn format(&self, time: Time, format: &str) -> String {
        time.with_timezone(&self.zone).format(format).to_string()
    }

    /// Writes a time as "3 min ago" or "in 12 days".
    pub fn relative(&self, time: impl Borrow<Time>) -> String {
        let ahead = *time.borrow() - self.now;
        let span = match ahead.abs() {
            span if span.num_days() >= 730 => format!("{} years", (span.num_days() + 182) / 365),
            span if span.num_hours() >= 48 => format!("{} days", (span.num_hours() + 12) / 24),
            span if span.num_minutes() >= 120 => format!("{} h", (span.num_minutes() + 30) / 60),
            span if span.num_seconds() >= 60 => format!("{} min", (span.num_seconds() + 30) / 60),
            span => format!("{} s", span.num_seconds()),
        };
        if ahead.num_seconds() > 0 { format!("in {span}") } else { format!("{span} ago") }
    }
}

/// Writes 1234567 as "1,234,567".
pub fn grouped(number: impl Borrow<u64>) -> String {
    match *number.borrow() {
        small @ ..1000 => small.to_string(),
        large => format!("{},{:03}", grouped(large / 1000), large % 1000),
    }
}

pub fn counted(count: usize, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count as u64), if count == 1 { "" } else { "s" })
}
