//! What a back end provides to read and write its tables during an update.

use super::records::{Key, Table};
use crate::store::Result;

pub type Entry = (Key, Vec<u8>);

pub type Scan = Box<dyn Iterator<Item = Result<Entry>> + Send>;

/// The blocking side of an [`Update`].
pub trait Transaction: Send {
    /// In key order, as things stood before this transaction.
    fn scan(&self, table: Table, prefix: &Key) -> Scan;

    /// An empty value deletes. A key comes once at most, and in order unless the table is live.
    fn write(&mut self, table: Table, key: &Key, value: &[u8]) -> Result<()>;

    fn commit(self: Box<Self>) -> Result<()>;
}
