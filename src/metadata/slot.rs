//! What this node knows of one partner's metadata.

use std::{sync::Arc, time::Duration};

use parking_lot::RwLock;

use super::{Content, Owner, Problem, Source, schedule::Schedule};
use crate::{model::Time, pki::Revoked};

const FIRST_RETRY: Duration = Duration::from_secs(5);
const SLOWEST_RETRY: Duration = Duration::from_mins(5);

/// The cache entry of one partner.
pub struct Slot {
    pub owner: Owner,
    pub source: Source<'static>,
    pub state: RwLock<State>,
    /// Held for the length of a fetch, so that a partner gets one at a time.
    pub turn: tokio::sync::Mutex<()>,
}

/// The cached copy and the result of the last fetch.
#[derive(Default)]
pub struct State {
    /// The last good copy, which may have expired.
    pub snapshot: Option<Snapshot>,
    /// Why the last fetch failed, if it did.
    pub problem: Option<Problem>,
    /// Counts fetches, so that a caller who waited for `turn` can see that one ended meanwhile.
    pub fetches: u64,
    pub keys_asked_at: Option<Time>,
    /// The warnings that were last logged, so that each fetch does not repeat them.
    pub warnings: Vec<String>,
    failures_in_a_row: u32,
    rest_until: Option<Time>,
}

/// A copy of the metadata.
#[derive(Clone)]
pub struct Snapshot {
    pub content: Content,
    /// The value of [`Source::digest`] when this copy was checked.
    pub digest: [u8; 32],
    pub fetched_at: Time,
    /// The end of its retention, or its `validUntil` if that comes first.
    pub expires_at: Time,
    /// The end of its `cacheDuration`. It still serves afterwards, until a fetch succeeds.
    pub stale_at: Option<Time>,
}

impl Slot {
    pub fn new(owner: Owner, source: Source<'_>) -> Self {
        Self { owner, source: source.into_owned(), state: <_>::default(), turn: <_>::default() }
    }

    pub fn schedule(&self) -> Schedule {
        Schedule::of(&self.owner.partner, self.source.protocol())
    }

    /// Returns the current copy without its revoked keys.
    pub fn content(&self, revoked: &Revoked, now: Time) -> Option<Content> {
        let content = self.state.read().current(now)?.content.clone();
        Some(content.without_revoked(revoked))
    }

    /// Applies today's date and revocation list to the signing certificates.
    pub fn recheck_trust(&self, revoked: &Revoked, now: Time) {
        let Source::Saml(peer, _) = &self.source else { return };
        if peer.authority.is_none() {
            return;
        }
        // A fetch in progress checks its own result, which must not be overwritten.
        let Ok(_turn) = self.turn.try_lock() else { return };
        if let Some(Content::Saml(mut partner)) = self.content(revoked, now) {
            Arc::make_mut(&mut partner).apply_authority(peer, now);
            self.amend(Content::Saml(partner));
        }
    }

    /// Replaces the content and keeps its dates.
    pub fn amend(&self, content: Content) {
        if let Some(snapshot) = &mut self.state.write().snapshot {
            snapshot.content = content;
        }
    }
}

impl State {
    /// The cached copy, unless it has expired.
    pub fn current(&self, now: Time) -> Option<&Snapshot> {
        self.snapshot.as_ref().filter(|snapshot| now < snapshot.expires_at)
    }

    /// Records the result of a fetch.
    pub fn note_fetch(&mut self, problem: Option<Problem>, now: Time) {
        let rest = FIRST_RETRY * 2_u32.pow(self.failures_in_a_row.min(8));
        self.rest_until = Some(now + rest.min(SLOWEST_RETRY));
        self.failures_in_a_row = problem.as_ref().map_or(0, |_| self.failures_in_a_row + 1);
        self.fetches += 1;
        self.problem = problem;
    }

    /// Whether to fetch without waiting for the schedule: there is no copy, it is stale, or half
    /// its life is gone, as happens between two runs with a short `validUntil`.
    pub fn wants_retry(&self, now: Time) -> bool {
        let is_old = |it: &Snapshot| {
            it.stale_at.is_some_and(|at| at <= now) || now - it.fetched_at >= it.expires_at - now
        };
        self.rest_until.is_none_or(|end| end <= now) && self.snapshot.as_ref().is_none_or(is_old)
    }
}
