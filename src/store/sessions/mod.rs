//! What lives for seconds or hours: sessions, single-use records, seats and logout notices.

mod embedded;
mod record;
mod redis;
#[cfg(test)]
mod tests;

use std::{path::Path, sync::Arc};

use async_trait::async_trait;

use super::Result;
use crate::model::{Handle, Notice, PartnerId, Session, Time};

/// Opens Redis if there is a URL, else the embedded store in `data_dir`. `authority` is a PEM
/// file that replaces the system's authorities for `rediss://`. A Redis that is down is no error
/// here: [`Sessions::ping`] tells.
pub async fn open(
    data_dir: &Path,
    redis_url: Option<&str>,
    authority: Option<&Path>,
    max_attempts: usize,
) -> Result<Arc<dyn Sessions>> {
    Ok(match redis_url {
        Some(url) => Arc::new(redis::Redis::open(url, authority, max_attempts).await?),
        None => Arc::new(embedded::Embedded::open(data_dir.join("sessions"), max_attempts).await?),
    })
}

/// Every method is atomic, also between nodes. The store reads no clock: `now` decides what
/// has expired. A method said to be *durable* returns only once a crash can no longer undo it;
/// any other write survives a crash that comes a second later.
#[async_trait]
pub trait Sessions: Send + Sync {
    async fn create(&self, session: Session) -> Result<()>;

    /// An expired session is still returned until it is ended: see [`Session::is_live`].
    async fn get(&self, id: &str) -> Result<Option<Arc<Session>>>;

    /// Applies `change` and returns the result; `None` if the session has ended or `change`
    /// returned false, which must leave it as it was. `change` may run more than once.
    async fn update(&self, id: &str, change: Change<'_>) -> Result<Option<Arc<Session>>>;

    /// Like `update`, and durable.
    async fn update_durably(&self, id: &str, change: Change<'_>) -> Result<Option<Arc<Session>>>;

    /// The ids of the sessions that list this handle in [`Session::handles`].
    async fn find(&self, handle: Handle<'_>) -> Result<Vec<String>>;

    /// Up to `limit` sessions, in no set order.
    async fn list(&self, limit: usize) -> Result<Vec<Arc<Session>>>;

    /// The ids of up to `limit` sessions that are no longer live.
    async fn expired(&self, now: Time, limit: usize) -> Result<Vec<String>>;

    /// Removes a session, frees its seats and queues its [`Session::notices`], leased to the
    /// caller until `lease`. Of several callers one gets them and the others `None`. Durable.
    /// A seat stays taken while another session of the same person lists its pool.
    async fn end(
        &self,
        id: &str,
        initiator: Option<&PartnerId>,
        lease: Time,
    ) -> Result<Option<(Arc<Session>, Vec<Notice>)>>;

    /// Up to `limit` queued notices whose lease has run out, now leased until `lease`.
    async fn lease_notices(&self, now: Time, lease: Time, limit: usize) -> Result<Vec<Notice>>;

    /// Replaces a queued notice, which comes up again at `due`.
    async fn postpone_notice(&self, notice: &Notice, due: Time) -> Result<()>;

    /// Drops a notice from the queue. True if it was there.
    async fn settle_notice(&self, id: &str) -> Result<bool>;

    /// Stores or replaces a record. Fails with `Full` at the shelf's limit.
    async fn put(&self, shelf: Shelf, key: &str, value: Vec<u8>, life: Life) -> Result<()>;

    async fn peek(&self, shelf: Shelf, key: &str, now: Time) -> Result<Option<Vec<u8>>>;

    /// Removes a record and returns it, to one caller only. It never comes back.
    async fn take(&self, shelf: Shelf, key: &str, now: Time) -> Result<Option<Vec<u8>>>;

    /// True for the first caller to claim this key during its life: replay protection, and
    /// work that one node must do for all. Durable.
    async fn claim(&self, key: &str, life: Life) -> Result<bool>;

    /// Takes or renews a seat in a pool. False if others hold all of them. Durable.
    /// The holder is a person, as [`crate::model::PersonKey`] displays it.
    async fn take_seat(&self, pool: &str, holder: &str, seats: u32, life: Life) -> Result<bool>;

    async fn seat_holders(&self, pool: &str, now: Time) -> Result<Vec<String>>;

    /// Drops expired records, claims and seats. Expired sessions are the broker's to end.
    async fn sweep(&self, now: Time) -> Result<()>;

    async fn census(&self, now: Time) -> Result<Census>;

    /// Fails unless the store can be read and written.
    async fn ping(&self) -> Result<()>;

    /// Makes every earlier write durable.
    async fn flush(&self) -> Result<()>;
}

pub type Change<'a> = &'a (dyn Fn(&mut Session) -> bool + Send + Sync);

/// Records are short-lived, and a back end may keep them in memory alone: after a crash a
/// sign-on in progress starts again, and nothing that was used can come back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shelf {
    /// Logins in progress. Anyone can start one, so their number is limited.
    Attempt,
    /// CAS tickets and OIDC codes.
    Ticket,
    /// Logouts that a browser is carrying from partner to partner.
    Logout,
}

#[derive(Clone, Copy, Debug)]
pub struct Life {
    pub now: Time,
    /// Exclusive.
    pub until: Time,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Census {
    /// Live ones only, like `attempts`.
    pub sessions: u64,
    pub attempts: u64,
    pub notices: u64,
    /// Each pool in use, with the number of seats taken.
    pub seats: Vec<(String, u32)>,
}

/// What `StoreError::Full` calls the records of [`Shelf::Attempt`].
const ATTEMPTS: &str = "logins in progress";

impl Life {
    pub fn of(duration: std::time::Duration, now: Time) -> Self {
        Self { now, until: now + duration }
    }
}
