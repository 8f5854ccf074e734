//! What plain files and archives have in common: limits, progress, and what to do with a file
//! that is not recognised.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::content::Outcome;
use crate::import::error::Origin;
use crate::import::{Finding, Job, Progress, export};

const MAX_FILE_BYTES: u64 = 16 << 30;
pub const MAX_FILES: usize = 100_000;

/// A file to import.
pub struct Source {
    pub path: PathBuf,
    pub size: u64,
    /// Whether the administrator named this file, rather than a folder that holds it.
    pub named: bool,
}

/// A file that is not understood is skipped, unless it was asked for or is named like an export.
pub fn conclude(outcome: Outcome, origin: Origin, named: bool, job: &mut Job<'_>) {
    let cause = match outcome {
        Outcome::Read => return,
        Outcome::Archive => "an archive inside an archive is not opened".into(),
        Outcome::Unrelated(cause) => cause,
    };
    let file = job.log.file(origin).to_owned();
    if named || export::is_named_like_one(file.rsplit('/').next().unwrap_or_default()) {
        job.log.fault(origin, cause);
    } else {
        job.report.skipped.push(Finding { file, line: None, cause });
    }
}

/// Whether this is a dot file, or a lock file of office software.
pub fn is_hidden(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().as_encoded_bytes();
    name.starts_with(b".") || name.starts_with(b"~$")
}

/// Refuses a file that is too large.
pub fn check_size(size: u64) -> io::Result<()> {
    if size > MAX_FILE_BYTES {
        return Err(io::Error::other(format!(
            "a file is over the limit of {} GiB",
            MAX_FILE_BYTES >> 30
        )));
    }
    Ok(())
}

/// Refuses too many files.
pub fn check_count(files: usize) -> io::Result<()> {
    if files > MAX_FILES {
        return Err(io::Error::other(format!(
            "there are more than the limit of {MAX_FILES} files"
        )));
    }
    Ok(())
}

/// Reports progress at each mebibyte.
pub struct ProgressReader<'a> {
    pub file: File,
    pub progress: Progress,
    pub report: &'a dyn Fn(Progress),
}

impl Read for ProgressReader<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let (before, amount) = (self.progress.done, self.file.read(out)?);
        self.progress.done = (before + amount as u64).min(self.progress.total);
        if self.progress.done >> 20 != before >> 20 {
            (self.report)(self.progress);
        }
        Ok(amount)
    }
}
