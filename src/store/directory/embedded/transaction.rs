//! An update of the embedded store: each table that changes is copied, with its changes merged in.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry as Slot;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::sync::Arc;

use tokio::sync::OwnedMutexGuard;

use super::generation::{Generation, pending_path, table_path};
use super::sorted::{SortedFile, Writer};
use super::state::State;
use crate::store::Result;
use crate::store::directory::backend::failed_at;
use crate::store::directory::frame;
use crate::store::directory::records::{Key, Table};
use crate::store::directory::transaction::{Scan, Transaction};

/// A transaction that writes new table files, and switches to them at the commit.
pub struct Rewrite {
    state: Arc<State>,
    revision: u64,
    tables: BTreeMap<Table, Merge>,
    pending: Option<BufWriter<File>>,
    pending_path: PathBuf,
    _turn: OwnedMutexGuard<()>,
}

struct Merge {
    old: std::iter::Peekable<Scan>,
    new: Writer,
}

impl Rewrite {
    pub fn new(state: Arc<State>, turn: OwnedMutexGuard<()>) -> Self {
        let revision = state.current.load().revision + 1;
        let pending_path = pending_path(&state.folder, revision);
        Self { state, revision, tables: BTreeMap::new(), pending: None, pending_path, _turn: turn }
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
        self.state.scan(table, prefix)
    }

    fn write(&mut self, table: Table, key: &Key, value: &[u8]) -> Result<()> {
        if table.is_live() {
            let written = self.write_pending(table, key, value);
            return written.map_err(|error| failed_at(&self.pending_path, &error));
        }
        let merge = match self.tables.entry(table) {
            Slot::Occupied(merge) => merge.into_mut(),
            Slot::Vacant(slot) => slot.insert(Merge {
                old: self.state.scan(table, &Key::default()).peekable(),
                new: Writer::create(table_path(&self.state.folder, table, self.revision))?,
            }),
        };
        merge.write(key, value)
    }

    fn commit(mut self: Box<Self>) -> Result<()> {
        let mut next = Generation::clone(&self.state.current.load());
        next.revision = self.revision;
        for (table, merge) in std::mem::take(&mut self.tables) {
            next.tables.insert(table, (self.revision, Arc::new(merge.finish()?)));
        }
        if let Some(mut out) = self.pending.take() {
            let synced = out.flush().and_then(|()| out.get_ref().sync_all());
            synced.map_err(|error| failed_at(&self.pending_path, &error))?;
        }
        next.publish(&self.state.folder)?;
        self.state.current.store(Arc::new(next));
        // The update is already committed, so only log this. The next update tries again first.
        if let Err(error) = self.state.finish_commit() {
            tracing::warn!(%error, "the directory was updated, but not tidied");
        }
        Ok(())
    }
}

impl Drop for Rewrite {
    fn drop(&mut self) {
        // Nothing reads an abandoned file, and the next update or start sweeps again.
        let current = self.state.current.load();
        if current.revision != self.revision {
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
