//! The two stores, [`Sessions`] and [`Directory`], and their back ends.

pub mod directory;
#[cfg(test)]
pub mod faults;
mod lock;
pub mod sessions;
mod sled_db;

pub use directory::Directory;
pub use lock::ProcessLock;
pub use sessions::Sessions;

/// The result of a store operation.
pub type Result<T> = std::result::Result<T, StoreError>;

/// Why a store operation failed. A sign-on that meets any of these is refused.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("the store is unavailable: {0}")]
    Unavailable(String),
    #[error("a stored record cannot be read: {0}")]
    Unreadable(String),
    #[error("the store is in use by another process")]
    Locked,
    #[error("the store holds its limit of {0}")]
    Full(&'static str),
}
