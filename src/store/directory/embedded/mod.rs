//! The embedded back end, for one process.
//!
//! Imported tables are immutable sorted files, which an update rewrites and a manifest swaps. That
//! keeps memory flat, and leaves nothing of people who have gone.
//! Single changes of licences go to a journal, which the next update merges into those files.
//! The two live tables, counters and documents, are written in place.

mod counters;
mod documents;
mod folder;
mod generation;
mod journal;
mod sorted;
mod state;
mod transaction;

use std::path::PathBuf;
use std::sync::Arc;

use async_trait::async_trait;
use chrono::NaiveDate;
use tokio::sync::OwnedMutexGuard;

use self::journal::Journal;
use self::state::State;
use self::transaction::Rewrite;
use super::Update;
use super::backend::{Accesses, Backend, LicenceLock, blocking};
use super::records::{Counter, Key, Table};
use super::transaction::{Entry, Writes};
use crate::store::Result;

/// The directory's back end on local files.
pub struct Embedded {
    state: Arc<State>,
    updating: Arc<tokio::sync::Mutex<()>>,
}

struct LockedJournal {
    state: Arc<State>,
    journal: OwnedMutexGuard<Journal>,
}

impl Embedded {
    pub fn open(folder: PathBuf) -> Result<Self> {
        Ok(Self { state: Arc::new(State::open(folder)?), updating: Arc::default() })
    }
}

#[async_trait]
impl Backend for Embedded {
    async fn read(&self, table: Table, prefix: &Key) -> Result<Vec<Entry>> {
        #[cfg(test)]
        crate::store::faults::check()?;
        if !table.is_live() {
            return self.state.current.load().read(table, prefix);
        }
        // Counters and documents may wait for a writer, so they are read on a blocking thread.
        let (state, key) = (self.state.clone(), prefix.clone());
        blocking(move || match table {
            Table::Documents => state.documents.get(&key),
            _ => state.scan(&state.current.load(), table, &key).collect(),
        })
        .await
    }

    async fn read_many(&self, table: Table, keys: Vec<Key>) -> Result<Vec<Entry>> {
        #[cfg(test)]
        crate::store::faults::check()?;
        let generation = self.state.current.load_full();
        blocking(move || generation.read_many(table, &keys)).await
    }

    async fn is_empty(&self, table: Table) -> Result<bool> {
        let first = self.state.scan(&self.state.current.load(), table, &Key::default()).next();
        Ok(first.transpose()?.is_none())
    }

    async fn revision(&self) -> Result<u64> {
        Ok(self.state.current.load().revision)
    }

    async fn count(&self, accesses: Vec<Accesses>, day: NaiveDate) -> Result<()> {
        let state = self.state.clone();
        blocking(move || {
            let mut counters = state.counters.lock();
            let mut batch = sled::Batch::default();
            for Accesses { person, counter, count } in accesses {
                if !state.current.load().read(Table::People, &person)?.is_empty() {
                    let stored = counters.get(&counter)?;
                    batch.insert(counter.as_bytes(), Counter::add(stored.as_deref(), count, day)?);
                }
            }
            counters.write(batch)
        })
        .await
    }

    async fn write_document(&self, key: Key, value: Option<Vec<u8>>) -> Result<()> {
        let state = self.state.clone();
        blocking(move || state.documents.write(&key, &value.unwrap_or_default())).await
    }

    async fn begin(&self) -> Result<Update> {
        let (state, turn) = (self.state.clone(), self.updating.clone().lock_owned().await);
        blocking(move || {
            state.finish_commit()?;
            Ok(Update::new(Rewrite::new(state.clone(), Arc::new(turn)), &state.folder))
        })
        .await
    }

    async fn lock_licences(&self) -> Result<Box<dyn LicenceLock>> {
        let journal = self.state.journal.clone().lock_owned().await;
        Ok(Box::new(LockedJournal { state: self.state.clone(), journal }))
    }
}

#[async_trait]
impl LicenceLock for LockedJournal {
    async fn commit(self: Box<Self>, writes: Writes) -> Result<()> {
        #[cfg(test)]
        crate::store::faults::check()?;
        let Self { state, mut journal } = *self;
        blocking(move || {
            let recent = state.current.load().recent.clone();
            if journal.is_overgrown() {
                journal.shorten(&recent.read())?;
            }
            journal.append(&writes)?;
            recent.write().extend(writes);
            Ok(())
        })
        .await
    }
}
