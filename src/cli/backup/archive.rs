//! Reads and writes a backup: a gzipped tar of a manifest, the files, and the directory's dump.

use std::{
    fs::{self, File},
    io::{self, BufReader, Read},
    os::unix::fs::OpenOptionsExt,
    path::{Component, Path},
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use flate2::{Compression, bufread::GzDecoder, write::GzEncoder};
use serde::{Deserialize, Serialize};
use tar::{EntryType, Header};

use crate::{config::SETTINGS_FILE, model::Time};

/// The name of the directory's dump, which is the archive's last entry.
pub const DUMP: &str = "data/directory.dump";
/// The name of the manifest, which is the archive's first entry.
const MANIFEST: &str = "portique-backup.json";
const MAX_MANIFEST_BYTES: u64 = 64 << 10;
const VERSION: u32 = 1;

/// The format version and the date of a backup.
#[derive(Serialize, Deserialize)]
pub struct Manifest {
    version: u32,
    pub created_at: Time,
}

/// Writes a backup archive, one entry at a time.
pub struct Writer<'a> {
    tar: tar::Builder<GzEncoder<&'a File>>,
    now: Time,
}

impl<'a> Writer<'a> {
    /// Starts an archive by writing its manifest.
    pub fn new(out: &'a File, now: Time) -> io::Result<Self> {
        let tar = tar::Builder::new(GzEncoder::new(out, Compression::fast()));
        let mut writer = Self { tar, now };
        let manifest = serde_json::to_vec(&Manifest { version: VERSION, created_at: now })?;
        writer.file(MANIFEST.as_ref(), 0o600, manifest.len() as u64, &*manifest)?;
        Ok(writer)
    }

    /// Adds an empty folder.
    pub fn folder(&mut self, name: &Path) -> io::Result<()> {
        let mut header = self.header(EntryType::Directory, 0o700, 0);
        self.tar.append_data(&mut header, name, io::empty())
    }

    /// Adds a file with the first `size` bytes of `content`, which may still be growing.
    pub fn file(
        &mut self,
        name: &Path,
        mode: u32,
        size: u64,
        content: impl Read,
    ) -> io::Result<()> {
        let (mut header, mut content) =
            (self.header(EntryType::Regular, mode, size), content.take(size));
        self.tar.append_data(&mut header, name, &mut content)?;
        match content.limit() {
            0 => Ok(()),
            _ => Err(io::Error::other("it shrank while it was read: try again")),
        }
    }

    /// Adds the directory's dump and ends the archive.
    pub fn finish(mut self, dump: &File) -> io::Result<()> {
        self.file(DUMP.as_ref(), 0o600, dump.metadata()?.len(), dump)?;
        self.tar.into_inner()?.finish().map(drop)
    }

    fn header(&self, kind: EntryType, mode: u32, size: u64) -> Header {
        let mut header = Header::new_gnu();
        header.set_entry_type(kind);
        header.set_mode(mode & 0o777);
        header.set_size(size);
        header.set_mtime(self.now.timestamp().unsigned_abs());
        header
    }
}

/// Unpacks an archive into an empty folder. It creates only files and folders, never links, so
/// nothing can be written outside that folder.
pub fn unpack(archive: File, into: &Path) -> Result<Manifest> {
    let mut tar = tar::Archive::new(GzDecoder::new(BufReader::new(archive)));
    let mut entries = tar.entries()?;
    let first = entries.next().and_then(Result::ok);
    let first = first.filter(|entry| *entry.path_bytes() == *MANIFEST.as_bytes());
    let manifest =
        read_manifest(first.context("it is not a backup of Portique, or its start is damaged")?)?;
    for entry in entries {
        let mut entry = entry.map_err(damaged)?;
        let name = entry.path().map_err(damaged)?.into_owned();
        ensure!(is_plain(&name), "it holds an unsafe path, {name:?}");
        let (path, cannot_write) = (into.join(&name), || format!("cannot write {name:?}"));
        match entry.header().entry_type() {
            EntryType::Directory => fs::create_dir_all(&path).with_context(cannot_write)?,
            EntryType::Regular => {
                let mode = entry.header().mode().map_err(damaged)? & 0o644 | 0o600;
                let mut file = create(&path, mode).with_context(cannot_write)?;
                match io::copy(&mut entry, &mut file) {
                    Err(error) if error.raw_os_error().is_none() => return Err(damaged(error)),
                    copied => copied.with_context(cannot_write)?,
                };
            }
            _ => bail!("it holds {name:?}, which is neither a file nor a folder"),
        }
    }
    // Read to the end, because gzip's checksum and length come after the tar data.
    io::copy(&mut tar.into_inner(), &mut io::sink()).map_err(damaged)?;
    if let Some(name) = [SETTINGS_FILE, DUMP].iter().find(|name| !into.join(name).is_file()) {
        return Err(damaged(format_args!("it has no {name}")));
    }
    Ok(manifest)
}

/// Tells whether a relative path stays inside the folder that it starts from.
pub fn is_plain(path: &Path) -> bool {
    path.file_name().is_some() && path.components().all(|part| matches!(part, Component::Normal(_)))
}

/// Reads the manifest. The version is checked first, because a later format may have other fields.
fn read_manifest(entry: impl Read) -> Result<Manifest> {
    let json: serde_json::Value =
        serde_json::from_reader(entry.take(MAX_MANIFEST_BYTES)).map_err(damaged)?;
    match json.get("version").and_then(serde_json::Value::as_u64) {
        Some(found) if found > VERSION.into() => {
            bail!("backup format {found} is later than this Portique's {VERSION}: upgrade Portique")
        }
        _ => serde_json::from_value(json).map_err(damaged),
    }
}

fn create(path: &Path, mode: u32) -> io::Result<File> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    File::options().write(true).create_new(true).mode(mode).open(path)
}

/// Reports a damaged archive. Control characters are removed, because the cause may quote it.
fn damaged(cause: impl std::fmt::Display) -> anyhow::Error {
    anyhow!("it is damaged or cut short: {}", cause.to_string().replace(char::is_control, " "))
}
