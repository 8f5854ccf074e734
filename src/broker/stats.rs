//! What this process has done since it started, for the console and the metrics.
//!
//! The counts are kept by partner and by fixed words only, so that no request can make them grow.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    time::Duration,
};

use parking_lot::Mutex;

use super::refusal::{Code, Refusal};
use crate::{
    config::Policies,
    model::{PartnerId, Time},
    trace::{Event, Kind, Status},
};

/// The upper bounds of [`Durations::buckets`], in microseconds.
pub const DURATION_BOUNDS: [u32; 10] =
    [250, 1_000, 2_500, 5_000, 10_000, 25_000, 100_000, 250_000, 1_000_000, 5_000_000];
const MINUTES_KEPT: usize = 24 * 60;
const REFUSALS_KEPT: usize = 1000;
const LONGEST_CAUSE: usize = 400;
/// The refusals that say something of a partner, and not of a user's rights.
const PARTNER_FAULTS: [Code; 4] = [
    Code::InvalidMessage,
    Code::UnregisteredAddress,
    Code::AuthenticationFailed,
    Code::PartnerUnavailable,
];

/// The counters, which the flows update as they go.
pub struct Stats {
    pub since: Time,
    counts: Mutex<Counts>,
    /// Newest first.
    refusals: Mutex<VecDeque<Refused>>,
}

/// A copy of all the counters.
#[derive(Clone, Default)]
pub struct Counts {
    /// Counts sign-ons by protocol and partner. Our own applications have no partner.
    pub sign_ons: HashMap<(&'static str, Option<PartnerId>), u64>,
    pub partners: HashMap<PartnerId, PartnerExchanges>,
    /// Counts refusals by the name of their code.
    pub refusals: BTreeMap<&'static str, u64>,
    pub logouts: u64,
    pub durations: Durations,
    /// Oldest first, without those in which nothing happened.
    minutes: VecDeque<(i64, Activity)>,
}

/// How the exchanges with one partner have gone.
#[derive(Clone, Default)]
pub struct PartnerExchanges {
    pub authentications: Outcomes,
    pub notices: Outcomes,
    pub last_success: Option<Time>,
    pub last_failure: Option<Failure>,
}

/// Counts how many exchanges of one kind with a partner succeeded, and how many failed.
#[derive(Clone, Copy, Default)]
pub struct Outcomes {
    pub successes: u64,
    pub failures: u64,
}

/// A failed exchange with a partner. Its request id finds it in the trace.
#[derive(Clone)]
pub struct Failure {
    pub time: Time,
    pub what: &'static str,
    pub request_id: String,
}

/// What happened in one period.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Activity {
    pub sign_ons: u64,
    pub refusals: u64,
}

/// A histogram of the time that requests took.
#[derive(Clone, Default)]
pub struct Durations {
    /// Each holds the requests that took at most its bound.
    pub buckets: [u64; DURATION_BOUNDS.len()],
    pub count: u64,
    pub sum: Duration,
}

/// A recent refusal, kept for the console because many refusals are in no trace.
#[derive(Clone)]
pub struct Refused {
    pub time: Time,
    pub request_id: String,
    pub code: Code,
    pub cause: String,
}

impl Stats {
    pub fn new(since: Time) -> Self {
        Self { since, counts: Mutex::default(), refusals: Mutex::default() }
    }

    pub fn counts(&self) -> Counts {
        self.counts.lock().clone()
    }

    /// Newest first.
    pub fn latest_refusals(&self, request_id: Option<&str>, limit: usize) -> Vec<Refused> {
        let is_wanted = |refused: &&Refused| request_id.is_none_or(|id| id == refused.request_id);
        self.refusals.lock().iter().filter(is_wanted).take(limit).cloned().collect()
    }

    pub fn count_request(&self, took: Duration) {
        let durations = &mut self.counts.lock().durations;
        durations.count += 1;
        durations.sum = durations.sum.saturating_add(took);
        for (bucket, bound) in durations.buckets.iter_mut().zip(DURATION_BOUNDS) {
            *bucket += u64::from(took.as_micros() <= bound.into());
        }
    }

    /// Counts a traced event. A partner that no policy declares is ignored, so that senders cannot
    /// make the table grow.
    pub(super) fn count_event(&self, event: &Event, policies: &Policies, now: Time) {
        if event.kind == Kind::Logout {
            self.counts.lock().logouts += 1;
            return;
        }
        let partner = event.partner.as_deref().and_then(|partner| partner.parse().ok());
        let Some(partner) = partner.filter(|partner| policies.terms(partner).is_some()) else {
            return;
        };
        let mut counts = self.counts.lock();
        let exchanges = counts.partners.entry(partner).or_default();
        match event.kind {
            Kind::Authentication | Kind::ViVerified => {
                exchanges.authentications.count(event.status)
            }
            Kind::LogoutNotice => exchanges.notices.count(event.status),
            _ => {}
        }
        if event.status == Status::Success {
            exchanges.last_success = Some(now);
        } else if let Some(what) = partner_fault(event) {
            let request_id = event.request_id.clone().unwrap_or_default();
            exchanges.last_failure = Some(Failure { time: now, what, request_id });
        }
    }

