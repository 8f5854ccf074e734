//! Keeps other processes out of a folder of data.

use std::fs::{File, TryLockError};
use std::path::Path;

use super::{Result, StoreError};

/// An exclusive file lock, held until it is dropped or the process ends.
pub struct ProcessLock(File);

impl ProcessLock {
    /// Locks a file or an open folder, without waiting.
    pub fn take(file: File) -> std::result::Result<Self, TryLockError> {
        file.try_lock().map(|()| Self(file))
    }

    /// Takes the `lock` file of an embedded store.
    pub(super) fn of_store(folder: &Path) -> Result<Self> {
        let path = folder.join("lock");
        let taken = File::create(&path).map_err(TryLockError::Error).and_then(Self::take);
        taken.map_err(|error| match error {
            TryLockError::WouldBlock => StoreError::Locked,
            TryLockError::Error(error) => {
                StoreError::Unavailable(format!("{}: {error}", path.display()))
            }
        })
    }
}

impl Drop for ProcessLock {
    /// Unlocks explicitly, because a child process shares the descriptor between fork and exec.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_released_although_its_descriptor_is_still_shared() {
        let folder = tempfile::tempdir().unwrap();
        let lock = ProcessLock::of_store(folder.path()).unwrap();
        let _inherited = lock.0.try_clone().unwrap();
        assert!(matches!(ProcessLock::of_store(folder.path()), Err(StoreError::Locked)));
        drop(lock);
        assert!(ProcessLock::of_store(folder.path()).is_ok());
    }
}
