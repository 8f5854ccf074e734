//! An update of the embedded store: each table that changes is copied, with its changes merged in.
//!
//! Copying takes time, and single changes of licences must not wait for it. So the update's own
//! changes of licences go to the next journal, unless they are many. After the commit, that journal
//! is merged into the files without the licence lock.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry as Slot;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::sync::Arc;

use tokio::sync::OwnedMutexGuard;

use super::folder::sync;
use super::generation::{Generation, journal_path, pending_path, table_path};
use super::journal::Journal;
use super::sorted::{SortedFile, Writer};
use super::state::State;
use crate::store::Result;
use crate::store::directory::backend::{failed_at, unavailable};
use crate::store::directory::frame;
use crate::store::directory::records::{Key, Table};
use crate::store::directory::transaction::{Entry, Scan, Transaction, Writes};

/// The most changes of licences that an update sends to the journal.
const MAX_JOURNAL_BYTES: usize = 16 << 20;

/// A transaction that writes new table files, and switches to them at the commit.
pub struct Rewrite {
    state: Arc<State>,
    /// What the update reads.
    base: Generation,
    /// What the commit puts in force.
    next: Generation,
    merges: BTreeMap<Table, Merge>,
    licences: LicenceChanges,
    licence_lock: Option<OwnedMutexGuard<Journal>>,
    pending: Option<BufWriter<File>>,
    pending_path: PathBuf,
    turn: Arc<OwnedMutexGuard<()>>,
}

/// Where the update's changes of licences go.
enum LicenceChanges {
    ToJournal {
        writes: Writes,
        bytes: usize,
    },
    /// The new files also take in the journal, as `base` has it.
    ToFiles,
}

struct Merge {
    old: std::iter::Peekable<Scan>,
    new: Writer,
}

impl Rewrite {
    pub fn new(state: Arc<State>, turn: Arc<OwnedMutexGuard<()>>) -> Self {
        let base = Generation::clone(&state.current.load());
        let revision = base.revision + 1;
        Self {
            next: Generation { revision, tables: base.tables.clone(), recent: Arc::default() },
            merges: BTreeMap::new(),
            licences: LicenceChanges::ToJournal { writes: Writes::new(), bytes: 0 },
            licence_lock: None,
            pending: None,
            pending_path: pending_path(&state.folder, revision),
            state,
            base,
            turn,
        }
    }

    fn merge(&mut self, table: Table) -> Result<&mut Merge> {
        let revision = self.next.revision;
        if self.next.tables.get(&table).is_some_and(|(written_by, _)| *written_by == revision) {
            return Err(unavailable(format!("the table {} is already closed", table.name())));
        }
        Ok(match self.merges.entry(table) {
            Slot::Occupied(merge) => merge.into_mut(),
            Slot::Vacant(slot) => slot.insert(Merge {
                old: self.base.scan(table, &Key::default()).peekable(),
                new: Writer::create(table_path(&self.state.folder, table, revision))?,
            }),
        })
    }

    fn send_licences_to_files(&mut self) -> Result<()> {
        let earlier = std::mem::replace(&mut self.licences, LicenceChanges::ToFiles);
        let LicenceChanges::ToJournal { writes, .. } = earlier else { return Ok(()) };
        self.freeze()?;
        let in_journal = self.base.recent.clone();
        in_journal.read().keys().try_for_each(|(table, _)| self.merge(*table).map(drop))?;
        writes.iter().try_for_each(|((table, key), value)| self.merge(*table)?.write(key, value))
    }

    /// Commits, and returns whether the new journal holds any change.
    fn publish(&mut self) -> Result<bool> {
        if let Some(mut out) = self.pending.take() {
            let synced = out.flush().and_then(|()| out.get_ref().sync_all());
            synced.map_err(|error| failed_at(&self.pending_path, &error))?;
        }
        let mut lock = self.close_files_and_lock()?;
        let mut recent = self.state.current.load().recent.read().clone();
        match &mut self.licences {
            LicenceChanges::ToJournal { writes, .. } => recent.append(writes),
            LicenceChanges::ToFiles => {
                let merged = self.base.recent.read();
                recent.retain(|place, value| merged.get(place) != Some(value));
            }
        }
        let (folder, has_changes) = (&self.state.folder, !recent.is_empty());
        let journal = Journal::create(journal_path(folder, self.next.revision), &recent)?;
        *self.next.recent.write() = recent;
        self.next.publish(folder)?;
        self.state.current.store(Arc::new(self.next.clone()));
        *lock = journal;
        // The manifest must be on disk before a change is acknowledged in its journal.
        let synced = sync(folder);
        drop(lock);
        // The update is already committed, so only log this. The next update tries again first.
        if let Err(error) = synced.and_then(|()| self.state.finish_commit()) {
            tracing::warn!(%error, "the directory was updated, but not tidied");
            return Ok(false);
        }
        Ok(has_changes)
    }

