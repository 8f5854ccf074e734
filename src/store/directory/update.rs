//! Changes the directory in one transaction, for imports and restores.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::records::{Counter, Key, Record, Table, decode, encode};
use super::transaction::{Transaction, decoded};
use crate::store::Result;

/// An all-or-nothing change, and the only one under way. Dropped, it changes nothing.
///
/// Its methods block, so they belong on a blocking thread. Reads see the directory as it was
/// before. Each table is written in key order, and each key once at most.
///
/// Subscriptions and assignments go on changing until [`Update::lock_licences`], so they are read
/// and written after it, and last.
pub struct Update {
    pub(super) transaction: Box<dyn Transaction>,
    scratch: PathBuf,
    dry_run: bool,
    written: bool,
}

/// What an update did to one record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    Added,
    Changed,
    Unchanged,
    Removed,
}

impl Update {
    pub(super) fn new(transaction: impl Transaction + 'static, scratch: &Path) -> Self {
        let (transaction, scratch) = (Box::new(transaction), scratch.to_owned());
        Self { transaction, scratch, dry_run: false, written: false }
    }

    /// From now on, writes are compared and then discarded.
    pub fn discard_writes(&mut self) {
        self.dry_run = true;
    }

    /// A private folder on the data's disk, for unnamed temporary files.
    pub fn scratch(&self) -> &Path {
        &self.scratch
    }

    /// The records whose key starts with these texts, in key order.
    pub fn scan<R: Record>(
        &self,
        prefix: &[&str],
    ) -> impl Iterator<Item = Result<(Key, R)>> + use<R> {
        let entries = self.transaction.scan(R::TABLE, &Key::of(prefix));
        entries.map(|entry| entry.and_then(|(key, value)| Ok((key, decode(&value)?))))
    }

    /// The records that have one of these keys.
    pub fn get_many<R: Record>(&self, keys: &[Key]) -> Result<BTreeMap<Key, R>> {
        if keys.is_empty() {
            return Ok(BTreeMap::new());
        }
        decoded(self.transaction.read_many(R::TABLE, keys)?)
    }

    /// Makes single changes of licences wait until this update ends. A dry run makes none wait.
    pub fn lock_licences(&mut self) -> Result<()> {
        if self.dry_run { Ok(()) } else { self.transaction.lock_licences() }
    }

    /// Writes `new`, or deletes the record, unless it equals `old`. Returns `None` if both are
    /// absent.
    pub fn replace<R: Record>(
        &mut self,
        key: &Key,
        old: Option<&R>,
        new: Option<&R>,
    ) -> Result<Option<Change>> {
        let change = match (old, new) {
            (None, None) => return Ok(None),
            _ if old == new => return Ok(Some(Change::Unchanged)),
            (None, _) => Change::Added,
            (_, None) => Change::Removed,
            _ => Change::Changed,
        };
        self.set(key, new)?;
        Ok(Some(change))
    }

    /// Writes a record. `None` deletes it.
    pub fn set<R: Record>(&mut self, key: &Key, record: Option<&R>) -> Result<()> {
        self.write(R::TABLE, key, &record.map(encode).transpose()?.unwrap_or_default())
    }

    /// Writes a record that is already encoded. An empty value deletes it.
    pub fn write(&mut self, table: Table, key: &Key, value: &[u8]) -> Result<()> {
        if self.dry_run {
            return Ok(());
        }
        self.written = true;
        self.transaction.write(table, key, value)
    }

    /// Forgets a person's accesses. People may come in any order.
    pub fn erase_counter(&mut self, person: &Key) -> Result<()> {
        self.set::<Counter>(&person.counter(), None)
    }

    /// Applies the update durably. The revision changes if anything was written.
    pub fn commit(self) -> Result<()> {
        match (self.written, self.dry_run) {
            (true, _) => self.transaction.commit(),
            (false, false) => self.transaction.tidy(),
            (false, true) => Ok(()),
        }
    }
}
