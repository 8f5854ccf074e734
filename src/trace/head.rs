//! The file `head.json` records where the trace starts and ends, so that a truncation can be
//! detected.

use std::{
    fs,
    path::{Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use super::{
    TraceError, VERSION, at,
    files::if_present,
    line::{Link, check_version},
};
use crate::pki::{self, MasterSecret};

/// The first file and the last line of the trace. It is written after each sync, so all that it
/// describes is on disk.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    /// Files with a lower number were deleted by the retention.
    pub oldest_file: u64,
    pub file: u64,
    /// The length of `file`, in bytes.
    pub length: u64,
    pub last: Link,
    /// The trace was closed: nothing comes after `last`.
    pub closed: bool,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    v: u32,
    head: Head,
    mac: String,
}

impl Head {
    /// The head of an empty trace.
    pub fn origin() -> Self {
        Self { oldest_file: 1, file: 0, length: 0, last: Link::origin(), closed: false }
    }

    pub fn path(folder: &Path) -> PathBuf {
        folder.join("head.json")
    }

    /// Reads the head. Returns `None` if it is missing, damaged, or from another appliance.
    pub fn read(folder: &Path, secret: &MasterSecret) -> Result<Option<Self>, TraceError> {
        let path = Self::path(folder);
        let Some(json) = if_present(fs::read(&path)).map_err(at(&path))? else { return Ok(None) };
        check_version(&json, &path)?;
        let stored = serde_json::from_slice::<Stored>(&json).ok();
        Ok(stored.filter(|it| pki::same(&it.mac, it.head.mac(secret))).map(|it| it.head))
    }

    /// Writes the head, with a MAC under the master secret.
    pub fn write(&self, folder: &Path, secret: &MasterSecret) -> Result<(), TraceError> {
        let path = Self::path(folder);
        let stored = Stored { v: VERSION, head: self.clone(), mac: self.mac(secret) };
        pki::write_private(&path, &serde_json::to_vec(&stored).map_err(at(&path))?)
            .map_err(at(&path))
    }

    fn mac(&self, secret: &MasterSecret) -> String {
        let Self { oldest_file, file, length, last: Link { seq, hash }, closed } = self;
        let text = format!("{oldest_file} {file} {length} {seq} {hash} {closed}");
        hex::encode(secret.mac("trace head", &[&text]))
    }
}