    /// Counts a refusal, and keeps it among the latest ones that the console shows.
    pub(super) fn count_refusal(&self, refusal: &Refusal, request_id: &str, now: Time) {
        let Refusal { code, cause, .. } = refusal;
        let mut counts = self.counts.lock();
        *counts.refusals.entry(code.name()).or_default() += 1;
        // Scanners and browsers in search of an icon would drown the refusals that matter.
        if matches!(code, Code::NotFound | Code::WrongMethod) {
            return;
        }
        counts.in_minute(now, |activity| activity.refusals += 1);
        drop(counts);
        let cause = cause.get(..cause.floor_char_boundary(LONGEST_CAUSE)).unwrap_or_default();
        let refused =
            Refused { time: now, request_id: request_id.into(), code: *code, cause: cause.into() };
        let mut refusals = self.refusals.lock();
        refusals.truncate(REFUSALS_KEPT - 1);
        refusals.push_front(refused);
    }

    pub(super) fn count_sign_on(
        &self,
        protocol: &'static str,
        partner: Option<PartnerId>,
        now: Time,
    ) {
        let mut counts = self.counts.lock();
        *counts.sign_ons.entry((protocol, partner)).or_default() += 1;
        counts.in_minute(now, |activity| activity.sign_ons += 1);
    }
}

impl Counts {
    /// `periods` of `minutes` each, oldest first. The last one ends with the minute of `now`.
    pub fn activity(&self, periods: usize, minutes: usize, now: Time) -> Vec<Activity> {
        let mut sums = vec![Activity::default(); periods];
        for (minute, activity) in &self.minutes {
            let age = usize::try_from(minute_of(now) - minute).unwrap_or(0);
            if let Some(sum) = sums.get_mut(age / minutes) {
                sum.sign_ons += activity.sign_ons;
                sum.refusals += activity.refusals;
            }
        }
        sums.reverse();
        sums
    }

    /// A request that began in an earlier minute counts in the latest.
    fn in_minute(&mut self, now: Time, count: impl FnOnce(&mut Activity)) {
        if self.minutes.back().is_none_or(|(latest, _)| *latest < minute_of(now)) {
            if self.minutes.len() == MINUTES_KEPT {
                self.minutes.pop_front();
            }
            self.minutes.push_back((minute_of(now), Activity::default()));
        }
        if let Some((_, activity)) = self.minutes.back_mut() {
            count(activity);
        }
    }
}

impl Outcomes {
    fn count(&mut self, status: Status) {
        match status {
            Status::Success => self.successes += 1,
            Status::Failure => self.failures += 1,
        }
    }
}

fn minute_of(time: Time) -> i64 {
    time.timestamp().div_euclid(60)
}

/// A failure's detail is a [`Refusal`], which starts with its code.
fn partner_fault(event: &Event) -> Option<&'static str> {
    if event.kind == Kind::LogoutNotice {
        return Some("logout_not_confirmed");
    }
    let (code, _) = event.detail.as_deref()?.split_once(':')?;
    PARTNER_FAULTS.into_iter().map(Code::name).find(|name| *name == code)
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;

    use super::*;
    use crate::config::Settings;

    fn at(minutes: i64) -> Time {
        "2026-09-01T08:00:30Z".parse::<Time>().unwrap() + TimeDelta::minutes(minutes)
    }

    #[test]
    fn activity_covers_a_day_and_no_more() {
        let stats = Stats::new(at(0));
        (0..2000).for_each(|minute| stats.count_sign_on("cas", None, at(minute)));
        stats.count_refusal(&Code::NoSeat.because("full"), "a", at(1999));
        stats.count_refusal(&Code::NotFound.because("no such route"), "b", at(1999));
        let counts = stats.counts();
        assert_eq!(counts.minutes.len(), MINUTES_KEPT);
        let sums =
            [(15, 0), (5, 1), (0, 0)].map(|(sign_ons, refusals)| Activity { sign_ons, refusals });
        assert_eq!(counts.activity(3, 15, at(2024)), sums);
    }

    #[test]
    fn only_partners_of_the_policies_are_counted_and_only_for_their_own_faults() {
        let settings = Settings::from_toml("/".as_ref(), "").unwrap();
        let policy = "[[platform]]\nid = 'nord'\nprotocol = 'cas'";
        let policies = Policies::from_toml(&settings, policy).unwrap();
        let (stats, nord) = (Stats::new(at(0)), PartnerId::Platform("nord".into()));
        let refuse = |partner: &PartnerId, code: Code, time| {
            let event = Event::success(Kind::Refusal).failed(code.because("why")).partner(partner);
            stats.count_event(&event, &policies, time);
        };
        refuse(&PartnerId::Platform("stranger".into()), Code::InvalidMessage, at(1));
        refuse(&nord, Code::InvalidMessage, at(2));
        refuse(&nord, Code::NotAssigned, at(3));
        let partners = stats.counts().partners;
        let failure = partners[&nord].last_failure.as_ref().unwrap();
        assert_eq!((partners.len(), failure.what, failure.time), (1, "invalid_message", at(2)));
    }

    #[test]
    fn remembered_refusals_are_bounded() {
        let stats = Stats::new(at(0));
        let refusal = Code::BadRequest.because("é".repeat(5000));
        (0..1500).for_each(|id| stats.count_refusal(&refusal, &id.to_string(), at(0)));
        assert_eq!(stats.latest_refusals(None, usize::MAX).len(), REFUSALS_KEPT);
        assert!(stats.latest_refusals(Some("499"), 1).is_empty());
        assert_eq!(stats.latest_refusals(Some("500"), 1)[0].cause.len(), LONGEST_CAUSE);
    }
}
