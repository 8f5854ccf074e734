//! Reads, writes and shifts SAML times (`xs:dateTime`).

use std::time::Duration;

use chrono::{NaiveDateTime, SecondsFormat, TimeDelta};

use crate::model::Time;

/// Parses a time. One with no zone is read as UTC (Interops §3.5.1).
pub fn parse(text: &str) -> Option<Time> {
    text.parse().or_else(|_| text.parse::<NaiveDateTime>().map(|time| time.and_utc())).ok()
}

/// Writes a time in UTC.
pub fn format(time: Time) -> String {
    time.to_rfc3339_opts(SecondsFormat::Secs, true)
}

/// Adds a duration, and stops at the latest possible time instead of overflowing.
pub fn after(time: Time, duration: Duration) -> Time {
    let later = TimeDelta::from_std(duration).ok().and_then(|by| time.checked_add_signed(by));
    later.unwrap_or(Time::MAX_UTC)
}

/// Subtracts a duration, and stops at the earliest possible time instead of overflowing.
pub fn before(time: Time, duration: Duration) -> Time {
    let earlier = TimeDelta::from_std(duration).ok().and_then(|by| time.checked_sub_signed(by));
    earlier.unwrap_or(Time::MIN_UTC)
}
