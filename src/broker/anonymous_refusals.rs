//! Bounds what requests from nobody in particular can add to the trace, so that they cannot fill
//! the disk. Past the bound, refusals are only counted.

use parking_lot::Mutex;

use crate::{
    model::Time,
    trace::{Event, Kind, Status, Trace},
};

const TRACED_AN_HOUR: u32 = 1000;
const LONGEST_TEXT: usize = 400;

#[derive(Default)]
pub struct AnonymousRefusals(Mutex<Tally>);

#[derive(Default)]
struct Tally {
    hour: i64,
    traced: u32,
    /// Those that are in no event yet.
    untraced: u64,
}

impl AnonymousRefusals {
    /// The event as it may be traced, or `None` if it is only counted.
    pub fn filter(&self, event: Event, now: Time) -> Option<Event> {
        if event.status == Status::Success || event.user.is_some() {
            return Some(event);
        }
        let mut tally = self.0.lock();
        let hour = now.timestamp() / 3600;
        if hour > tally.hour {
            (tally.hour, tally.traced) = (hour, 0);
        }
        if tally.traced == TRACED_AN_HOUR {
            tally.untraced += 1;
            return None;
        }
        tally.traced += 1;
        Some(event.shortened(LONGEST_TEXT))
    }

    /// Writes one event for the refusals that were only counted since the last call.
    pub fn trace_count(&self, trace: &Trace) {
        let mut tally = self.0.lock();
        let count = tally.untraced;
        let detail = format_args!("{count} more anonymous requests were refused");
        if count > 0
            && trace.record(Event::success(Kind::Refusal).failed(detail).count(count)).is_ok()
        {
            tally.untraced = 0;
        }
    }
}
