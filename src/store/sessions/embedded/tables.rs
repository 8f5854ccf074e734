//! Holds sessions, logout notices and seats in memory, and tracks the changes that are not on disk
//! yet.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    hash::{BuildHasher, RandomState},
    mem,
    sync::Arc,
};

use serde::{Deserialize, Serialize};

use super::{
    commit::Outcome,
    expiring::{Expiring, Id},
};
use crate::{
    model::{Handle, Notice, PersonKey, Session, Time},
    store::sessions::{Change, Ending, Seat, Seating, StoreStats},
};

/// The in-memory tables. Their methods implement those of the `Sessions` trait.
#[derive(Default)]
pub struct Tables {
    sessions: Expiring<Arc<Session>>,
    /// The entries of `sessions` that are records of ended sessions, which the statistics leave
    /// out.
    ended: Expiring<()>,
    /// A hash of each handle, with its session. A hit is checked against the session.
    handles: BTreeSet<(u64, Id)>,
    hasher: RandomState,
    /// The queued logout notices. The deadline of each is the end of its lease.
    notices: Expiring<Notice>,
    pools: BTreeMap<Id, Expiring<()>>,
    dirty: HashSet<Key>,
}

/// The key of a stored row. It is stored like [`Row`], so add variants at the end only.
#[derive(Clone, PartialEq, Eq, Hash, Serialize)]
pub enum Key {
    Session(Id),
    Notice(Id),
    Seat { pool: Id, holder: Id },
    Probe,
}

/// A row as sled stores it.
#[derive(Serialize, Deserialize)]
pub enum Row {
    Session(Arc<Session>),
    Notice {
        notice: Box<Notice>,
        due: Time,
    },
    Seat {
        pool: Id,
        holder: Id,
        until: Time,
    },
    /// Written to learn whether the disk takes writes.
    Probe,
}

impl Tables {
    pub fn session(&self, id: &str) -> Option<&Arc<Session>> {
        self.sessions.get(id).map(|(_, session)| session)
    }

    pub fn sessions(&self) -> &Expiring<Arc<Session>> {
        &self.sessions
    }

    pub fn store(&mut self, session: Arc<Session>) {
        let id = self.index(session);
        self.dirty.insert(Key::Session(id));
    }

    pub fn update(&mut self, id: &str, change: Change<'_>) -> Option<Arc<Session>> {
        let mut session = Session::clone(self.session(id)?);
        if !change(&mut session) {
            return None;
        }
        session.participants.shrink_to_fit();
        let session = Arc::new(session);
        self.store(session.clone());
        Some(session)
    }

