//! When metadata is fetched again (GAR §3.1.4 and §4.2.1).

use chrono::{NaiveTime, TimeDelta, TimeZone};
use chrono_tz::Tz;

use super::Protocol;
use crate::{
    config::{MetadataSchedule, Settings},
    model::{PartnerId, Time},
};

/// The partners that share their hours of fetching and their retention.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Schedule {
    Saml,
    Oidc,
    Platforms,
}

impl Schedule {
    pub const ALL: [Self; 3] = [Self::Saml, Self::Oidc, Self::Platforms];

    pub fn of(partner: &PartnerId, protocol: Protocol) -> Self {
        match (partner, protocol) {
            (PartnerId::Platform(_), _) => Self::Platforms,
            (_, Protocol::Saml) => Self::Saml,
            (_, Protocol::Oidc) => Self::Oidc,
        }
    }

    pub fn settings(self, settings: &Settings) -> &MetadataSchedule {
        match self {
            Self::Saml => &settings.metadata.saml,
            Self::Oidc => &settings.metadata.oidc,
            Self::Platforms => &settings.metadata.platforms,
        }
    }

    /// The name under which the nodes of a cluster claim its runs.
    pub fn name(self) -> &'static str {
        match self {
            Self::Saml => "SAML",
            Self::Oidc => "OIDC",
            Self::Platforms => "platforms",
        }
    }
}

/// The latest moment, up to `now`, at which clocks in `zone` showed one of `times`.
pub fn last_due(times: &[NaiveTime], zone: Tz, now: Time) -> Option<Time> {
    let today = now.with_timezone(&zone).date_naive();
    let days = [today.pred_opt()?, today];
    days.iter()
        .flat_map(|day| times.iter().map(|time| day.and_time(*time)))
        .filter_map(|local| {
            // A time that summer time skips runs an hour later; one that it repeats runs once.
            let later = || zone.from_local_datetime(&(local + TimeDelta::hours(1))).earliest();
            zone.from_local_datetime(&local).earliest().or_else(later)
        })
        .map(|due| due.to_utc())
        .filter(|due| *due <= now)
        .max()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_follow_the_local_clock() {
        for (times, now, due) in [
            ("07:00 13:00", "2026-01-15T05:59:59Z", "2026-01-14T12:00:00Z"),
            ("07:00 13:00", "2026-01-15T06:00:00Z", "2026-01-15T06:00:00Z"),
            ("07:00 13:00", "2026-07-15T11:30:00Z", "2026-07-15T11:00:00Z"),
            ("02:30", "2026-03-29T09:00:00Z", "2026-03-29T01:30:00Z"),
            ("02:30", "2026-10-25T09:00:00Z", "2026-10-25T00:30:00Z"),
        ] {
            let times = Vec::from_iter(times.split(' ').map(|time| time.parse().unwrap()));
            let found = last_due(&times, chrono_tz::Europe::Paris, now.parse().unwrap());
            assert_eq!(found, Some(due.parse().unwrap()), "{now}");
        }
    }
}
