//! Limits what anonymous requests can add to the trace, so that they cannot fill the disk.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use crate::{
    model::Time,
    rate_limit::RateLimiter,
    trace::{Event, Kind, Status, Trace},
};

const REFUSALS_AN_HOUR: u32 = 1000;
const FAULTY_VIS_AN_HOUR: u32 = 100;
const REPEATS_AN_HOUR: u32 = 10;
const LONGEST_TEXT: usize = 400;

/// Past the limit, refusals that name no user are only counted.
pub struct TraceLimits {
    hourly: RateLimiter<Limited>,
    /// The refusals that are in no event yet.
    untraced: AtomicU64,
}

#[derive(PartialEq, Eq, Hash)]
enum Limited {
    Refusal,
    FaultyVi,
    /// A user, at one application.
    Repeat(String, String),
}

impl TraceLimits {
    /// Whether the text of one more refused VI may be kept in the trace.
    pub fn may_keep_faulty_vi(&self, now: Time) -> bool {
        self.hourly.admits(Limited::FaultyVi, FAULTY_VIS_AN_HOUR, now)
    }

    /// For refusals that a user meets at each request of a page. After the first few, the event
    /// loses its user, and so comes under the limit on anonymous ones.
    pub fn limit_repeats(&self, event: Event, now: Time) -> Event {
        let Some((user, service)) = event.user.clone().zip(event.service.clone()) else {
            return event;
        };
        let is_named = self.hourly.admits(Limited::Repeat(user, service), REPEATS_AN_HOUR, now);
        if is_named { event } else { event.without_user() }
    }

    /// Gives the event as it may be traced, or `None` if it is only counted.
    pub(super) fn filter(&self, event: Event, now: Time) -> Option<Event> {
        if event.status == Status::Success || event.user.is_some() {
            return Some(event);
        }
        if self.hourly.admits(Limited::Refusal, REFUSALS_AN_HOUR, now) {
            return Some(event.shortened(LONGEST_TEXT));
        }
        self.untraced.fetch_add(1, SeqCst);
        None
    }

    /// Writes one event for the refusals that were only counted since the last call.
    pub(super) fn trace_count(&self, trace: &Trace) {
        let count = self.untraced.swap(0, SeqCst);
        let detail = format_args!("{count} more anonymous requests were refused");
        if count > 0
            && trace.record(Event::success(Kind::Refusal).failed(detail).count(count)).is_err()
        {
            self.untraced.fetch_add(count, SeqCst);
        }
    }
}

impl Default for TraceLimits {
    fn default() -> Self {
        Self { hourly: RateLimiter::per(3600), untraced: AtomicU64::new(0) }
    }
}
