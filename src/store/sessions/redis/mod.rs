//! The store that several nodes share. Each step is one atomic operation of `store.lua`.

mod link;

use std::{
    hash::{BuildHasher, RandomState},
    path::Path,
    sync::Arc,
    time::Duration,
};

use async_trait::async_trait;
use futures_util::{TryFutureExt, future::try_join_all};
use redis::ToRedisArgs;
use serde::de::DeserializeOwned;
use tokio::sync::Mutex;

use self::link::{Link, Operation, unavailable};
use super::{
    Change, Ending, PENDING_LOGINS, RecordKind, Seat, Seating, Sessions, StoreStats, Ttl, record,
};
use crate::{
    model::{Handle, Notice, PersonKey, Session, Time},
    store::{Result, StoreError},
};

/// Redis keeps a record this long after its deadline, for nodes whose clocks are behind.
const GRACE_SECONDS: i64 = 60;
/// How long to go on trying when others keep changing a session first.
const CONTENTION_LIMIT: Duration = Duration::from_secs(4);
/// How much one operation of a sweep takes on, since Redis serves nobody else meanwhile.
const SWEEP_STEP: u32 = 500;
const TURNS: u64 = 1024;

/// The session store's back end on Redis.
pub struct Redis {
    link: Link,
    max_pending_logins: usize,
    /// Locks that order this node's changes to one session, so that only different nodes can
    /// conflict.
    turns: Vec<Mutex<()>>,
    hasher: RandomState,
}

impl Redis {
    /// Opens the store. If Redis is down it only warns, so that the node can still start.
    pub async fn open(
        url: &str,
        authority: Option<&Path>,
        max_pending_logins: usize,
    ) -> Result<Self> {
        let store = Self {
            link: Link::new(url, authority)?,
            max_pending_logins,
            turns: (0..TURNS).map(|_| Mutex::default()).collect(),
            hasher: RandomState::new(),
        };
        match store.ping().and_then(|()| store.finish_upgrade()).await {
            Ok(()) => {}
            Err(StoreError::Unavailable(cause)) => {
                tracing::warn!(cause, "the session store is not available yet");
            }
            Err(error) => return Err(error),
        }
        Ok(store)
    }

    /// Writes each session of version 1 again, because version 2 finds it under more handles.
    async fn finish_upgrade(&self) -> Result<()> {
        let no_arguments = [""; 0].as_slice();
        if !self.link.run::<bool>(Operation::new("is_upgrading"), no_arguments).await? {
            return Ok(());
        }
        let mut next = Some(0);
        while let Some(cursor) = next {
            let sessions;
            (sessions, next) = self.scan(cursor).await?;
            try_join_all(sessions.iter().map(|session| self.update(&session.id, &|_| true)))
                .await?;
        }
        self.link.run(Operation::new("upgraded"), no_arguments).await
    }

    async fn read(&self, id: &str) -> Result<Option<(Session, Vec<u8>)>> {
        let stored: Option<Vec<u8>> = self.link.run(Operation::new("get"), id).await?;
        stored.map(|stored| Ok((record::decode(&stored)?, stored))).transpose()
    }

    /// Runs a compare-and-set loop on a session, in its turn and for a bounded time.
    async fn in_turn<T>(&self, id: &str, work: impl Future<Output = Result<T>>) -> Result<T> {
        let turn = self.turns.get((self.hasher.hash_one(id) % TURNS) as usize);
        let work = async {
            let _turn = turn.ok_or_else(|| unavailable("no turn for this session"))?.lock().await;
            work.await
        };
        let done = tokio::time::timeout(CONTENTION_LIMIT, work).await;
        done.map_err(|_| unavailable("a session could not be changed in time"))?
    }

    async fn change(
        &self,
        replace: Operation,
        id: &str,
        change: Change<'_>,
    ) -> Result<Option<Arc<Session>>> {
        self.in_turn(id, async {
            while let Some((mut session, stored)) = self.read(id).await? {
                if !change(&mut session) {
                    break;
                }
                if self.link.run(replace, (stored, columns(&session)?)).await? {
                    return Ok(Some(Arc::new(session)));
                }
            }
            Ok(None)
        })
        .await
    }
}

