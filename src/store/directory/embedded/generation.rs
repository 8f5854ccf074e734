//! The manifest, which names the table files in force. Renaming it into place is the commit.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::RwLock;
use serde::{Deserialize, Serialize};

use super::folder::{files_ending_in, sync};
use super::journal::Journal;
use super::sorted::SortedFile;
use crate::store::directory::backend::failed_at;
use crate::store::directory::join;
use crate::store::directory::records::{Key, Table, later_version};
use crate::store::directory::transaction::{Entry, Scan, Writes};
use crate::store::{Result, StoreError};

/// The format version of the manifest and of the files beside it. Version 1 had no journal.
const FORMAT: u32 = 2;
const MANIFEST: &str = "manifest.json";

/// The table files that make up one revision of the directory.
#[derive(Clone, Default)]
pub struct Generation {
    pub revision: u64,
    /// Each table's file, with the revision that wrote it. A table that was never written has no
    /// file.
    pub tables: BTreeMap<Table, (u64, Arc<SortedFile>)>,
    /// The journal's changes, which override the files.
    pub recent: Arc<RwLock<Writes>>,
}

#[derive(Default, Serialize, Deserialize)]
struct Manifest {
    format: u32,
    revision: u64,
    tables: BTreeMap<String, u64>,
}

/// Read first, since a later format may differ in all else.
#[derive(Deserialize)]
struct Versioned {
    format: u32,
}

