//! The file that keeps the latest changes of licences until they are merged into the tables.
//!
//! It is a run of commits. Each is its length, the CRC-32 of that length, its writes as tagged
//! frames, and their CRC-32. sled is not used here because it does not sync large values, and
//! because deleting this file really erases the people that it names.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::folder::sync;
use super::sorted::crc;
use crate::store::Result;
use crate::store::directory::backend::failed_at;
use crate::store::directory::frame::{self, invalid};
use crate::store::directory::transaction::Writes;

/// A journal is written again, without what has been overwritten, once it has grown by this much
/// and doubled.
const SLACK_BYTES: u64 = 64 << 20;

/// An open journal.
pub struct Journal {
    path: PathBuf,
    file: File,
    /// The end of the last whole commit.
    length: u64,
    first_length: u64,
}

impl Journal {
    /// Writes a journal that holds these changes, in place of any at this path.
    pub fn create(path: PathBuf, changes: &Writes) -> Result<Self> {
        let draft = path.with_file_name("journal.draft");
        let create = || {
            let bytes = if changes.is_empty() { Vec::new() } else { encode(changes)? };
            let file = File::create(&draft)?;
            file.write_all_at(&bytes, 0)?;
            file.sync_all()?;
            fs::rename(&draft, &path)?;
            Ok((file, bytes.len() as u64))
        };
        let (file, length) = create().map_err(|error: io::Error| failed_at(&draft, &error))?;
        Ok(Self { path, file, length, first_length: length })
    }

    /// Opens a journal, and returns its changes. A last commit that a crash cut short is ignored.
    pub fn open(path: PathBuf) -> Result<(Self, Writes)> {
        let open = || {
            let (changes, length) = replay(&fs::read(&path)?)?;
            Ok((File::options().write(true).open(&path)?, changes, length))
        };
        let (file, changes, length) =
            open().map_err(|error: io::Error| failed_at(&path, &error))?;
        Ok((Self { path, file, length, first_length: length }, changes))
    }

    /// Adds a commit, durably. After a failure, the journal is as it was.
    pub fn append(&mut self, writes: &Writes) -> Result<()> {
        let append = || {
            let bytes = encode(writes)?;
            // Remove what a crash or a failed write may have left at the end.
            self.file.set_len(self.length)?;
            self.file.write_all_at(&bytes, self.length)?;
            self.file.sync_data().map(|()| bytes.len() as u64)
        };
        let added = append().map_err(|error| {
            let _ = self.file.set_len(self.length);
            failed_at(&self.path, &error)
        })?;
        self.length += added;
        Ok(())
    }

    pub fn is_overgrown(&self) -> bool {
        self.length > self.first_length * 2 + SLACK_BYTES
    }

    /// Replaces the commits by one that holds `changes`, which must be their sum.
    pub fn shorten(&mut self, changes: &Writes) -> Result<()> {
        *self = Self::create(self.path.clone(), changes)?;
        sync(self.path.parent().unwrap_or(Path::new(".")))
    }
}

fn encode(writes: &Writes) -> io::Result<Vec<u8>> {
    let mut body = Vec::new();
    for ((table, key), value) in writes {
        frame::write_tagged(&mut body, *table, key, value)?;
    }
    let length = (body.len() as u64).to_le_bytes();
    Ok([&length[..], &crc(&length), &body, &crc(&body)].concat())
}

/// Returns the sum of the whole commits, and where they end.
fn replay(bytes: &[u8]) -> io::Result<(Writes, u64)> {
    let (mut changes, mut rest) = (Writes::new(), bytes);
    while let Some((mut body, after)) = next_commit(rest)? {
        while let Some((table, key, value)) = frame::read_tagged(&mut body)? {
            changes.insert((table, key), value);
        }
        rest = after;
    }
    Ok((changes, (bytes.len() - rest.len()) as u64))
}

/// Splits off the first commit's writes. Only the last commit can have been cut short, so a wrong
/// checksum anywhere else is damage.
fn next_commit(bytes: &[u8]) -> io::Result<Option<(&[u8], &[u8])>> {
    let damaged = || invalid("the file is damaged: restore a backup");
    let Some((length, rest)) = bytes.split_first_chunk::<8>() else { return Ok(None) };
    let Some((sum, rest)) = rest.split_first_chunk::<4>() else { return Ok(None) };
    if crc(length) != *sum {
        // After a power cut, a file may have grown without having received its new bytes.
        return if rest.iter().all(|byte| *byte == 0) { Ok(None) } else { Err(damaged()) };
    }
    let length = usize::try_from(u64::from_le_bytes(*length)).map_err(|_| damaged())?;
    let Some((body, rest)) = rest.split_at_checked(length) else { return Ok(None) };
    let Some((sum, rest)) = rest.split_first_chunk::<4>() else { return Ok(None) };
    match (crc(body) == *sum, rest.is_empty()) {
        (true, _) => Ok(Some((body, rest))),
        (false, true) => Ok(None),
        (false, false) => Err(damaged()),
    }
}
