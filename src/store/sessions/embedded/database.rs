//! The tables' copy in sled, which is read at start-up only.

use std::{
    collections::HashMap,
    fs::File,
    io,
    path::{Path, PathBuf},
    thread,
    time::Duration,
};

use super::{
    commit::Disk,
    tables::{Key, Row, Tables},
    unavailable,
};
use crate::store::{Result, sessions::record};

/// Reads never reach sled, so its cache serves only the pages that are being rewritten.
const CACHE_BYTES: u64 = 2 << 20;
/// sled's own thread, which also frees segments, runs this often.
const CLEAN_EVERY_MS: u64 = 1000;
/// Writes stop short of a full disk, where sled would need a recovery that itself takes room.
const RESERVE_BYTES: u64 = 4 << 20;

pub struct Database {
    directory: PathBuf,
    /// `None` after an error: sled then refuses everything until it is opened again.
    open: Option<Open>,
    pending: HashMap<Key, Option<Row>>,
}

struct Open {
    db: sled::Db,
    /// sled's log. On Linux its `flush` is `sync_file_range`, which a power cut can undo.
    log: File,
}

impl Database {
    pub fn load(directory: &Path) -> Result<(Self, Tables)> {
        let open = Open::at(directory).map_err(|error| unavailable(directory, error))?;
        let mut tables = Tables::default();
        for value in open.db.iter().values() {
            let value = value.map_err(|error| unavailable(directory, error))?;
            tables.restore(record::decode(&value)?);
        }
        Ok((
            Self { directory: directory.into(), open: Some(open), pending: HashMap::new() },
            tables,
        ))
    }

    fn check_room(&self) -> io::Result<()> {
        let disk = rustix::fs::statvfs(&self.directory)?;
        // Some file systems report no size at all.
        if disk.f_blocks > 0 && disk.f_bavail.saturating_mul(disk.f_frsize) < RESERVE_BYTES {
            return Err(io::Error::new(io::ErrorKind::StorageFull, "the disk is full"));
        }
        Ok(())
    }

    fn batch(&self) -> Result<sled::Batch> {
        let mut batch = sled::Batch::default();
        for (key, row) in &self.pending {
            match row {
                Some(row) => batch.insert(record::encode(key)?, record::encode(row)?),
                None => batch.remove(record::encode(key)?),
            }
        }
        Ok(batch)
    }
}

impl Disk<Tables> for Database {
    fn collect(&mut self, tables: &mut Tables) {
        self.pending.extend(tables.changes());
    }

    fn commit(&mut self) -> io::Result<()> {
        self.check_room()?;
        if self.pending.is_empty() {
            return Ok(());
        }
        let open = self.open.take().map_or_else(|| Open::at(&self.directory), Ok)?;
        // One batch, so that a session never ends without its notices.
        open.db.apply_batch(self.batch().map_err(io::Error::other)?)?;
        open.db.flush()?;
        open.log.sync_data()?;
        self.open = Some(open);
        self.pending = HashMap::new();
        Ok(())
    }
}

impl Open {
    fn at(directory: &Path) -> io::Result<Self> {
        let path = directory.join("db");
        if let Ok(log) = File::open(&path) {
            // sled's threads hold its lock for a moment after it is dropped.
            for _ in 0..100 {
                if log.try_lock().is_ok() {
                    log.unlock()?;
                    break;
                }
                thread::sleep(Duration::from_millis(20));
            }
        }
        let db = sled::Config::new()
            .path(directory)
            .cache_capacity(CACHE_BYTES)
            .flush_every_ms(Some(CLEAN_EVERY_MS))
            .open()?;
        File::open(directory)?.sync_all()?;
        Ok(Self { db, log: File::open(path)? })
    }
}
