//! The embedded back end, for one process.
//!
//! Imported tables are immutable sorted files, which an update rewrites and a manifest swaps. That
//! keeps memory flat, and leaves nothing of people who have gone.
//! The two live tables, counters and documents, are written in place.

mod counters;
mod documents;
mod folder;
mod generation;
mod sorted;
mod transaction;

use std::fs::{self, File};
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arc_swap::ArcSwap;
use async_trait::async_trait;
use chrono::NaiveDate;
use parking_lot::Mutex;

use self::counters::Counters;
use self::documents::Documents;
use self::folder::sync;
use self::generation::{Generation, pending_path};
use self::transaction::Rewrite;
use super::backend::{Accesses, Backend, Entry, Scan, blocking, failed_at};
use super::records::{Counter, Key, Table};
use super::{Update, frame};
use crate::store::{ProcessLock, Result};

/// How many pending changes go to the counters at a time.
const BATCH: usize = 1000;

pub struct Embedded {
    state: Arc<State>,
    updating: Arc<tokio::sync::Mutex<()>>,
}

struct State {
    folder: PathBuf,
    current: ArcSwap<Generation>,
    documents: Documents,
    /// Held from finding a person to counting them, and while counters are erased.
    counters: Mutex<Counters>,
    _lock: ProcessLock,
}

impl Embedded {
    pub fn open(folder: PathBuf) -> Result<Self> {
        let lock = ProcessLock::of_store(&folder)?;
        let current = ArcSwap::from_pointee(Generation::open(&folder)?);
        let documents = Documents::open(folder.join("documents"))?;
        let counters = Mutex::new(Counters::open(folder.join("counters"))?);
        let state = State { folder, current, documents, counters, _lock: lock };
        state.settle()?;
        Ok(Self { state: Arc::new(state), updating: Arc::default() })
    }
}

#[async_trait]
impl Backend for Embedded {
    async fn read(&self, table: Table, prefix: &Key) -> Result<Vec<Entry>> {
        #[cfg(test)]
        crate::store::faults::check()?;
        if !table.is_live() {
            return self.state.read(table, prefix);
        }
        // These wait for a writer, unlike what a sign-on reads.
        let (state, key) = (self.state.clone(), prefix.clone());
        blocking(move || match table {
            Table::Documents => state.documents.get(&key),
            _ => state.scan(table, &key).collect(),
        })
        .await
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
                if !state.read(Table::People, &person)?.is_empty() {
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
            state.settle()?;
            Ok(Update::new(Rewrite::new(state.clone(), turn), &state.folder))
        })
        .await
    }
}

impl State {
    /// For the imported tables.
    fn read(&self, table: Table, prefix: &Key) -> Result<Vec<Entry>> {
        self.current.load().table(table).map_or(Ok(Vec::new()), |file| file.read(prefix))
    }

    fn scan(&self, table: Table, prefix: &Key) -> Scan {
        let listed = |entries: Vec<Entry>| -> Scan { Box::new(entries.into_iter().map(Ok)) };
        let scan = match (table, self.current.load().table(table)) {
            (Table::Counters, _) => self.counters.lock().scan(prefix),
            (Table::Documents, _) => self.documents.all(prefix).map(listed),
            (_, Some(file)) => Ok(file.clone().scan(prefix.clone())),
            (_, None) => Ok(listed(Vec::new())),
        };
        scan.unwrap_or_else(|error| Box::new(std::iter::once(Err(error))))
    }

    /// Finishes the last commit and clears away what was never committed. Safe to repeat, so a
    /// crash at any point is mended by the next start.
    fn settle(&self) -> Result<()> {
        let current = self.current.load_full();
        sync(&self.folder)?;
        current.sweep(&self.folder)?;
        self.apply_pending(&pending_path(&self.folder, current.revision))
    }

    fn apply_pending(&self, path: &Path) -> Result<()> {
        let failed = |error| failed_at(path, &error);
        let mut changes = match File::open(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            file => BufReader::new(file.map_err(failed)?),
        };
        let mut counters = self.counters.lock();
        let (mut batch, mut size) = (sled::Batch::default(), 0);
        while let Some((table, key, value)) = frame::read_tagged(&mut changes).map_err(failed)? {
            match table {
                Table::Documents => self.documents.write(&key, &value)?,
                _ if value.is_empty() => batch.remove(key.as_bytes()),
                _ => batch.insert(key.as_bytes(), value),
            }
            size += 1;
            if size % BATCH == 0 {
                counters.write(std::mem::take(&mut batch))?;
            }
        }
        counters.write(batch)?;
        counters.sync()?;
        fs::remove_file(path).map_err(failed)?;
        sync(&self.folder)
    }
}
