//! The session store of a single node, served from memory.
//!
//! Sessions, notices and seats are copied to sled, and claims to their own file. Short-lived
//! records, such as tickets, are never written to disk.

mod claims;
mod commit;
mod database;
mod expiring;
mod records;
mod tables;

use std::{
    collections::HashMap,
    fs::DirBuilder,
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use async_trait::async_trait;
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use self::{
    claims::{ClaimLog, Claims},
    commit::{Committed, Outcome, unavailable},
    database::Database,
    records::Records,
    tables::Tables,
};
use super::{Change, Ending, PENDING_LOGINS, RecordKind, Seat, Seating, Sessions, StoreStats, Ttl};
use crate::{
    model::{Handle, Notice, PersonKey, Session, Time},
    store::{ProcessLock, Result, StoreError},
};

/// How many records a sweep drops before it releases the lock.
const SWEEP_STEP: usize = 1024;

/// The session store's back end in memory and on local files.
pub struct Embedded {
    tables: Committed<Tables>,
    claims: Committed<Claims>,
    records: Mutex<HashMap<RecordKind, Records>>,
    max_pending_logins: usize,
    /// We hold our own lock, because sled releases its lock whenever it is reopened. This field is
    /// last, so that it is released after the last commits.
    _lock: ProcessLock,
}

impl Embedded {
    pub async fn open(folder: PathBuf, max_pending_logins: usize) -> Result<Self> {
        tokio::task::spawn_blocking(move || Self::load(&folder, max_pending_logins))
            .await
            .map_err(|error| StoreError::Unavailable(error.to_string()))?
    }

    fn load(folder: &Path, max_pending_logins: usize) -> Result<Self> {
        let failed = |error| unavailable(folder, error);
        DirBuilder::new().recursive(true).mode(0o700).create(folder).map_err(failed)?;
        let lock = ProcessLock::of_store(folder)?;
        let (database, tables) = Database::load(folder)?;
        let (log, claims) = ClaimLog::load(folder)?;
        Ok(Self {
            tables: Committed::start("store-sessions", tables, database).map_err(failed)?,
            claims: Committed::start("store-claims", claims, log).map_err(failed)?,
            records: Mutex::default(),
            max_pending_logins,
            _lock: lock,
        })
    }

    fn records_of(&self, kind: RecordKind) -> MappedMutexGuard<'_, Records> {
        MutexGuard::map(self.records.lock(), |records| records.entry(kind).or_default())
    }

    /// Fails while the disk is failing. Short-lived records need no disk, but the sign-on could not
    /// be completed.
    fn check_disk(&self) -> Result<()> {
        self.tables.writable().map(drop)
    }

    /// Drops some expired records, and returns true if more remain.
    fn sweep_some(&self, kind: RecordKind, now: Time) -> bool {
        let mut records = self.records_of(kind);
        let more = (0..SWEEP_STEP).all(|_| records.evict_expired(now));
        records.shrink();
        more
    }
}

#[async_trait]
impl Sessions for Embedded {
    async fn create(&self, session: Session) -> Result<()> {
        self.tables.writable()?.store(Arc::new(session));
        Ok(())
    }

    async fn get(&self, id: &str) -> Result<Option<Arc<Session>>> {
        #[cfg(test)]
        crate::store::faults::check()?;
        if let Some(session) = self.tables.lock().session(id) {
            return Ok(Some(session.clone()));
        }
        // Report a session as ended only once its end is on disk.
        self.tables.durably(|tables| Outcome::Unchanged(tables.session(id).cloned())).await
    }

    async fn update(&self, id: &str, change: Change<'_>) -> Result<Option<Arc<Session>>> {
        let updated = self.tables.writable()?.update(id, change);
        if updated.is_none() {
            self.get(id).await?;
        }
        Ok(updated)
    }

    async fn update_durably(&self, id: &str, change: Change<'_>) -> Result<Option<Arc<Session>>> {
        self.tables.durably(|tables| changed_if_some(tables.update(id, change))).await
    }

    async fn find(&self, handle: Handle<'_>) -> Result<Vec<String>> {
        let ids = |tables: &Tables| tables.find(handle).map(|found| found.id.clone()).collect();
        self.tables.durably(|tables| Outcome::Unchanged(ids(tables))).await
    }

    async fn list(&self, limit: usize) -> Result<Vec<Arc<Session>>> {
        Ok(self.tables.lock().sessions().values().take(limit).cloned().collect())
    }

    async fn scan(&self, _: u64) -> Result<(Vec<Arc<Session>>, Option<u64>)> {
        Ok((self.list(usize::MAX).await?, None))
    }

