//! The embedded back end, for one process.
//!
//! Imported tables are immutable sorted files, which an update rewrites and a manifest swaps. That
//! keeps memory flat, and leaves nothing of people who have gone. The two live tables are in sled.

mod generation;
mod sorted;
mod transaction;

use std::fs::{self, File, TryLockError};
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use async_trait::async_trait;
use chrono::NaiveDate;
use parking_lot::Mutex;

use self::generation::{Generation, pending_path, sync};
use self::transaction::Rewrite;
use super::backend::{Accesses, Backend, Entry, Scan, blocking, failed_at, unavailable};
use super::records::{Counter, Key, Table};
use super::{Update, frame};
use crate::store::{Result, StoreError};

const SLED_CACHE: u64 = 4 << 20;

pub struct Embedded {
    state: Arc<State>,
    updating: Arc<tokio::sync::Mutex<()>>,
}

struct State {
    folder: PathBuf,
    current: ArcSwap<Generation>,
    documents: sled::Tree,
    counters: sled::Tree,
    /// Held from finding a person to counting them, and while counters are erased.
    counting: Mutex<()>,
    live: sled::Db,
    _lock: ProcessLock,
}

struct ProcessLock(File);

impl Embedded {
    pub fn open(folder: PathBuf) -> Result<Self> {
        let lock = ProcessLock::take(&folder.join("lock"))?;
        let current = ArcSwap::from_pointee(Generation::open(&folder)?);
        let live = open_sled(&folder.join("live"))?;
        let tree = |table: Table| live.open_tree(table.name()).map_err(unavailable);
        let (documents, counters) = (tree(Table::Documents)?, tree(Table::Counters)?);
        let counting = Mutex::default();
        let state = State { folder, current, documents, counters, counting, live, _lock: lock };
        state.settle()?;
        Ok(Self { state: Arc::new(state), updating: Arc::default() })
    }
}

#[async_trait]
impl Backend for Embedded {
    async fn read(&self, table: Table, prefix: &Key) -> Result<Vec<Entry>> {
        self.state.read(table, prefix)
    }

    async fn revision(&self) -> Result<u64> {
        Ok(self.state.current.load().revision)
    }

    async fn count(&self, accesses: Vec<Accesses>, day: NaiveDate) -> Result<()> {
        let state = self.state.clone();
        blocking(move || {
            let _counting = state.counting.lock();
            let mut batch = sled::Batch::default();
            for Accesses { person, counter, count } in accesses {
                if !state.read(Table::People, &person)?.is_empty() {
                    let stored = state.counters.get(counter.as_bytes()).map_err(unavailable)?;
                    batch.insert(counter.as_bytes(), Counter::add(stored.as_deref(), count, day)?);
                }
            }
            state.counters.apply_batch(batch).map_err(unavailable)
        })
        .await
    }

    async fn write_document(&self, key: Key, value: Option<Vec<u8>>) -> Result<()> {
        let state = self.state.clone();
        blocking(move || {
            write_live(&state.documents, &key, value.unwrap_or_default())?;
            state.live.flush().map(drop).map_err(unavailable)
        })
        .await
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
    fn read(&self, table: Table, prefix: &Key) -> Result<Vec<Entry>> {
        match self.current.load().table(table) {
            Some(file) => file.read(prefix),
            None => self.scan(table, prefix).collect(),
        }
    }

    fn scan(&self, table: Table, prefix: &Key) -> Scan {
        if let Some(tree) = self.tree(table) {
            return Box::new(tree.scan_prefix(prefix.as_bytes()).map(|entry| {
                entry.map(|(key, value)| (key.to_vec().into(), value.to_vec())).map_err(unavailable)
            }));
        }
        match self.current.load().table(table) {
            Some(file) => file.clone().scan(prefix.clone()),
            None => Box::new(std::iter::empty()),
        }
    }

    fn tree(&self, table: Table) -> Option<&sled::Tree> {
        match table {
            Table::Documents => Some(&self.documents),
            Table::Counters => Some(&self.counters),
            _ => None,
        }
    }

    /// Finishes the last commit and clears away what was never committed. Safe to repeat, so a
    /// crash at any point is mended by the next start.
    fn settle(&self) -> Result<()> {
        let current = self.current.load_full();
        sync(&self.folder)?;
        self.apply_pending(&pending_path(&self.folder, current.revision))?;
        current.sweep(&self.folder)
    }

    fn apply_pending(&self, path: &Path) -> Result<()> {
        let failed = |error| failed_at(path, &error);
        let mut changes = match File::open(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            file => BufReader::new(file.map_err(failed)?),
        };
        let _counting = self.counting.lock();
        while let Some((table, key, value)) = frame::read_tagged(&mut changes).map_err(failed)? {
            if let Some(tree) = self.tree(table) {
                write_live(tree, &key, value)?;
            }
        }
        self.live.flush().map_err(unavailable)?;
        fs::remove_file(path).map_err(failed)?;
        sync(&self.folder)
    }
}

impl ProcessLock {
    fn take(path: &Path) -> Result<Self> {
        let file = File::create(path).map_err(|error| failed_at(path, &error))?;
        match file.try_lock() {
            Ok(()) => Ok(Self(file)),
            Err(TryLockError::WouldBlock) => Err(StoreError::Locked),
            Err(TryLockError::Error(error)) => Err(failed_at(path, &error)),
        }
    }
}

impl Drop for ProcessLock {
    /// Closing would not do while a child process, between fork and exec, shares the file.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

/// sled's threads hold its own lock for a moment after it is dropped.
fn open_sled(path: &Path) -> Result<sled::Db> {
    let open = || sled::Config::new().path(path).cache_capacity(SLED_CACHE).open();
    for _ in 0..250 {
        match open() {
            Err(sled::Error::Io(error)) if error.to_string().contains("could not acquire lock") => {
                std::thread::sleep(Duration::from_millis(20));
            }
            opened => return opened.map_err(|e| unavailable(format!("{}: {e}", path.display()))),
        }
    }
    Err(StoreError::Locked)
}

fn write_live(tree: &sled::Tree, key: &Key, value: Vec<u8>) -> Result<()> {
    let key = key.as_bytes();
    let written = if value.is_empty() { tree.remove(key) } else { tree.insert(key, value) };
    written.map(drop).map_err(unavailable)
}
