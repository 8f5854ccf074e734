//! Why metadata is being fetched, and which scheduled renewals this node has dealt with.

use super::Protocol;
use crate::model::Time;

/// Why a fetch is made, which decides whether its failure is mailed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FetchReason {
    /// By the schedule or by the operator: always.
    Ordered,
    /// By a start, a reload or a sign-on: unless the same was said lately.
    Needed,
    /// Between runs: only if the last copy is lost.
    Retry,
}

/// How far this node's ticks have come.
pub struct Progress {
    /// For each protocol, the time up to which runs are dealt with.
    pub runs: [(Protocol, Time); 2],
    pub revision: Option<Vec<u8>>,
}

impl Progress {
    /// Earlier runs are not made up for, since start-up fetches everything.
    pub fn starting(now: Time) -> Self {
        Self { runs: [(Protocol::Saml, now), (Protocol::Oidc, now)], revision: None }
    }
}
