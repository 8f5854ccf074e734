//! The manifest, which names the table files in force. Renaming it into place is the commit.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::folder::{files_ending_in, sync};
use super::sorted::SortedFile;
use crate::store::directory::backend::failed_at;
use crate::store::directory::records::{Table, later_version};
use crate::store::{Result, StoreError};

/// The format version of the manifest and of the files beside it.
const FORMAT: u32 = 1;
const MANIFEST: &str = "manifest.json";

/// The table files that make up one revision of the directory.
#[derive(Clone, Default)]
pub struct Generation {
    pub revision: u64,
    /// Each table's file, with the revision that wrote it. A table that was never written has no
    /// file.
    pub tables: BTreeMap<Table, (u64, Arc<SortedFile>)>,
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
    /// Opens the files that the manifest names, and writes the first manifest if there is none.
    pub fn open(folder: &Path) -> Result<Self> {
        let path = folder.join(MANIFEST);
        let unreadable = |cause: &dyn ToString| {
            StoreError::Unreadable(format!("{}: {}", path.display(), cause.to_string()))
        };
        let json = match fs::read(&path) {
            Ok(json) => json,
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                return Err(failed_at(&path, &error));
            }
            Err(_) if !data_files(folder)?.is_empty() => {
                return Err(unreadable(&"the file is missing: restore a backup"));
            }
            Err(_) => {
                let empty = Self::default();
                return empty.publish(folder).and_then(|()| sync(folder)).map(|()| empty);
            }
        };
        let Versioned { format } = serde_json::from_slice(&json).map_err(|e| unreadable(&e))?;
        if format != FORMAT {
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
        Ok(Self { revision: manifest.revision, tables })
    }

    pub fn table(&self, table: Table) -> Option<&Arc<SortedFile>> {
        self.tables.get(&table).map(|(_, file)| file)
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
        let kept: Vec<_> = tables.chain([pending_path(folder, self.revision)]).collect();
        let mut stale = data_files(folder)?.into_iter().filter(|path| !kept.contains(path));
        stale.try_for_each(|path| fs::remove_file(&path).map_err(|error| failed_at(&path, &error)))
    }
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

fn data_files(folder: &Path) -> Result<Vec<PathBuf>> {
    files_ending_in(folder, &["table", "pending"])
}