#[async_trait]
impl Sessions for Redis {
    async fn create(&self, session: Session) -> Result<()> {
        self.link.run(Operation::growing("create"), columns(&session)?).await
    }

    async fn get(&self, id: &str) -> Result<Option<Arc<Session>>> {
        Ok(self.read(id).await?.map(|(session, _)| Arc::new(session)))
    }

    async fn update(&self, id: &str, change: Change<'_>) -> Result<Option<Arc<Session>>> {
        self.change(Operation::growing("replace"), id, change).await
    }

    async fn update_durably(&self, id: &str, change: Change<'_>) -> Result<Option<Arc<Session>>> {
        self.change(Operation::growing("replace").durable(), id, change).await
    }

    async fn find(&self, handle: Handle<'_>) -> Result<Vec<String>> {
        self.link.run(Operation::new("find"), handle.key()).await
    }

    async fn list(&self, limit: usize) -> Result<Vec<Arc<Session>>> {
        decode_all(self.link.run(Operation::new("list"), count(limit)).await?)
    }

    async fn scan(&self, cursor: u64) -> Result<(Vec<Arc<Session>>, Option<u64>)> {
        let (next, records): (u64, _) =
            self.link.run(Operation::new("scan"), (cursor, SWEEP_STEP)).await?;
        Ok((decode_all(records)?, (next != 0).then_some(next)))
    }

    async fn expired(&self, now: Time, limit: usize) -> Result<Vec<String>> {
        self.link.run(Operation::new("expired"), (micros(now), count(limit))).await
    }

    async fn end(
        &self,
        id: &str,
        ending: Ending<'_>,
        lease: Time,
    ) -> Result<Option<(Arc<Session>, Vec<Notice>)>> {
        self.in_turn(id, async {
            while let Some((session, stored)) = self.read(id).await? {
                let (notices, kept) = ending(&session);
                let kept = kept.as_ref().map(contents).transpose()?.unwrap_or_default();
                let queued = notices.iter().map(|notice| Ok((&notice.id, record::encode(notice)?)));
                let queued = queued.collect::<Result<Vec<_>>>()?;
                let person = &session.identity.person;
                let (handle, holder) = (Handle::Person(person).key(), person.to_string());
                let arguments = (stored, id, handle, holder, micros(lease), kept, queued);
                if self.link.run(Operation::new("finish").durable(), arguments).await? {
                    return Ok(Some((Arc::new(session), notices)));
                }
            }
            Ok(None)
        })
        .await
    }

    async fn lease_notices(&self, now: Time, lease: Time, limit: usize) -> Result<Vec<Notice>> {
        let arguments = (micros(now), micros(lease), count(limit));
        decode_all(self.link.run(Operation::new("lease"), arguments).await?)
    }

    async fn postpone_notice(&self, notice: &Notice, due: Time) -> Result<()> {
        let arguments = (&notice.id, record::encode(notice)?, micros(due));
        self.link.run(Operation::new("postpone"), arguments).await
    }

    async fn settle_notice(&self, id: &str) -> Result<bool> {
        self.link.run(Operation::new("settle"), id).await
    }

    async fn put(
        &self,
        kind: RecordKind,
        key: &str,
        owner: &str,
        value: Vec<u8>,
        ttl: Ttl,
    ) -> Result<()> {
        let arguments = (name(kind), key, owner, value, self.max_pending_logins, span(ttl));
        let stored: bool = self.link.run(Operation::growing("put"), arguments).await?;
        if stored { Ok(()) } else { Err(StoreError::Full(PENDING_LOGINS)) }
    }

    async fn peek(&self, kind: RecordKind, key: &str, now: Time) -> Result<Option<Vec<u8>>> {
        self.link.run(Operation::new("peek"), (name(kind), key, micros(now))).await
    }

    async fn take(&self, kind: RecordKind, key: &str, now: Time) -> Result<Option<Vec<u8>>> {
        self.link.run(Operation::new("take").durable(), (name(kind), key, micros(now))).await
    }

    async fn claim(&self, key: &str, ttl: Ttl) -> Result<bool> {
        self.link.run(Operation::growing("claim").durable(), (key, span(ttl))).await
    }

