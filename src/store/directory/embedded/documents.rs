//! Documents, each in a file of its own: sled does not sync values as large as metadata can be.

use std::fs;
use std::io::ErrorKind;
use std::path::PathBuf;

use aws_lc_rs::digest::{SHA256, digest};
use parking_lot::Mutex;

use super::folder::{files_ending_in, sync};
use super::sorted::{SortedFile, Writer};
use crate::store::Result;
use crate::store::directory::backend::{create_private, failed_at};
use crate::store::directory::records::Key;
use crate::store::directory::transaction::Entry;

const EXTENSION: &str = "document";

/// The table of documents.
pub struct Documents {
    folder: PathBuf,
    /// Allows one write at a time, and keeps a file from disappearing between being found and being
    /// opened.
    lock: Mutex<()>,
}

impl Documents {
    pub fn open(folder: PathBuf) -> Result<Self> {
        create_private(&folder).map(|()| Self { folder, lock: Mutex::default() })
    }

    pub fn get(&self, key: &Key) -> Result<Vec<Entry>> {
        let (path, _lock) = (self.path(key), self.lock.lock());
        match path.try_exists().map_err(|error| failed_at(&path, &error))? {
            true => SortedFile::open(&path)?.read(key),
            false => Ok(Vec::new()),
        }
    }

    pub fn all(&self, prefix: &Key) -> Result<Vec<Entry>> {
        let (mut entries, _lock) = (Vec::new(), self.lock.lock());
        for path in files_ending_in(&self.folder, &[EXTENSION])? {
            entries.extend(SortedFile::open(&path)?.read(prefix)?);
        }
        entries.sort();
        Ok(entries)
    }

    /// Writes a document durably. An empty value deletes it.
    pub fn write(&self, key: &Key, value: &[u8]) -> Result<()> {
        let (path, _lock) = (self.path(key), self.lock.lock());
        let written = if value.is_empty() {
            fs::remove_file(&path)
                .or_else(|e| if e.kind() == ErrorKind::NotFound { Ok(()) } else { Err(e) })
        } else {
            let draft = self.folder.join("draft");
            let mut writer = Writer::create(draft.clone())?;
            writer.push(key, value)?;
            writer.finish()?;
            fs::rename(draft, &path)
        };
        written.map_err(|error| failed_at(&path, &error))?;
        sync(&self.folder)
    }

    fn path(&self, key: &Key) -> PathBuf {
        self.folder.join(hex::encode(digest(&SHA256, key.as_bytes()))).with_extension(EXTENSION)
    }
}