    fn close_files_and_lock(&mut self) -> Result<OwnedMutexGuard<Journal>> {
        for (table, merge) in std::mem::take(&mut self.merges) {
            self.next.tables.insert(table, (self.next.revision, Arc::new(merge.finish()?)));
        }
        let wait = || self.state.journal.clone().blocking_lock_owned();
        Ok(self.licence_lock.take().unwrap_or_else(wait))
    }

    fn write_pending(&mut self, table: Table, key: &Key, value: &[u8]) -> std::io::Result<()> {
        let out = match &mut self.pending {
            Some(out) => out,
            none => none.insert(BufWriter::new(File::create(&self.pending_path)?)),
        };
        frame::write_tagged(out, table, key, value)
    }
}

impl Transaction for Rewrite {
    fn scan(&self, table: Table, prefix: &Key) -> Scan {
        self.state.scan(&self.base, table, prefix)
    }

    fn read_many(&self, table: Table, keys: &[Key]) -> Result<Vec<Entry>> {
        self.base.read_many(table, keys)
    }

    fn freeze(&mut self) -> Result<()> {
        self.base = self.base.frozen();
        Ok(())
    }

    fn lock_licences(&mut self) -> Result<()> {
        self.licence_lock = Some(self.close_files_and_lock()?);
        Ok(())
    }

    fn write(&mut self, table: Table, key: &Key, value: &[u8]) -> Result<()> {
        if table.is_live() {
            let written = self.write_pending(table, key, value);
            return written.map_err(|error| failed_at(&self.pending_path, &error));
        }
        match &mut self.licences {
            LicenceChanges::ToJournal { writes, bytes } if table.holds_licences() => {
                writes.insert((table, key.clone()), value.to_vec());
                *bytes += key.as_bytes().len() + value.len();
                if *bytes > MAX_JOURNAL_BYTES { self.send_licences_to_files() } else { Ok(()) }
            }
            _ => self.merge(table)?.write(key, value),
        }
    }

    fn commit(mut self: Box<Self>) -> Result<()> {
        // The update is already committed, so only log this. The next one tries again.
        if self.publish()?
            && let Err(error) = self.tidy()
        {
            tracing::warn!(%error, "the directory was updated, but its journal was not merged");
        }
        Ok(())
    }

    /// Merges the journal into the files, which also erases the people that it takes out of them.
    fn tidy(mut self: Box<Self>) -> Result<()> {
        self.licence_lock = None;
        if self.state.current.load().recent.read().is_empty() {
            return Ok(());
        }
        let mut merging = Self::new(self.state.clone(), self.turn.clone());
        merging.send_licences_to_files().and_then(|()| merging.publish()).map(drop)
    }
}

impl Drop for Rewrite {
    fn drop(&mut self) {
        // Nothing reads an abandoned file, and the next update or start sweeps again.
        let current = self.state.current.load();
        if current.revision < self.next.revision {
            let _ = current.sweep(&self.state.folder);
        }
    }
}

impl Merge {
    fn write(&mut self, key: &Key, value: &[u8]) -> Result<()> {
        while let Some(entry) = self.old.next_if(|old| !matches!(old, Ok((old, _)) if old > key)) {
            let (old, kept) = entry?;
            if old != *key {
                self.new.push(&old, &kept)?;
            }
        }
        if value.is_empty() { Ok(()) } else { self.new.push(key, value) }
    }

    fn finish(mut self) -> Result<SortedFile> {
        for entry in self.old {
            let (key, value) = entry?;
            self.new.push(&key, &value)?;
        }
        self.new.finish()
    }
}