impl Generation {
    /// Opens the files that the manifest names, and writes a manifest if there is none in today's
    /// format.
    pub fn open(folder: &Path) -> Result<(Self, Journal)> {
        let path = folder.join(MANIFEST);
        let unreadable = |cause: &dyn ToString| {
            StoreError::Unreadable(format!("{}: {}", path.display(), cause.to_string()))
        };
        let json = match fs::read(&path) {
            Ok(json) => json,
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                return Err(failed_at(&path, &error));
            }
            Err(_) if !files_ending_in(folder, &["table", "pending"])?.is_empty() => {
                return Err(unreadable(&"the file is missing: restore a backup"));
            }
            Err(_) => return Self::default().with_first_journal(folder),
        };
        let Versioned { format } = serde_json::from_slice(&json).map_err(|e| unreadable(&e))?;
        if !(1..=FORMAT).contains(&format) {
            return Err(later_version("the embedded directory", format, FORMAT));
        }
        let manifest: Manifest = serde_json::from_slice(&json).map_err(|e| unreadable(&e))?;
        let mut tables = BTreeMap::new();
        for table in Table::ALL {
            if let Some(&revision) = manifest.tables.get(&table.name()) {
                let file = SortedFile::open(&table_path(folder, table, revision))?;
                tables.insert(table, (revision, Arc::new(file)));
            }
        }
        let generation = Self { revision: manifest.revision, tables, recent: Arc::default() };
        match format {
            1 => generation.with_first_journal(folder),
            _ => generation.with_journal(folder),
        }
    }

    /// Reads the entries under a prefix.
    pub fn read(&self, table: Table, prefix: &Key) -> Result<Vec<Entry>> {
        let stored = self.file(table).map_or(Ok(Vec::new()), |file| file.read(prefix))?;
        let recent = self.recent_under(table, prefix);
        if recent.is_empty() {
            return Ok(stored);
        }
        overridden(Box::new(stored.into_iter().map(Ok)), recent).collect()
    }

    pub fn read_many(&self, table: Table, keys: &[Key]) -> Result<Vec<Entry>> {
        let mut found = Vec::new();
        for key in keys {
            found.append(&mut self.read(table, key)?);
        }
        Ok(found)
    }

    /// Works like [`Self::read`], but loads one block of the file at a time.
    pub fn scan(&self, table: Table, prefix: &Key) -> Scan {
        let stored: Scan = match self.file(table) {
            Some(file) => file.clone().scan(prefix.clone()),
            None => Box::new(std::iter::empty()),
        };
        let recent = self.recent_under(table, prefix);
        if recent.is_empty() { stored } else { overridden(stored, recent) }
    }

    /// A copy that later changes of licences do not reach.
    pub fn frozen(&self) -> Self {
        Self { recent: Arc::new(RwLock::new(self.recent.read().clone())), ..self.clone() }
    }

    /// Puts this generation in force. [`sync`] then makes that survive a power cut.
    pub fn publish(&self, folder: &Path) -> Result<()> {
        let tables = self.tables.iter().map(|(table, (revision, _))| (table.name(), *revision));
        let manifest =
            Manifest { format: FORMAT, revision: self.revision, tables: tables.collect() };
        let draft = folder.join("manifest.draft");
        let write = || {
            let mut file = File::create(&draft)?;
            file.write_all(&serde_json::to_vec_pretty(&manifest)?)?;
            file.sync_all()
        };
        write().map_err(|error| failed_at(&draft, &error))?;
        sync(folder)?;
        fs::rename(&draft, folder.join(MANIFEST)).map_err(|error| failed_at(&draft, &error))
    }

    /// Deletes the files of earlier generations, and of updates that were never committed.
    pub fn sweep(&self, folder: &Path) -> Result<()> {
        let tables =
            self.tables.iter().map(|(table, (revision, _))| table_path(folder, *table, *revision));
        let kept: Vec<_> = tables
            .chain([pending_path(folder, self.revision), journal_path(folder, self.revision)])
            .collect();
        let files = files_ending_in(folder, &["table", "pending", "journal"])?;
        let mut stale = files.into_iter().filter(|path| !kept.contains(path));
        stale.try_for_each(|path| fs::remove_file(&path).map_err(|error| failed_at(&path, &error)))
    }

    fn with_journal(self, folder: &Path) -> Result<(Self, Journal)> {
        let (journal, changes) = Journal::open(journal_path(folder, self.revision))?;
        *self.recent.write() = changes;
        Ok((self, journal))
    }

    fn with_first_journal(self, folder: &Path) -> Result<(Self, Journal)> {
        let path = journal_path(folder, self.revision);
        if !path.exists() {
            Journal::create(path, &Writes::new())?;
        }
        self.publish(folder).and_then(|()| sync(folder))?;
        self.with_journal(folder)
    }

    fn file(&self, table: Table) -> Option<&Arc<SortedFile>> {
        self.tables.get(&table).map(|(_, file)| file)
    }

    fn recent_under(&self, table: Table, prefix: &Key) -> Vec<Entry> {
        if !table.holds_licences() {
            return Vec::new();
        }
        let range = (table, prefix.clone())..(table, prefix.past_extensions().into());
        let recent = self.recent.read();
        recent.range(range).map(|((_, key), value)| (key.clone(), value.clone())).collect()
    }
}

/// The stored entries with the recent ones in their place, and without those that were deleted.
fn overridden(stored: Scan, recent: Vec<Entry>) -> Scan {
    Box::new(join(stored, recent.into_iter().map(Ok)).filter_map(|entry| match entry {
        Ok((key, (stored, recent))) => {
            recent.or(stored).filter(|value| !value.is_empty()).map(|value| Ok((key, value)))
        }
        Err(error) => Some(Err(error)),
    }))
}

/// The path of the file that a revision writes for a table.
pub fn table_path(folder: &Path, table: Table, revision: u64) -> PathBuf {
    folder.join(format!("{}-{revision}.table", table.name()))
}

/// The path of the file that holds a revision's changes to counters and documents until they are
/// applied.
pub fn pending_path(folder: &Path, revision: u64) -> PathBuf {
    folder.join(format!("live-{revision}.pending"))
}

/// The path of the journal of the changes of licences that a revision's files do not hold.
pub fn journal_path(folder: &Path, revision: u64) -> PathBuf {
    folder.join(format!("licences-{revision}.journal"))
}
