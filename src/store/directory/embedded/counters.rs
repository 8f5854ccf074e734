//! Stores each person's access counter in sled. A crash may lose the last half second of counts.

use std::path::PathBuf;

use crate::store::directory::backend::{failed_at, unavailable};
use crate::store::directory::records::Key;
use crate::store::directory::transaction::Scan;
use crate::store::sled_db::{self, Options, SledDb};
use crate::store::{Result, StoreError};

const CACHE_BYTES: u64 = 4 << 20;

/// The table of access counters.
pub struct Counters(SledDb);

impl Counters {
    pub fn open(folder: PathBuf) -> Result<Self> {
        let config = || sled::Config::new().cache_capacity(CACHE_BYTES);
        let mut counters = Self(SledDb::new(folder, Options { config, wake_flushes: false }));
        counters.with(|_| Ok(())).map(|()| counters)
    }

    pub fn get(&mut self, key: &Key) -> Result<Option<Vec<u8>>> {
        self.with(|db| Ok(db.get(key.as_bytes())?.map(|value| value.to_vec())))
    }

    pub fn scan(&mut self, prefix: &Key) -> Result<Scan> {
        let entries = self.with(|db| Ok(db.scan_prefix(prefix.as_bytes())))?;
        Ok(Box::new(entries.map(|entry| {
            entry.map(|(key, value)| (key.to_vec().into(), value.to_vec())).map_err(unavailable)
        })))
    }

    /// Applies the batch, unless the disk is nearly full.
    pub fn write(&mut self, batch: sled::Batch) -> Result<()> {
        self.0.check_room(0).map_err(|error| failed_at(self.0.folder(), &error))?;
        self.with(|db| db.apply_batch(batch))
    }

    /// Makes earlier writes durable.
    pub fn sync(&mut self) -> Result<()> {
        self.0.sync().map_err(|error| self.failed(&error))
    }

    fn with<T>(&mut self, work: impl FnOnce(&sled::Db) -> sled::Result<T>) -> Result<T> {
        self.0.with(work).map_err(|error| self.failed(&error))
    }

    fn failed(&self, error: &sled::Error) -> StoreError {
        if sled_db::is_locked(error) {
            return StoreError::Locked;
        }
        unavailable(format!("{}: {error}", self.0.folder().display()))
    }
}
