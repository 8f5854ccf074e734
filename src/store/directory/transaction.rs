//! What a back end provides to read and write its tables during an update.

use std::collections::BTreeMap;

use super::records::{Key, Record, Table, decode};
use crate::store::Result;

/// A key and its stored value.
pub type Entry = (Key, Vec<u8>);

/// New values for some keys. An empty value deletes its key.
pub type Writes = BTreeMap<(Table, Key), Vec<u8>>;

/// An iterator over entries in key order.
pub type Scan = Box<dyn Iterator<Item = Result<Entry>> + Send>;

/// The blocking side of an [`Update`].
pub trait Transaction: Send {
    /// Iterates over a table in key order, as it was before this transaction.
    fn scan(&self, table: Table, prefix: &Key) -> Scan;

    /// Reads the entries that have one of these whole keys, as they were before this transaction.
    fn read_many(&self, table: Table, keys: &[Key]) -> Result<Vec<Entry>>;

    /// Makes all later reads see one same moment, while licences go on changing. Nothing may be
    /// written afterwards.
    fn freeze(&mut self) -> Result<()>;

    /// Stores what has been written so far, without committing it, then takes the licence lock.
    /// The tables that have been written are not read or written again.
    fn lock_licences(&mut self) -> Result<()>;

    /// Writes an entry, or deletes it if the value is empty. Each key comes at most once, and in
    /// order except for counters and documents.
    fn write(&mut self, table: Table, key: &Key, value: &[u8]) -> Result<()>;

    fn commit(self: Box<Self>) -> Result<()>;

    /// Ends a transaction that wrote nothing, and finishes what an earlier one left undone.
    fn tidy(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

/// Decodes entries into any collection of keys and records.
pub fn decoded<R: Record, C: FromIterator<(Key, R)>>(entries: Vec<Entry>) -> Result<C> {
    entries.into_iter().map(|(key, value)| Ok((key, decode(&value)?))).collect()
}
