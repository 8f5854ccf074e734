//! What a back end provides to read and write its tables during an update.

use super::records::{Key, Table};
use crate::store::Result;

/// A key and its stored value.
pub type Entry = (Key, Vec<u8>);

/// An iterator over entries in key order.
pub type Scan = Box<dyn Iterator<Item = Result<Entry>> + Send>;

/// The blocking side of an [`Update`].
pub trait Transaction: Send {
    /// Iterates over a table in key order, as it was before this transaction.
    fn scan(&self, table: Table, prefix: &Key) -> Scan;

    /// Writes an entry, or deletes it if the value is empty. Each key comes at most once, and in
    /// order except for counters and documents.
    fn write(&mut self, table: Table, key: &Key, value: &[u8]) -> Result<()>;

    fn commit(self: Box<Self>) -> Result<()>;
}