    async fn is_claimed(&self, key: &str, now: Time) -> Result<bool> {
        self.link.run(Operation::new("is_claimed"), (key, micros(now))).await
    }

    async fn take_seat(&self, seat: Seat<'_>, id: &str, change: Change<'_>) -> Result<Seating> {
        let Seat { pool, holder, seats, ttl } = seat;
        let seat = (pool, holder, seats, micros(ttl.now), micros(ttl.until));
        self.in_turn(id, async {
            while let Some((mut session, stored)) = self.read(id).await? {
                if !change(&mut session) {
                    break;
                }
                let (take, arguments) =
                    (Operation::growing("take_seat").durable(), (seat, stored, columns(&session)?));
                match self.link.run::<String>(take, arguments).await?.as_str() {
                    "taken" => return Ok(Seating::Taken),
                    "renewed" => return Ok(Seating::Renewed),
                    "full" => return Ok(Seating::Full),
                    // Another node changed the session first.
                    _ => {}
                }
            }
            Ok(Seating::NoSession)
        })
        .await
    }

    async fn free_seat(&self, pool: &str, person: &PersonKey) -> Result<()> {
        let arguments = (pool, Handle::Person(person).key(), person.to_string());
        self.link.run(Operation::new("free_seat"), arguments).await
    }

    async fn seat_holders(&self, pool: &str, now: Time) -> Result<Vec<String>> {
        self.link.run(Operation::new("seat_holders"), (pool, micros(now))).await
    }

    /// Drops expired pending logins and seats. Redis expires other records and claims by itself.
    async fn sweep(&self, now: Time) -> Result<()> {
        // Redis may have been down when this node started.
        self.finish_upgrade().await?;
        let step = (micros(now), SWEEP_STEP);
        while self.link.run(Operation::new("sweep_attempts"), step).await? {}
        let mut cursor = 0_u64;
        loop {
            cursor = self.link.run(Operation::new("sweep_seats"), (step, cursor)).await?;
            if cursor == 0 {
                return Ok(());
            }
        }
    }

    async fn stats(&self, now: Time) -> Result<StoreStats> {
        let (sessions, attempts, notices, seats) =
            self.link.run(Operation::new("stats"), micros(now)).await?;
        let mut stats = StoreStats { sessions, attempts, notices, seats };
        stats.seats.sort();
        Ok(stats)
    }

    async fn ping(&self) -> Result<()> {
        self.link.run(Operation::growing("ping").durable(), [""; 0].as_slice()).await
    }

    /// Only pings, since Redis already has every write, and a replica that confirms the ping has
    /// all earlier writes.
    async fn flush(&self) -> Result<()> {
        self.ping().await
    }
}

/// A session as `create` and `replace` take it.
fn columns(session: &Session) -> Result<impl ToRedisArgs + use<>> {
    Ok((session.id.clone(), contents(session)?))
}

/// A session's record, expiry, handles and pools.
fn contents(session: &Session) -> Result<(Vec<u8>, i64, String, String)> {
    let json = |list: &[String]| serde_json::to_string(list).map_err(record::unreadable);
    let (handles, pools) = (json(&session.handles())?, json(&session.seats)?);
    Ok((record::encode(session)?, micros(session.expires_at), handles, pools))
}

fn decode_all<T: DeserializeOwned>(records: Vec<Vec<u8>>) -> Result<Vec<T>> {
    records.iter().map(|stored| record::decode(stored)).collect()
}

/// The start and end of a time to live, and the seconds for which Redis must keep the record.
fn span(ttl: Ttl) -> (i64, i64, i64) {
    let seconds = (ttl.until - ttl.now).num_seconds().max(0);
    (micros(ttl.now), micros(ttl.until), seconds + GRACE_SECONDS)
}

/// Converts a time to microseconds, the finest unit that Lua's numbers and Redis's scores hold
/// exactly.
fn micros(time: Time) -> i64 {
    time.timestamp_micros()
}

fn count(limit: usize) -> i64 {
    i64::try_from(limit).unwrap_or(i64::MAX)
}

fn name(kind: RecordKind) -> &'static str {
    match kind {
        RecordKind::PendingLogin => "attempt",
        RecordKind::Ticket => "ticket",
        RecordKind::Logout => "logout",
    }
}
