//! Why metadata is being fetched, and which scheduled renewals this node has dealt with.

use super::schedule::Schedule;
use crate::model::Time;

/// Why a fetch is made, which decides whether its failure is mailed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FetchReason {
    /// The schedule or the administrator asked for it. A failure is always mailed.
    Ordered,
    /// A start, a reload or a sign-on needs it. A failure is mailed unless the same was mailed
    /// recently.
    Needed,
    /// It is a retry between scheduled runs. A failure is mailed only if the last copy is lost.
    Retry,
}

/// Which scheduled runs and stored copies this node has already handled.
pub struct Progress {
    /// For each schedule, the runs up to this time have been handled.
    pub runs: [(Schedule, Time); 3],
    pub revision: Option<Vec<u8>>,
}

impl Progress {
    /// Starts from `now`. Earlier runs are skipped, since start-up fetches everything.
    pub fn starting(now: Time) -> Self {
        Self { runs: Schedule::ALL.map(|schedule| (schedule, now)), revision: None }
    }
}
