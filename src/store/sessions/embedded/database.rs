//! The tables' copy in sled, which is read at start-up only.

use std::{
    collections::HashMap,
    fs::File,
    io,
    path::{Path, PathBuf},
    sync::mpsc::{self, RecvTimeoutError},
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
/// A page over a quarter of this goes to a file of its own, which sled does not sync and whose
/// failure it does not survive: so, far above any real page. Fixed for the life of a database.
const SEGMENT_BYTES: usize = 2 << 20;
/// sled's own thread, which also frees segments, runs this often.
const CLEAN_EVERY_MS: u64 = 1000;
/// Writes stop short of a full disk, where sled would need a recovery that itself takes room.
const RESERVE_BYTES: u64 = 8 << 20;
/// sled rewrites a row's neighbours with it.
const AMPLIFICATION: u64 = 4;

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
    _waker: mpsc::Sender<()>,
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

    fn check_room(&self, bytes: u64) -> io::Result<()> {
        let disk = rustix::fs::statvfs(&self.directory)?;
        let free = disk.f_bavail.saturating_mul(disk.f_frsize);
        // Some file systems report no size at all.
        if disk.f_blocks > 0 && free < RESERVE_BYTES + AMPLIFICATION * bytes {
            return Err(io::Error::new(io::ErrorKind::StorageFull, "the disk is full"));
        }
        Ok(())
    }

    /// All that is pending, and its size. One batch: a session never ends without its notices.
    fn batch(&self) -> Result<(sled::Batch, u64)> {
        let (mut batch, mut bytes) = (sled::Batch::default(), 0);
        for (key, row) in &self.pending {
            match row.as_ref().map(record::encode).transpose()? {
                Some(row) => {
                    bytes += row.len() as u64;
                    batch.insert(record::encode_key(key)?, row);
                }
                None => batch.remove(record::encode_key(key)?),
            }
        }
        Ok((batch, bytes))
    }

    fn write(&mut self, batch: sled::Batch) -> io::Result<()> {
        let open = self.open.take().map_or_else(|| Open::at(&self.directory), Ok)?;
        open.db.apply_batch(batch)?;
        open.db.flush()?;
        open.log.sync_data()?;
        self.open = Some(open);
        Ok(())
    }
}

impl Disk<Tables> for Database {
    fn collect(&mut self, tables: &mut Tables) {
        self.pending.extend(tables.changes());
    }

    fn commit(&mut self) -> io::Result<()> {
        let (batch, bytes) = self.batch().map_err(io::Error::other)?;
        self.check_room(bytes)?;
        if !self.pending.is_empty() {
            self.write(batch)?;
            self.pending = HashMap::new();
        }
        Ok(())
    }
}

impl Open {
    fn at(directory: &Path) -> io::Result<Self> {
        let path = directory.join("db");
        if let Ok(log) = File::open(&path) {
            // sled's threads hold its lock after it is dropped, for seconds on a slow disk.
            for _ in 0..500 {
                if log.try_lock().is_ok() {
                    log.unlock()?;
                    break;
                }
                thread::sleep(Duration::from_millis(20));
            }
        }
        let db = sled::Config::new()
            .path(directory)
            .segment_size(SEGMENT_BYTES)
            .cache_capacity(CACHE_BYTES)
            .flush_every_ms(Some(CLEAN_EVERY_MS))
            .open()?;
        File::open(directory)?.sync_all()?;
        Ok(Self { log: File::open(path)?, _waker: keep_waking(db.clone())?, db })
    }
}

/// After some write errors sled forgets to wake a `flush` that waits; another `flush` does.
/// This calls one each second, until the sender is dropped.
fn keep_waking(db: sled::Db) -> io::Result<mpsc::Sender<()>> {
    let (sender, stop) = mpsc::channel();
    thread::Builder::new().name("store-waker".into()).spawn(move || {
        while stop.recv_timeout(Duration::from_secs(1)) == Err(RecvTimeoutError::Timeout) {
            // The writer meets the same error, and reports it.
            let _ = db.flush();
        }
    })?;
    Ok(sender)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::sessions::tests::SmallDisk;

    /// The disk can fill between the check for room and the write.
    #[test]
    #[ignore = "needs the right to mount a tmpfs"]
    fn sled_is_opened_again_after_it_has_met_a_full_disk() {
        let batch = |keys: std::ops::Range<u32>| {
            let mut batch = sled::Batch::default();
            keys.for_each(|key| batch.insert(&key.to_be_bytes(), vec![1; 1000]));
            batch
        };
        for size in [10, 5000] {
            let disk = SmallDisk::mount();
            let (mut database, _) = Database::load(disk.path()).unwrap();
            database.write(batch(0..100)).unwrap();
            disk.fill();
            database.write(batch(100..100 + size)).unwrap_err();
            database.write(batch(100..100 + size)).unwrap_err();
            disk.make_room();
            database.write(batch(9000..9001)).unwrap();
            assert_eq!(database.open.unwrap().db.len(), 101);
        }
    }
}
