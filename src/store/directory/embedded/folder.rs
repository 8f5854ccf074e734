//! Syncing and listing a folder.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use crate::store::Result;
use crate::store::directory::backend::failed_at;

/// Syncs a folder, so that added, renamed and removed files survive a power cut.
pub fn sync(folder: &Path) -> Result<()> {
    File::open(folder).and_then(|folder| folder.sync_all()).map_err(|e| failed_at(folder, &e))
}

/// Lists the files that have one of these extensions.
pub fn files_ending_in(folder: &Path, extensions: &[&str]) -> Result<Vec<PathBuf>> {
    let list =
        || fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>();
    let mut paths = list().map_err(|error| failed_at(folder, &error))?;
    paths.retain(|path| {
        path.extension().is_some_and(|end| extensions.iter().any(|wanted| end == *wanted))
    });
    Ok(paths)
}
