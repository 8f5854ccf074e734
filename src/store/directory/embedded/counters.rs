//! Access counters, in sled. A crash may lose the last half second of counts.

use std::fs::File;
use std::path::PathBuf;
use std::time::Duration;

use crate::store::directory::backend::{Scan, failed_at, unavailable};
use crate::store::directory::records::Key;
use crate::store::{Result, StoreError};

const CACHE_BYTES: u64 = 4 << 20;
/// Writes stop short of a full disk, which sled does not always get over.
const RESERVE_BYTES: u64 = 8 << 20;

pub struct Counters {
    folder: PathBuf,
    /// `None` after an error: sled then refuses everything until it is opened again.
    db: Option<sled::Db>,
}

impl Counters {
    pub fn open(folder: PathBuf) -> Result<Self> {
        let mut counters = Self { folder, db: None };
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

    pub fn write(&mut self, batch: sled::Batch) -> Result<()> {
        let disk =
            rustix::fs::statvfs(&self.folder).map_err(|e| failed_at(&self.folder, &e.into()))?;
        // Some file systems report no size at all.
        if disk.f_blocks > 0 && disk.f_bavail.saturating_mul(disk.f_frsize) < RESERVE_BYTES {
            return Err(unavailable(format!("{}: the disk is full", self.folder.display())));
        }
        self.with(|db| db.apply_batch(batch))
    }

    /// sled's own flush would not survive a power cut.
    pub fn sync(&mut self) -> Result<()> {
        let log = self.folder.join("db");
        self.with(|db| db.flush().and_then(|_| Ok(File::open(log)?.sync_data()?)))
    }

    fn with<T>(&mut self, work: impl FnOnce(&sled::Db) -> sled::Result<T>) -> Result<T> {
        let db = self.db.take().map_or_else(|| self.connect(), Ok)?;
        let result = work(&db).map_err(|error| self.failed(&error))?;
        self.db = Some(db);
        Ok(result)
    }

    /// sled's threads hold its lock for a moment after it is dropped.
    fn connect(&self) -> Result<sled::Db> {
        for _ in 0..250 {
            match sled::Config::new().path(&self.folder).cache_capacity(CACHE_BYTES).open() {
                Err(error) if error.to_string().contains("could not acquire lock") => {
                    std::thread::sleep(Duration::from_millis(20));
                }
                opened => return opened.map_err(|error| self.failed(&error)),
            }
        }
        Err(StoreError::Locked)
    }

    fn failed(&self, error: &sled::Error) -> StoreError {
        unavailable(format!("{}: {error}", self.folder.display()))
    }
}