    async fn expired(&self, now: Time, limit: usize) -> Result<Vec<String>> {
        let tables = self.tables.lock();
        Ok(tables.sessions().expired(now).take(limit).map(ToString::to_string).collect())
    }

    async fn end(
        &self,
        id: &str,
        ending: Ending<'_>,
        lease: Time,
    ) -> Result<Option<(Arc<Session>, Vec<Notice>)>> {
        self.tables.durably(|tables| changed_if_some(tables.end(id, ending, lease))).await
    }

    async fn lease_notices(&self, now: Time, lease: Time, limit: usize) -> Result<Vec<Notice>> {
        // A crash may lose a lease, but no notice is sent before the end of its session is on disk.
        self.tables
            .durably(|tables| Outcome::Unchanged(tables.lease_notices(now, lease, limit)))
            .await
    }

    async fn postpone_notice(&self, notice: &Notice, due: Time) -> Result<()> {
        self.tables.writable()?.postpone_notice(notice, due);
        Ok(())
    }

    async fn settle_notice(&self, id: &str) -> Result<bool> {
        Ok(self.tables.writable()?.settle_notice(id))
    }

    async fn put(
        &self,
        kind: RecordKind,
        key: &str,
        owner: &str,
        mut value: Vec<u8>,
        ttl: Ttl,
    ) -> Result<()> {
        self.check_disk()?;
        // Free the buffer's spare capacity, because anyone can make us store a pending login.
        value.shrink_to_fit();
        let mut records = self.records_of(kind);
        let limited = kind == RecordKind::PendingLogin;
        let full =
            limited && records.len() >= self.max_pending_logins && records.get(key).is_none();
        if full && !records.evict_expired(ttl.now) && !records.evict_for(owner) {
            return Err(StoreError::Full(PENDING_LOGINS));
        }
        records.insert(key, limited.then_some(owner), ttl.until, value);
        Ok(())
    }

    async fn peek(&self, kind: RecordKind, key: &str, now: Time) -> Result<Option<Vec<u8>>> {
        #[cfg(test)]
        crate::store::faults::check()?;
        let records = self.records_of(kind);
        Ok(records.get(key).filter(|(until, _)| now < *until).map(|(_, value)| value.to_vec()))
    }

    async fn take(&self, kind: RecordKind, key: &str, now: Time) -> Result<Option<Vec<u8>>> {
        self.check_disk()?;
        let taken = self.records_of(kind).take(key);
        Ok(taken.filter(|(until, _)| now < *until).map(|(_, value)| value))
    }

    async fn claim(&self, key: &str, ttl: Ttl) -> Result<bool> {
        self.check_disk()?;
        let fingerprint = claims::fingerprint(key);
        self.claims.durably(|claims| claims.claim(fingerprint, ttl)).await
    }

    async fn is_claimed(&self, key: &str, now: Time) -> Result<bool> {
        Ok(self.claims.lock().holds(claims::fingerprint(key), now))
    }

    async fn take_seat(&self, seat: Seat<'_>, id: &str, change: Change<'_>) -> Result<Seating> {
        self.tables.durably(|tables| tables.take_seat(seat, id, change)).await
    }

    async fn free_seat(&self, pool: &str, person: &PersonKey) -> Result<()> {
        self.tables.writable()?.free_seat(pool, person);
        Ok(())
    }

    async fn seat_holders(&self, pool: &str, now: Time) -> Result<Vec<String>> {
        Ok(self.tables.lock().seat_holders(pool, now))
    }

    async fn sweep(&self, now: Time) -> Result<()> {
        self.tables.lock().sweep(now);
        let kinds: Vec<_> = self.records.lock().keys().copied().collect();
        for kind in kinds {
            while self.sweep_some(kind, now) {
                tokio::task::yield_now().await;
            }
        }
        for slice in 0..=u8::MAX {
            self.claims.lock().sweep(slice, now);
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    async fn stats(&self, now: Time) -> Result<StoreStats> {
        let attempts = self.records_of(RecordKind::PendingLogin).count_live(now) as u64;
        Ok(StoreStats { attempts, ..self.tables.lock().stats(now) })
    }

    async fn ping(&self) -> Result<()> {
        self.tables.writable()?.probe();
        self.flush().await
    }

    async fn flush(&self) -> Result<()> {
        self.tables.durably(|_| Outcome::Changed(())).await?;
        self.claims.durably(|_| Outcome::Changed(())).await
    }
}

fn changed_if_some<T>(answer: Option<T>) -> Outcome<Option<T>> {
    if answer.is_some() { Outcome::Changed(answer) } else { Outcome::Unchanged(answer) }
}
