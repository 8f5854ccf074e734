//! Dates as XML, spreadsheets and French users write them. The day always precedes the month.

use chrono::{FixedOffset, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, TimeZone};
use chrono_tz::Tz;

use super::fold;
use crate::model::Time;

/// What to tell someone whose date was not understood.
pub const EXPECTED: &str =
    "write 2026-08-15, or 15/08/2026 with the day first and the year in full";

const MONTHS: [[&str; 2]; 12] = [
    ["janvier", "january"],
    ["fevrier", "february"],
    ["mars", "march"],
    ["avril", "april"],
    ["mai", "may"],
    ["juin", "june"],
    ["juillet", "july"],
    ["aout", "august"],
    ["septembre", "september"],
    ["octobre", "october"],
    ["novembre", "november"],
    ["decembre", "december"],
];

/// A date as a file gives it, with its time and offset if it has them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Written {
    pub date: NaiveDate,
    time: Option<NaiveTime>,
    offset: Option<FixedOffset>,
}

impl Written {
    /// Parses a date, which a time and a zone may follow.
    /// A midnight with no zone is dropped, because spreadsheets add one to plain dates.
    pub fn parse(text: &str) -> Option<Self> {
        let written = Self::parse_exact(text)?;
        let time = written.time.filter(|time| written.offset.is_some() || *time != NaiveTime::MIN);
        Some(Self { time, ..written })
    }

    /// Works like [`Self::parse`], and keeps every time.
    pub fn parse_exact(text: &str) -> Option<Self> {
        let (date, rest) = split_date(text)?;
        let rest =
            rest.trim_start_matches(|c: char| c.is_whitespace() || matches!(c, 'T' | 'à' | ','));
        let (time, zone) =
            rest.split_at_checked(rest.find(['Z', 'U', '+', '-']).unwrap_or(rest.len()))?;
        let offset = match zone {
            "" => None,
            "Z" | "UTC" => FixedOffset::east_opt(0),
            zone => Some(zone.parse().ok()?),
        };
        let time = match time.trim() {
            "" => None,
            time => Some(
                ["%H:%M:%S%.f", "%H:%M", "%Hh%M"]
                    .iter()
                    .find_map(|form| NaiveTime::parse_from_str(time, form).ok())?,
            ),
        };
        Some(Self { date, time, offset })
    }

    /// A date with no time.
    pub fn day(date: NaiveDate) -> Self {
        Self { date, time: None, offset: None }
    }

    pub fn is_whole_day(self) -> bool {
        self.time.is_none()
    }

    /// The instant at which a period starts on this date.
    pub fn start(self, zone: Tz) -> Option<Time> {
        self.instant(self.date.and_time(self.time.unwrap_or_default()), zone)
    }

    /// The instant at which a period ends on this date. A date with no time includes its whole day.
    pub fn end(self, zone: Tz) -> Option<Time> {
        match self.time {
            Some(_) => self.start(zone),
            None => Self { date: self.date.succ_opt()?, ..self }.start(zone),
        }
    }

    fn instant(self, local: NaiveDateTime, zone: Tz) -> Option<Time> {
        if let Some(offset) = self.offset {
            return Some(offset.from_local_datetime(&local).single()?.to_utc());
        }
        // The hour that summer time skips is read as the one after it.
        let later = local.checked_add_signed(TimeDelta::hours(1))?;
        let found =
            [local, later].iter().find_map(|time| zone.from_local_datetime(time).earliest());
        found.map(|time| time.to_utc())
    }
}

fn split_date(text: &str) -> Option<(NaiveDate, &str)> {
    let (first, rest) = split_while(text, |c| c.is_ascii_digit());
    let ((year, month, day), rest) = if first.len() == 8 {
        ((first.get(..4)?, first.get(4..6)?, first.get(6..)?), rest)
    } else {
        let rest = skip_separators(rest.strip_prefix("er").unwrap_or(rest));
        let (second, rest) = split_while(rest, char::is_alphanumeric);
        let (third, rest) = split_while(skip_separators(rest), |c| c.is_ascii_digit());
        (if first.len() == 4 { (first, second, third) } else { (third, second, first) }, rest)
    };
    let year = year.parse().ok().filter(|year| (1000..=9999).contains(year))?;
    let month = month.parse().ok().or_else(|| month_named(&fold(month)))?;
    Some((NaiveDate::from_ymd_opt(year, month, day.parse().ok()?)?, rest))
}

fn month_named(start: &str) -> Option<u32> {
    let mut months =
        (1..).zip(MONTHS).filter(|(_, names)| names.iter().any(|name| name.starts_with(start)));
    let (month, _) = months.next().filter(|_| start.len() >= 3)?;
    months.next().is_none().then_some(month)
}

fn skip_separators(text: &str) -> &str {
    text.trim_start_matches(|c: char| c.is_whitespace() || matches!(c, '-' | '/' | '.'))
}

fn split_while(text: &str, wanted: impl Fn(char) -> bool) -> (&str, &str) {
    text.find(|c| !wanted(c)).and_then(|end| text.split_at_checked(end)).unwrap_or((text, ""))
}

#[cfg(test)]
mod tests {
    use chrono_tz::Europe::Paris;

    use super::*;

    fn end(text: &str) -> Option<String> {
        Some(Written::parse(text)?.end(Paris)?.to_rfc3339())
    }

    #[test]
    fn every_spelling_of_a_day_ends_at_its_local_midnight() {
        for text in [
            "2026-08-01",
            "2026/8/1",
            "20260801",
            "01/08/2026",
            "1.8.2026",
            "01-08-2026 00:00",
            "2026-08-01T00:00:00",
            "2026-08-01+02:00",
            "1er août 2026",
            "1 AOUT 2026",
            "01-Aug-2026",
        ] {
            assert_eq!(end(text).as_deref(), Some("2026-08-01T22:00:00+00:00"), "{text}");
        }
    }

    #[test]
    fn a_time_is_taken_as_written() {
        assert_eq!(end("2026-01-15T23:59:59").unwrap(), "2026-01-15T22:59:59+00:00");
        assert_eq!(end("2026-01-15T00:00:00.000Z").unwrap(), "2026-01-15T00:00:00+00:00");
        assert_eq!(end("2026-01-15T10:00:00-04:00").unwrap(), "2026-01-15T14:00:00+00:00");
        assert_eq!(end("29/03/2026 02h30").unwrap(), "2026-03-29T01:30:00+00:00");
    }

    #[test]
    fn what_is_ambiguous_or_impossible_is_refused() {
        for text in [
            "01/08/26",
            "08/15/2026",
            "46235",
            "30/02/2026",
            "1 jui 2026",
            "2026-08",
            "2026-08-01 x",
        ] {
            assert_eq!(Written::parse(text), None, "{text}");
        }
    }
}
