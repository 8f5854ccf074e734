//! Small functions that `backup` and `restore` share.

use std::{fmt, fs::File, path::Path};

/// Tells whether anything is at this path, even a broken symbolic link.
pub fn exists(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

/// Flushes a folder's entries to disk.
pub fn sync(folder: &Path) -> std::io::Result<()> {
    File::open(folder)?.sync_all()
}

/// Writes one line for each warning.
pub fn write_warnings(f: &mut fmt::Formatter<'_>, warnings: &[String]) -> fmt::Result {
    warnings.iter().try_for_each(|warning| writeln!(f, "warning: {warning}"))
}
