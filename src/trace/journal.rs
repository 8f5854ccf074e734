//! Writing the files: chaining, checkpoints, rotation and retention.

use std::{
    collections::VecDeque,
    fs::{self, DirBuilder, File, TryLockError},
    io::{self, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use chrono::{NaiveDate, NaiveTime, TimeDelta};

use super::{
    Event, Record, TraceError, VERSION, at,
    files::{self, TraceFile},
    head::Head,
    line::Reason,
    recovery,
};
use crate::{
    model::Time,
    pki::{self, Keys},
    store::ProcessLock,
};

const CHECKPOINT_EVERY: TimeDelta = TimeDelta::minutes(1);

/// How long trace files are kept, and how large they may grow.
#[derive(Clone, Copy, Debug)]
pub struct Retention {
    /// A file is deleted this long after the end of its day.
    pub keep: Duration,
    /// A file is closed daily, or once it has this size.
    pub max_file_bytes: u64,
}

/// The writer of the trace files. A method that fails may be called again: nothing is lost or
/// written twice.
pub struct Journal {
    pub keys: Arc<Keys>,
    folder: PathBuf,
    retention: Retention,
    current: TraceFile,
    pub(super) file: File,
    /// Lines that are in the hash chain but not yet written to the file.
    unwritten: Vec<u8>,
    /// The head, including the unwritten lines.
    head: Head,
    /// The head that `head.json` holds.
    synced: Option<Head>,
    /// When the oldest line that no checkpoint covers was written.
    unsigned_since: Option<Time>,
    _lock: ProcessLock,
}

impl Journal {
    /// Opens the trace and starts a new file.
    pub fn open(
        data_dir: &Path,
        retention: Retention,
        keys: Arc<Keys>,
        now: Time,
    ) -> Result<Self, TraceError> {
        let folder = files::folder(data_dir);
        let lock = lock(&folder)?;
        let (head, reason) = recovery::resume(&folder, keys.secret())?;
        let highest = files::list(&folder)?.last().map_or(0, |file| file.number).max(head.file);
        let (current, file) = create(&folder, highest, now.date_naive())?;
        let mut journal = Self {
            head: Head { file: current.number, length: 0, ..head },
            keys,
            folder,
            retention,
            current,
            file,
            unwritten: Vec::new(),
            synced: None,
            unsigned_since: None,
            _lock: lock,
        };
        journal.checkpoint(reason, now)?;
        journal.sync()?;
        journal.prune(now);
        Ok(journal)
    }

    /// Appends the events without syncing. Those that could not be taken stay in `events`.
    pub fn write(
        &mut self,
        events: &mut VecDeque<(Time, Event)>,
        now: Time,
    ) -> Result<(), TraceError> {
        self.write_unwritten()?;
        loop {
            let time = events.front().map_or(now, |(time, _)| now.max(*time));
            let is_full = !events.is_empty() && self.head.length >= self.retention.max_file_bytes;
            if is_full || time.date_naive() != self.current.day {
                self.rotate(time)?;
            }
            let Some((time, event)) = events.pop_front() else { break };
            let event = event.sealed(self.keys.secret());
            self.chain(&Record { v: VERSION, seq: self.head.last.next_seq(), time, event })?;
            self.unsigned_since.get_or_insert(now);
        }
        if self.unsigned_since.is_some_and(|since| (now - since).abs() >= CHECKPOINT_EVERY) {
            self.checkpoint(Reason::Periodic, now)?;
        }
        self.write_unwritten()
    }

    /// Syncs the file to disk, then updates `head.json`.
    pub fn sync(&mut self) -> Result<(), TraceError> {
        if self.synced.as_ref() != Some(&self.head) {
            self.write_unwritten()?;
            self.file.sync_data().map_err(at(&self.current.path))?;
            // Also syncs the folder, and so the name of a new file.
            self.head.write(&self.folder, self.keys.secret())?;
            self.synced = Some(self.head.clone());
        }
        Ok(())
    }

    /// Signs the last events and marks the trace as closed.
    pub fn close(mut self, now: Time) -> Result<(), TraceError> {
        self.checkpoint(Reason::Stop, now)?;
        self.head.closed = true;
        self.sync()
    }

    fn rotate(&mut self, now: Time) -> Result<(), TraceError> {
        if self.unsigned_since.is_some() {
            self.checkpoint(Reason::Periodic, now)?;
        }
        self.sync()?;
        (self.current, self.file) = create(&self.folder, self.current.number, now.date_naive())?;
        (self.head.file, self.head.length) = (self.current.number, 0);
        self.checkpoint(Reason::Rotation, now)?;
        self.prune(now);
        Ok(())
    }

    /// Deletes expired files. A failure does not stop sign-ons.
    fn prune(&mut self, now: Time) {
        if let Err(error) = self.delete_expired(now) {
            tracing::warn!(%error, "cannot delete expired traces");
        }
    }

    fn delete_expired(&mut self, now: Time) -> Result<(), TraceError> {
        let is_expired = |file: &TraceFile| {
            let age = now - file.day.and_time(NaiveTime::MIN).and_utc() - TimeDelta::days(1);
            file.number < self.current.number
                && age.to_std().is_ok_and(|age| age >= self.retention.keep)
        };
        let expired: Vec<_> =
            files::list(&self.folder)?.into_iter().take_while(is_expired).collect();
        let Some(last) = expired.last() else { return Ok(()) };
        // Write the head first, or a crash would look as if someone had removed a file.
        self.head.oldest_file = self.head.oldest_file.max(last.number + 1);
        self.sync()?;
        expired.iter().try_for_each(|file| fs::remove_file(&file.path).map_err(at(&file.path)))
    }

    fn checkpoint(&mut self, reason: Reason, now: Time) -> Result<(), TraceError> {
        let checkpoint = self.head.last.checkpoint(reason, now, self.keys.signing());
        self.chain(&checkpoint.map_err(at(&self.current.path))?)?;
        self.unsigned_since = None;
        Ok(())
    }

    fn chain(&mut self, line: &impl serde::Serialize) -> Result<(), TraceError> {
        let before = self.unwritten.len();
        self.head.last.extend(line, &mut self.unwritten).map_err(at(&self.current.path))?;
        self.head.length += (self.unwritten.len() - before) as u64;
        Ok(())
    }

    /// Unlike `write_all`, remembers how far it got on a disk that fills up.
    fn write_unwritten(&mut self) -> Result<(), TraceError> {
        while !self.unwritten.is_empty() {
            match self.file.write(&self.unwritten) {
                Ok(0) => return Err(at(&self.current.path)(io::ErrorKind::WriteZero)),
                Ok(written) => drop(self.unwritten.drain(..written)),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(at(&self.current.path)(error)),
            }
        }
        Ok(())
    }
}

fn lock(folder: &Path) -> Result<ProcessLock, TraceError> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder).map_err(at(folder))?;
    ProcessLock::take(File::open(folder).map_err(at(folder))?).map_err(|error| match error {
        TryLockError::WouldBlock => TraceError::InUse(folder.into()),
        TryLockError::Error(error) => at(folder)(error),
    })
}

fn create(folder: &Path, after: u64, day: NaiveDate) -> Result<(TraceFile, File), TraceError> {
    let next = TraceFile::new(folder, after.saturating_add(1), day);
    let file = File::options().append(true).create_new(true).mode(0o600).open(&next.path);
    let file = file.map_err(at(&next.path))?;
    pki::give_to_folder_owner(&file, folder).map_err(at(&next.path))?;
    Ok((next, file))
}
