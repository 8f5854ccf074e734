//! What a back end provides: sorted tables of bytes.

use std::fs::DirBuilder;
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use async_trait::async_trait;
use chrono::NaiveDate;

use super::Update;
use super::records::{Key, Table};
use crate::store::{Result, StoreError};

pub type Entry = (Key, Vec<u8>);
pub type Scan = Box<dyn Iterator<Item = Result<Entry>> + Send>;

#[async_trait]
pub trait Backend: Send + Sync {
    /// The entries whose key starts with `prefix`, in key order. For a live table, a whole key.
    async fn read(&self, table: Table, prefix: &Key) -> Result<Vec<Entry>>;

    async fn revision(&self) -> Result<u64>;

    /// Atomic, and skips people who are not in [`Table::People`]. Nobody is listed twice.
    async fn count(&self, accesses: Vec<Accesses>, day: NaiveDate) -> Result<()>;

    /// Durable when it returns. `None` deletes.
    async fn write_document(&self, key: Key, value: Option<Vec<u8>>) -> Result<()>;

    async fn begin(&self) -> Result<Update>;
}

/// The blocking side of an [`Update`].
pub trait Transaction: Send {
    /// In key order, as things stood before this transaction.
    fn scan(&self, table: Table, prefix: &Key) -> Scan;

    /// An empty value deletes. A key comes once at most, and in order unless the table is live.
    fn write(&mut self, table: Table, key: &Key, value: &[u8]) -> Result<()>;

    fn commit(self: Box<Self>) -> Result<()>;
}

pub struct Accesses {
    pub person: Key,
    pub counter: Key,
    pub count: u64,
}

pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(unavailable)?
}

pub fn create_private(folder: &Path) -> Result<()> {
    let created = DirBuilder::new().recursive(true).mode(0o700).create(folder);
    created.map_err(|error| failed_at(folder, &error))
}

pub fn unavailable(error: impl ToString) -> StoreError {
    StoreError::Unavailable(error.to_string())
}

pub fn failed_at(path: &Path, error: &io::Error) -> StoreError {
    let cause = format!("{}: {error}", path.display());
    match error.kind() {
        io::ErrorKind::InvalidData | io::ErrorKind::UnexpectedEof => StoreError::Unreadable(cause),
        _ => StoreError::Unavailable(cause),
    }
}
