//! The open files of the embedded directory, which readers and updates share.

use std::fs::{self, File};
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arc_swap::ArcSwap;
use parking_lot::Mutex;

use super::counters::Counters;
use super::documents::Documents;
use super::folder::sync;
use super::generation::{Generation, pending_path};
use super::journal::Journal;
use crate::store::directory::backend::failed_at;
use crate::store::directory::frame;
use crate::store::directory::records::{Key, Table};
use crate::store::directory::transaction::{Entry, Scan};
use crate::store::{ProcessLock, Result};

/// How many pending changes go to the counters at a time.
const BATCH: usize = 1000;

/// The current tables, the counters and the documents, under the folder's lock.
pub struct State {
    pub folder: PathBuf,
    pub current: ArcSwap<Generation>,
    /// The journal of the current generation. Its mutex is the licence lock.
    pub journal: Arc<tokio::sync::Mutex<Journal>>,
    pub documents: Documents,
    /// This lock is held from finding a person to counting their access, and while counters are
    /// erased.
    pub counters: Mutex<Counters>,
    _lock: ProcessLock,
}

impl State {
    /// Locks the folder, opens its files and finishes any interrupted commit.
    pub fn open(folder: PathBuf) -> Result<Self> {
        let lock = ProcessLock::of_store(&folder)?;
        let (generation, journal) = Generation::open(&folder)?;
        let (current, journal) = (ArcSwap::from_pointee(generation), Arc::new(journal.into()));
        let documents = Documents::open(folder.join("documents"))?;
        let counters = Mutex::new(Counters::open(folder.join("counters"))?);
        let state = Self { folder, current, journal, documents, counters, _lock: lock };
        state.finish_commit()?;
        Ok(state)
    }

    /// Iterates over the entries under a prefix in any table.
    pub fn scan(&self, generation: &Generation, table: Table, prefix: &Key) -> Scan {
        let listed = |entries: Vec<Entry>| -> Scan { Box::new(entries.into_iter().map(Ok)) };
        let scan = match table {
            Table::Counters => self.counters.lock().scan(prefix),
            Table::Documents => self.documents.all(prefix).map(listed),
            _ => Ok(generation.scan(table, prefix)),
        };
        scan.unwrap_or_else(|error| Box::new(std::iter::once(Err(error))))
    }

    /// Finishes the last commit and deletes what was never committed. It is safe to repeat, so the
    /// next start recovers from a crash at any point.
    pub fn finish_commit(&self) -> Result<()> {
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
