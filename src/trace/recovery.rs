//! Finds where the hash chain continues after a clean stop, a crash, or tampering.

use std::{
    fs::{self, File},
    path::Path,
};

use super::{
    TraceError, at,
    files::{self, TraceFile},
    head::Head,
    line::{Line, Reason},
};
use crate::pki::MasterSecret;

/// Returns the head to continue from. Earlier lines are ignored, so that a restart never signs a
/// trace that was cut or rewritten.
pub fn resume(folder: &Path, secret: &MasterSecret) -> Result<(Head, Reason), TraceError> {
    let files = files::list(folder)?;
    let (mut head, reason) = match Head::read(folder, secret)? {
        Some(head) => (head, Reason::Start),
        None if files.is_empty() => (Head::origin(), Reason::Start),
        // No head is written before the checkpoint that records the missing head.
        None => return Ok((guess(&files)?, Reason::Unanchored)),
    };
    if !head.closed {
        let first = head.file;
        for file in files.iter().filter(|file| file.number >= first) {
            adopt(file, &mut head)?;
        }
    }
    head.closed = false;
    head.write(folder, secret)?;
    Ok((head, reason))
}

/// Adds to the head the lines written after the last sync, and drops an incomplete last line.
fn adopt(file: &TraceFile, head: &mut Head) -> Result<(), TraceError> {
    let mut length = if file.number == head.file { head.length } else { 0 };
    let mut lines = file.lines_from(length)?;
    while let Some(bytes) = lines.read()? {
        match Line::parse(bytes) {
            Some(line) if line.follows(&head.last) => {
                length += bytes.len() as u64;
                (head.file, head.length, head.last) = (file.number, length, line.link);
            }
            // A crash cannot cause this, so leave it for `verify` to report.
            _ if files::is_whole(bytes) => return Ok(()),
            _ => (File::options().write(true).open(&file.path))
                .and_then(|torn| torn.set_len(length))
                .map_err(at(&file.path))?,
        }
    }
    if length == 0 {
        return fs::remove_file(&file.path).map_err(at(&file.path));
    }
    File::open(&file.path).and_then(|adopted| adopted.sync_all()).map_err(at(&file.path))
}

fn guess(files: &[TraceFile]) -> Result<Head, TraceError> {
    let mut head = Head::origin();
    head.oldest_file = files.first().map_or(head.oldest_file, |file| file.number);
    for file in files.iter().rev() {
        let mut lines = file.lines_from(0)?;
        while let Some(bytes) = lines.read()? {
            if let Some(line) = Line::parse(bytes) {
                (head.file, head.last) = (file.number, line.link);
            }
        }
        if head.file == file.number {
            break;
        }
    }
    Ok(head)
}