    pub fn find(&self, handle: Handle<'_>) -> impl Iterator<Item = &Arc<Session>> + use<'_> {
        let key = handle.key();
        let hash = self.hasher.hash_one(&key);
        self.handles
            .range((hash, Id::default())..)
            .take_while(move |(other, _)| *other == hash)
            .filter_map(|(_, id)| self.session(id))
            .filter(move |session| session.handles().contains(&key))
    }

    /// Removes a session, frees its seats and queues its logout notices.
    pub fn end(
        &mut self,
        id: &str,
        ending: Ending<'_>,
        lease: Time,
    ) -> Option<(Arc<Session>, Vec<Notice>)> {
        let (id, _, session) = self.sessions.take(id)?;
        self.unlink(&id, &session.handles());
        self.ended.take(&id);
        self.dirty.insert(Key::Session(id));

        let (notices, record) = ending(&session);
        if let Some(record) = record {
            self.index(Arc::new(record));
        }
        for pool in &session.seats {
            self.free_seat(pool, &session.identity.person);
        }
        for notice in &notices {
            self.queue(notice, lease);
        }
        Some((session, notices))
    }

    pub fn lease_notices(&mut self, now: Time, lease: Time, limit: usize) -> Vec<Notice> {
        let due = self.notices.expired(now).take(limit).filter_map(|id| self.notices.get(id));
        let notices: Vec<_> = due.map(|(_, notice)| notice.clone()).collect();
        for notice in &notices {
            self.queue(notice, lease);
        }
        notices
    }

    pub fn postpone_notice(&mut self, notice: &Notice, due: Time) {
        if self.notices.get(&notice.id).is_some() {
            self.queue(notice, due);
        }
    }

    pub fn settle_notice(&mut self, id: &str) -> bool {
        let Some((id, ..)) = self.notices.take(id) else { return false };
        self.dirty.insert(Key::Notice(id));
        true
    }

    /// Takes or renews a floating seat and changes the session, or does neither.
    pub fn take_seat(&mut self, seat: Seat<'_>, id: &str, change: Change<'_>) -> Outcome<Seating> {
        let pool = Id::from(seat.pool);
        let holders = self.pools.entry(pool.clone()).or_default();
        evict_holders(&pool, holders, seat.ttl.now, &mut self.dirty);
        let held_until = holders.get(seat.holder).map(|(until, ())| *until);
        if held_until.is_none() && holders.len() >= seat.seats as usize {
            return Outcome::Unchanged(Seating::Full);
        }
        if self.update(id, change).is_none() {
            return Outcome::Unchanged(Seating::NoSession);
        }
        let until = held_until.map_or(seat.ttl.until, |until| until.max(seat.ttl.until));
        let (holder, _) =
            self.pools.entry(pool.clone()).or_default().insert(seat.holder, until, ());
        self.dirty.insert(Key::Seat { pool, holder });
        Outcome::Changed(if held_until.is_some() { Seating::Renewed } else { Seating::Taken })
    }

    pub fn free_seat(&mut self, pool: &str, person: &PersonKey) {
        if self.find(Handle::Person(person)).any(|other| other.seats.iter().any(|it| it == pool)) {
            return;
        }
        let holders = self.pools.get_mut(pool);
        if let Some((holder, ..)) = holders.and_then(|pool| pool.take(&person.to_string())) {
            self.dirty.insert(Key::Seat { pool: pool.into(), holder });
        }
    }

    pub fn seat_holders(&self, pool: &str, now: Time) -> Vec<String> {
        let holders = self.pools.get(pool).into_iter().flat_map(|holders| holders.live(now));
        holders.map(ToString::to_string).collect()
    }

    pub fn sweep(&mut self, now: Time) {
        self.pools.retain(|pool, holders| {
            evict_holders(pool, holders, now, &mut self.dirty);
            holders.len() > 0
        });
        self.sessions.shrink();
        self.ended.shrink();
        self.notices.shrink();
    }

    pub fn stats(&self, now: Time) -> StoreStats {
        let seats = self.pools.iter().filter_map(|(pool, holders)| {
            let taken = u32::try_from(holders.live(now).count()).unwrap_or(u32::MAX);
            (taken > 0).then(|| (pool.to_string(), taken))
        });
        StoreStats {
            sessions: (self.sessions.unexpired(now) - self.ended.unexpired(now)) as u64,
            attempts: 0,
            notices: self.notices.len() as u64,
            seats: seats.collect(),
        }
    }

    /// Marks a test row as changed, so that the next commit shows whether the disk accepts writes.
    pub fn probe(&mut self) {
        self.dirty.insert(Key::Probe);
    }

    /// Loads a row that was read from disk.
    pub fn restore(&mut self, row: Row) {
        match row {
            Row::Session(session) => {
                self.index(session);
            }
            Row::Notice { notice, due } => {
                self.notices.insert(&notice.id.clone(), due, *notice);
            }
            Row::Seat { pool, holder, until } => {
                self.pools.entry(pool).or_default().insert(&holder, until, ());
            }
            Row::Probe => {}
        }
    }

    /// What has changed since the last call; `None` for a row that is gone.
    pub fn changes(&mut self) -> impl Iterator<Item = (Key, Option<Row>)> {
        mem::take(&mut self.dirty).into_iter().map(|key| {
            let row = self.row(&key);
            (key, row)
        })
    }

    fn row(&self, key: &Key) -> Option<Row> {
        Some(match key {
            Key::Session(id) => Row::Session(self.session(id)?.clone()),
            Key::Notice(id) => {
                let (due, notice) = self.notices.get(id)?;
                Row::Notice { notice: Box::new(notice.clone()), due: *due }
            }
            Key::Seat { pool, holder } => {
                let (until, ()) = self.pools.get(pool)?.get(holder)?;
                Row::Seat { pool: pool.clone(), holder: holder.clone(), until: *until }
            }
            Key::Probe => Row::Probe,
        })
    }

    fn index(&mut self, session: Arc<Session>) -> Id {
        let (id, old) = self.sessions.insert(&session.id, session.expires_at, session.clone());
        if session.ended.is_some() {
            self.ended.insert(&id, session.expires_at, ());
        }
        if old.as_ref().is_none_or(|old| !old.has_handles_of(&session)) {
            self.unlink(&id, &old.map(|old| old.handles()).unwrap_or_default());
            let hashes = session.handles().into_iter().map(|key| self.hasher.hash_one(&key));
            self.handles.extend(hashes.map(|hash| (hash, id.clone())));
        }
        id
    }

    fn unlink(&mut self, id: &Id, handles: &[String]) {
        for key in handles {
            self.handles.remove(&(self.hasher.hash_one(key), id.clone()));
        }
    }

    fn queue(&mut self, notice: &Notice, due: Time) {
        let (id, _) = self.notices.insert(&notice.id, due, notice.clone());
        self.dirty.insert(Key::Notice(id));
    }
}

fn evict_holders(pool: &Id, holders: &mut Expiring<()>, now: Time, dirty: &mut HashSet<Key>) {
    while let Some(holder) = holders.evict(now) {
        dirty.insert(Key::Seat { pool: pool.clone(), holder });
    }
}
