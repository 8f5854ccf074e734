//! The files of `certs/`: their names, their lock, and writes that are all or nothing.

use std::{
    fs::{self, File, Permissions},
    io::{self, Write},
    os::unix::fs::{MetadataExt, PermissionsExt, fchown},
    path::{Path, PathBuf},
};

use super::Error;

pub const FORMAT: &str = "format";
pub const SECRET: &str = "secret";
pub const CURRENT: &str = "signing.pem";
pub const NEXT: &str = "signing.next.pem";
pub const PREVIOUS: &str = "signing.previous.pem";
pub const RETIRED: &str = "signing.retired.pem";
pub const HISTORY: &str = "signing.history.crt";
pub const AUTHORITY: &str = "authority.crt";
pub const AUTHORITY_KEY: &str = "authority.key";
pub const REVOCATIONS: &str = "authority.crl";
pub const ISSUED: &str = "issued";
pub const TRUSTED: &str = "trusted";

const VERSION: u32 = 1;

/// The `certs/` folder, locked while this value lives, so that a reload never sees half of a
/// change.
pub struct Folder {
    path: PathBuf,
    _lock: File,
}

/// Replaces a file that only its owner may read. After a crash it is the old one or the new one.
pub fn write_private(path: &Path, content: &[u8]) -> io::Result<()> {
    write(path, content, 0o600)
}

/// Gives a file to the owner of its folder, so that the service can read what an administrator
/// writes under sudo.
pub fn give_to_folder_owner(file: &File, folder: &Path) -> io::Result<()> {
    let owner = folder.metadata()?;
    if rustix::process::geteuid().is_root() && owner.uid() != 0 {
        // Some file systems have no owners, so a failure is ignored.
        let _ = fchown(file, Some(owner.uid()), Some(owner.gid()));
    }
    Ok(())
}

impl Folder {
    /// Locks the folder for reading.
    pub fn to_read(path: &Path) -> Result<Self, Error> {
        Self::lock(path, File::lock_shared)?.check_version()
    }

    /// Locks the folder for a change.
    pub fn to_change(path: &Path) -> Result<Self, Error> {
        Self::lock(path, File::lock)?.check_version()
    }

    /// Prepares a new folder, and refuses one that has any of `names`. Call `finish` once it is
    /// filled.
    pub fn to_fill<'a>(
        path: &Path,
        names: impl IntoIterator<Item = &'a str>,
    ) -> Result<Self, Error> {
        fs::create_dir_all(path).map_err(|cause| Error::file(path, cause))?;
        let folder = Self::lock(path, File::lock)?;
        if let Some(name) = names.into_iter().find(|name| folder.has(name)) {
            return Err(Error::file(folder.path(name), "exists, and keys are never overwritten"));
        }
        for subfolder in [ISSUED, TRUSTED].map(|name| folder.path(name)) {
            fs::create_dir_all(&subfolder).map_err(|cause| Error::file(&subfolder, cause))?;
        }
        Ok(folder)
    }

    /// Marks a newly filled folder as complete.
    pub fn finish(self) -> Result<(), Error> {
        self.write_public(FORMAT, &format!("{VERSION}\n"))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    pub fn has(&self, name: &str) -> bool {
        self.path(name).symlink_metadata().is_ok()
    }

    pub fn read<T>(
        &self,
        name: &str,
        parse: impl FnOnce(&[u8]) -> Result<T, Error>,
    ) -> Result<T, Error> {
        read(&self.path(name), parse)
    }

    pub fn read_if_present<T>(
        &self,
        name: &str,
        parse: impl FnOnce(&[u8]) -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        self.has(name).then(|| self.read(name, parse)).transpose()
    }

    /// The files of a subfolder, in order, leaving out hidden ones such as writes in progress.
    pub fn list(&self, subfolder: &str) -> Result<Vec<PathBuf>, Error> {
        if !self.has(subfolder) {
            return Ok(Vec::new());
        }
        let subfolder = self.path(subfolder);
        let mut paths: Vec<_> = fs::read_dir(&subfolder)
            .and_then(Iterator::collect::<io::Result<Vec<_>>>)
            .map_err(|cause| Error::file(&subfolder, cause))?
            .into_iter()
            .filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."))
            .map(|entry| entry.path())
            .filter(|path| !path.is_dir())
            .collect();
        paths.sort();
        Ok(paths)
    }

    pub fn write_private(&self, name: &str, content: &str) -> Result<(), Error> {
        let path = self.path(name);
        write_private(&path, content.as_bytes()).map_err(|cause| Error::file(path, cause))
    }

    pub fn write_public(&self, name: &str, content: &str) -> Result<(), Error> {
        let path = self.path(name);
        write(&path, content.as_bytes(), 0o644).map_err(|cause| Error::file(path, cause))
    }

    pub fn rename(&self, from: &str, to: &str) -> Result<(), Error> {
        fs::rename(self.path(from), self.path(to))
            .and_then(|()| File::open(&self.path)?.sync_all())
            .map_err(|cause| Error::file(self.path(from), cause))
    }

    fn lock(path: &Path, lock: fn(&File) -> io::Result<()>) -> Result<Self, Error> {
        match File::open(path).and_then(|file| lock(&file).map(|()| file)) {
            Ok(file) => Ok(Self { path: path.into(), _lock: file }),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
                Err(Error::file(path, "no such directory: `portique init` makes it"))
            }
            Err(cause) => Err(Error::file(path, cause)),
        }
    }

    fn check_version(self) -> Result<Self, Error> {
        self.read(FORMAT, |text| match String::from_utf8_lossy(text).trim().parse::<u32>() {
            Ok(VERSION) => Ok(()),
            Ok(other) => Err(Error::invalid(format!(
                "format {other} is not the format {VERSION} of this Portique: upgrade Portique"
            ))),
            Err(_) => Err(Error::invalid("expected a format number")),
        })?;
        Ok(self)
    }
}

/// Reads and parses a file, and adds its name to any error.
pub fn read<T>(path: &Path, parse: impl FnOnce(&[u8]) -> Result<T, Error>) -> Result<T, Error> {
    let bytes = fs::read(path).map_err(|cause| Error::file(path, cause))?;
    parse(&bytes).map_err(|cause| Error::file(path, cause))
}

fn write(path: &Path, content: &[u8], mode: u32) -> io::Result<()> {
    let parent = path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."));
    let folder = File::open(parent)?;
    let mut file = tempfile::NamedTempFile::new_in(parent)?;
    give_to_folder_owner(file.as_file(), parent)?;
    file.as_file().set_permissions(Permissions::from_mode(mode))?;
    file.write_all(content)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    folder.sync_all()
}
