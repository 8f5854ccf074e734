//! What a back end provides: sorted tables of bytes.

use std::fs::DirBuilder;
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use async_trait::async_trait;
use chrono::NaiveDate;

use super::Update;
use super::records::{Key, Table};
use super::transaction::{Entry, Writes};
use crate::store::{Result, StoreError};

/// The storage under the directory: tables of keys and values, sorted by key.
#[async_trait]
pub trait Backend: Send + Sync {
    /// Reads the entries whose key starts with `prefix`, in key order. For counters and documents,
    /// `prefix` must be a whole key.
    async fn read(&self, table: Table, prefix: &Key) -> Result<Vec<Entry>>;

    /// Reads the entries that have one of these whole keys.
    async fn read_many(&self, table: Table, keys: Vec<Key>) -> Result<Vec<Entry>>;

    async fn is_empty(&self, table: Table) -> Result<bool>;

    async fn revision(&self) -> Result<u64>;

    /// Adds to people's access counters atomically, and skips those who are not in
    /// [`Table::People`]. The list names each person once.
    async fn count(&self, accesses: Vec<Accesses>, day: NaiveDate) -> Result<()>;

    /// Writes a document durably. `None` deletes it.
    async fn write_document(&self, key: Key, value: Option<Vec<u8>>) -> Result<()>;

    async fn begin(&self) -> Result<Update>;

    /// Waits until nothing else, on any node, can change licences or commit an import.
    async fn lock_licences(&self) -> Result<Box<dyn LicenceLock>>;
}

/// The right to write the tables of licences. Dropping it releases the lock.
#[async_trait]
pub trait LicenceLock: Send {
    /// Makes all the writes durable, or none.
    async fn commit(self: Box<Self>, writes: Writes) -> Result<()>;
}

/// A number of accesses to add to one person's counter.
pub struct Accesses {
    pub person: Key,
    pub counter: Key,
    pub count: u64,
}

/// Runs blocking work outside the async threads.
pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(unavailable)?
}

/// Creates a folder that only its owner can open.
pub fn create_private(folder: &Path) -> Result<()> {
    let created = DirBuilder::new().recursive(true).mode(0o700).create(folder);
    created.map_err(|error| failed_at(folder, &error))
}

/// Wraps an error as [`StoreError::Unavailable`].
pub fn unavailable(error: impl ToString) -> StoreError {
    StoreError::Unavailable(error.to_string())
}

/// Converts an I/O error on this path to a store error.
pub fn failed_at(path: &Path, error: &io::Error) -> StoreError {
    let cause = format!("{}: {error}", path.display());
    match error.kind() {
        io::ErrorKind::InvalidData | io::ErrorKind::UnexpectedEof => StoreError::Unreadable(cause),
        _ => StoreError::Unavailable(cause),
    }
}
