//! The session store, for short-lived data: sessions, single-use records, seats and logout notices.

mod embedded;
mod open;
mod record;
mod redis;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use async_trait::async_trait;

pub use self::open::open;
use super::Result;
use crate::model::{Handle, Notice, PersonKey, Session, Time};

/// The store of sessions and other short-lived data. Every method is atomic, also between nodes.
/// The store reads no clock: `now` decides what has expired. A method said to be *durable* returns
/// only once a crash can no longer undo it; any other write survives a crash that comes a second
/// later.
#[async_trait]
pub trait Sessions: Send + Sync {
    async fn create(&self, session: Session) -> Result<()>;

    /// Returns a session. An expired one is still returned until it is ended: see
    /// [`Session::is_live`].
    async fn get(&self, id: &str) -> Result<Option<Arc<Session>>>;

    /// Applies `change` and returns the result; `None` if the session has ended or `change`
    /// returned false, which must leave it as it was. `change` may run more than once.
    async fn update(&self, id: &str, change: Change<'_>) -> Result<Option<Arc<Session>>>;

    /// Does what `update` does, and makes the change durable.
    async fn update_durably(&self, id: &str, change: Change<'_>) -> Result<Option<Arc<Session>>>;

    /// The ids of the sessions that list this handle in [`Session::handles`].
    async fn find(&self, handle: Handle<'_>) -> Result<Vec<String>>;

    /// Up to `limit` sessions, in no set order.
    async fn list(&self, limit: usize) -> Result<Vec<Arc<Session>>>;

    /// A page of all the sessions, and the cursor of the next page. The first cursor is 0.
    /// A session that exists throughout the scan is on at least one page.
    async fn scan(&self, cursor: u64) -> Result<(Vec<Arc<Session>>, Option<u64>)>;

    /// The ids of up to `limit` sessions that are past their `expires_at`.
    async fn expired(&self, now: Time, limit: usize) -> Result<Vec<String>>;

    /// Removes a session, frees its seats and queues the notices that `ending` gives, leased to
    /// the caller until `lease`. Of several callers one gets the session, and the others its
    /// ended record or `None`. Durable.
    /// A seat stays taken while another session of the same person lists its pool.
    async fn end(
        &self,
        id: &str,
        ending: Ending<'_>,
        lease: Time,
    ) -> Result<Option<(Arc<Session>, Vec<Notice>)>>;

    /// Up to `limit` queued notices whose lease has run out, now leased until `lease`.
    async fn lease_notices(&self, now: Time, lease: Time, limit: usize) -> Result<Vec<Notice>>;

    /// Replaces a queued notice, which comes up again at `due`.
    async fn postpone_notice(&self, notice: &Notice, due: Time) -> Result<()>;

    /// Drops a notice from the queue. True if it was there.
    async fn settle_notice(&self, id: &str) -> Result<bool>;

    /// Stores or replaces a record.
    ///
    /// `owner` says who asked for a login in progress. When there are too many, the owner who has
    /// the most loses their oldest, or is refused with `Full` if they are the one who asks.
    async fn put(
        &self,
        kind: RecordKind,
        key: &str,
        owner: &str,
        value: Vec<u8>,
        ttl: Ttl,
    ) -> Result<()>;

    async fn peek(&self, kind: RecordKind, key: &str, now: Time) -> Result<Option<Vec<u8>>>;

    /// Removes a record and returns it, to one caller only. It never comes back.
    async fn take(&self, kind: RecordKind, key: &str, now: Time) -> Result<Option<Vec<u8>>>;

    /// Returns true for the first caller to claim this key until `ttl` ends. It protects against
    /// replay, and chooses one node for shared work. Durable.
    async fn claim(&self, key: &str, ttl: Ttl) -> Result<bool>;

    async fn is_claimed(&self, key: &str, now: Time) -> Result<bool>;

    /// Takes or renews a seat and changes a session, or does neither. Durable.
    async fn take_seat(&self, seat: Seat<'_>, id: &str, change: Change<'_>) -> Result<Seating>;

    /// Frees a person's seat, unless one of their sessions lists its pool.
    async fn free_seat(&self, pool: &str, person: &PersonKey) -> Result<()>;

    async fn seat_holders(&self, pool: &str, now: Time) -> Result<Vec<String>>;

    /// Drops expired records, claims and seats. Expired sessions are the broker's to end.
    async fn sweep(&self, now: Time) -> Result<()>;

    async fn stats(&self, now: Time) -> Result<StoreStats>;

    /// Fails unless the store can be read and written.
    async fn ping(&self) -> Result<()>;

    /// Makes every earlier write durable.
    async fn flush(&self) -> Result<()>;
}

/// A function that changes a session, and returns false if it left it unchanged.
pub type Change<'a> = &'a (dyn Fn(&mut Session) -> bool + Send + Sync);

/// Gives the notices to send for a session that ends, and the [`Session::ended_record`] to keep in
/// its place, if any. It may run more than once.
pub type Ending<'a> = &'a (dyn Fn(&Session) -> (Vec<Notice>, Option<Session>) + Send + Sync);

/// A floating seat that a person asks for.
#[derive(Clone, Copy, Debug)]
pub struct Seat<'a> {
    pub pool: &'a str,
    /// A person, as [`PersonKey`] displays it.
    pub holder: &'a str,
    /// The number of seats in the pool.
    pub seats: u32,
    pub ttl: Ttl,
}

/// The result of asking for a floating seat.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Seating {
    Taken,
    /// The person held it already.
    Renewed,
    /// Other people hold all the seats.
    Full,
    /// The session has ended, or the change did not apply.
    NoSession,
}

/// The kinds of single-use record. Records are short-lived, and a back end may keep them in memory
/// alone: after a crash a sign-on in progress starts again, and nothing that was used can come
/// back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum RecordKind {
    /// Logins in progress. Anyone can start one, so their number is limited.
    PendingLogin,
    /// CAS tickets and OIDC codes.
    Ticket,
    /// Front-channel logouts in progress.
    Logout,
}

/// The time to live of a record, as the current time and a deadline.
#[derive(Clone, Copy, Debug)]
pub struct Ttl {
    pub now: Time,
    /// The first instant at which the record has expired.
    pub until: Time,
}

/// Counts of what the session store holds, for the console and the metrics.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct StoreStats {
    /// The number of live sessions.
    pub sessions: u64,
    /// The number of pending logins that have not expired.
    pub attempts: u64,
    pub notices: u64,
    /// Each pool in use, with the number of seats taken.
    pub seats: Vec<(String, u32)>,
}

/// What `StoreError::Full` calls the records of [`RecordKind::PendingLogin`].
const PENDING_LOGINS: &str = "logins in progress";

impl Ttl {
    /// A time to live of `duration`, starting at `now`.
    pub fn of(duration: std::time::Duration, now: Time) -> Self {
        Self { now, until: now + duration }
    }
}
