//! Opens a sled database, and protects it from a full disk and from its own lock.
//!
//! The embedded session store and the embedded directory's counters both use sled through this.

use std::{
    fs::File,
    io,
    path::{Path, PathBuf},
    sync::mpsc::{self, RecvTimeoutError},
    thread,
    time::Duration,
};

/// Writes stop before the disk is full, because sled's recovery would itself need free space.
const RESERVE_BYTES: u64 = 8 << 20;
const LOCK_ATTEMPTS: u32 = 500;
const LOCK_RETRY_DELAY: Duration = Duration::from_millis(20);

/// A sled database that is opened at its first use, and again after any error.
pub struct SledDb {
    folder: PathBuf,
    options: Options,
    /// `None` after an error: sled then refuses everything until it is opened again.
    open: Option<Open>,
}

/// What differs between the users of sled.
pub struct Options {
    /// Builds the settings for each opening, because a `sled::Config` remembers past errors.
    pub config: fn() -> sled::Config,
    /// Whether to run the thread of [`keep_waking`]. It delays the flush that sled makes when it
    /// is dropped, so it suits only a user that calls [`SledDb::sync`] after each write.
    pub wake_flushes: bool,
}

struct Open {
    db: sled::Db,
    log: File,
    _waker: Option<mpsc::Sender<()>>,
}

impl SledDb {
    /// Describes the database in `folder`, without opening it yet.
    pub fn new(folder: PathBuf, options: Options) -> Self {
        Self { folder, options, open: None }
    }

    /// The folder that holds the database.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Runs `work` on the database. If it fails, the next call opens the database again.
    pub fn with<T>(&mut self, work: impl FnOnce(&sled::Db) -> sled::Result<T>) -> sled::Result<T> {
        self.with_open(|open| work(&open.db))
    }

    /// Makes earlier writes durable. On Linux, sled's own `flush` does not survive a power cut.
    pub fn sync(&mut self) -> sled::Result<()> {
        self.with_open(|open| {
            open.db.flush()?;
            Ok(open.log.sync_data()?)
        })
    }

    /// Fails unless the disk can take this many more bytes and still keep its reserve.
    pub fn check_room(&self, bytes: u64) -> io::Result<()> {
        let disk = rustix::fs::statvfs(&self.folder)?;
        let free = disk.f_bavail.saturating_mul(disk.f_frsize);
        // Some file systems report no size at all.
        if disk.f_blocks > 0 && free < RESERVE_BYTES + bytes {
            return Err(io::Error::new(io::ErrorKind::StorageFull, "the disk is full"));
        }
        Ok(())
    }

    fn with_open<T>(&mut self, work: impl FnOnce(&Open) -> sled::Result<T>) -> sled::Result<T> {
        let open = self.open.take().map_or_else(|| self.connect(), Ok)?;
        let result = work(&open)?;
        self.open = Some(open);
        Ok(result)
    }

    fn connect(&self) -> sled::Result<Open> {
        let log = self.folder.join("db");
        wait_for_lock(&log)?;
        let db = (self.options.config)().path(&self.folder).open()?;
        File::open(&self.folder)?.sync_all()?;
        let waker = self.options.wake_flushes.then(|| keep_waking(db.clone())).transpose()?;
        Ok(Open { db, log: File::open(log)?, _waker: waker })
    }
}

/// Whether sled could not be opened because its lock was still held after the wait.
pub fn is_locked(error: &sled::Error) -> bool {
    error.to_string().contains("could not acquire lock")
}

/// Waits for sled's threads, which hold its lock after it is dropped, for seconds on a slow disk.
fn wait_for_lock(log: &Path) -> io::Result<()> {
    let Ok(log) = File::open(log) else { return Ok(()) };
    for _ in 0..LOCK_ATTEMPTS {
        if log.try_lock().is_ok() {
            return log.unlock();
        }
        thread::sleep(LOCK_RETRY_DELAY);
    }
    Ok(())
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
