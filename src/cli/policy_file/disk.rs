//! The files of `policies/`: their lock, and writes that are all or nothing.

use std::{
    fs::{self, File, Permissions},
    io::{self, Write},
    os::unix::fs::PermissionsExt,
    path::Path,
};

use anyhow::{Context, Result};
use tempfile::NamedTempFile;

use crate::{config::Settings, pki};

/// The extensions of the files that a command may write beside a policy, under the same name.
pub(super) const COMPANIONS: [&str; 6] =
    ["xml", "pem", "tls.pem", "authority.pem", "member.json", "secret"];

/// Makes other commands wait, so that two changes cannot each pass a check and conflict together.
pub fn lock(settings: &Settings) -> Result<File> {
    let folder = settings.policies_dir();
    let lock = || {
        fs::create_dir_all(&folder)?;
        File::open(&folder).and_then(|file| file.lock().map(|()| file))
    };
    lock().with_context(|| format!("cannot open {}", folder.display()))
}

/// Writes a new file. It never replaces an existing one.
pub(super) fn create(path: &Path, content: &[u8], mode: u32) -> Result<()> {
    let write = || {
        prepare(path, content, Permissions::from_mode(mode))?.persist_noclobber(path)?;
        File::open(folder_of(path))?.sync_all()
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

/// Replaces a file, or the target of a link, and keeps its mode, since a policy may hold a secret.
pub fn replace(path: &Path, content: &[u8]) -> Result<()> {
    let Ok(target) = path.canonicalize() else { return create(path, content, 0o644) };
    let write = || {
        prepare(&target, content, target.metadata()?.permissions())?.persist(&target)?;
        File::open(folder_of(&target))?.sync_all()
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

fn prepare(path: &Path, content: &[u8], permissions: Permissions) -> io::Result<NamedTempFile> {
    let mut file = NamedTempFile::new_in(folder_of(path))?;
    file.write_all(content)?;
    file.as_file().set_permissions(permissions)?;
    pki::give_to_folder_owner(file.as_file(), folder_of(path))?;
    file.as_file().sync_all()?;
    Ok(file)
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(Path::new("."))
}
