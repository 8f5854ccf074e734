//! `.tar.gz` archives, read as a stream: nothing is unpacked to disk.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};

use flate2::read::MultiGzDecoder;
use md5::{Digest, Md5};

use super::content::{Content, Outcome, Stop};
use super::source::{ProgressReader, Source, check_count, check_size, conclude, is_hidden};
use crate::import::read::ReadError;
use crate::import::read::text::Text;

const MAX_UNPACKED_BYTES: u64 = 256 << 30;
/// Exports shrink some fifty times; gzip can reach a thousand.
const MAX_RATIO: u64 = 500;
/// The extra bytes allowed for an archive's headers, long names and padding.
const SLACK_BYTES: u64 = 4 << 20;

/// Reads every file of an archive into the batch.
pub fn read(
    source: &Source,
    input: ProgressReader<'_>,
    mut content: Content<'_, '_>,
) -> io::Result<Outcome> {
    let files_before = content.job.report.files;
    if let Err(stop) = read_entries(source, input, &mut content) {
        content.give_up(stop)?;
    }
    if content.job.report.files == files_before && !content.job.log.is_faulty() {
        return Ok(Outcome::Unrelated("the archive holds nothing to import".into()));
    }
    Ok(Outcome::Read)
}

/// The possible paths of an archive's checksum: `x.tar.gz.md5` and `x.md5`. Other kinds of name
/// have none.
pub fn checksum_paths(archive: &Path) -> Vec<PathBuf> {
    let name = archive.file_name().unwrap_or_default().to_string_lossy();
    let lower = name.to_ascii_lowercase();
    let stem =
        [".tar.gz", ".tgz"].iter().find_map(|end| name.get(..lower.strip_suffix(end)?.len()));
    let stems = stem.into_iter().flat_map(|stem| [name.as_ref(), stem]);
    let names = stems.flat_map(|stem| [format!("{stem}.md5"), format!("{stem}.MD5")]);
    names.map(|name| archive.with_file_name(name)).filter(|path| path.is_file()).collect()
}

fn read_entries(
    source: &Source,
    mut input: ProgressReader<'_>,
    content: &mut Content<'_, '_>,
) -> Result<(), Stop> {
    verify_checksum(&source.path, &mut input.file)?;
    let Content { batch, job, origin } = content;
    let archive = job.log.file(*origin).to_owned();
    let limit = source.size.saturating_mul(MAX_RATIO).clamp(SLACK_BYTES, MAX_UNPACKED_BYTES);
    let (mut unpacked, allowance) = (0u64, Cell::new(SLACK_BYTES));
    let mut tar = tar::Archive::new(LimitedReader {
        input: MultiGzDecoder::new(input),
        allowance: &allowance,
    });
    for (index, entry) in tar.entries()?.enumerate() {
        let mut entry = entry.map_err(damaged)?;
        check_count(index + 1)?;
        check_size(entry.size())?;
        unpacked += entry.size();
        if unpacked > limit {
            let cause = format!("the archive unpacks to over its limit of {} MiB", limit >> 20);
            return Err(ReadError::at(0, cause).into());
        }
        allowance.set(entry.size() + SLACK_BYTES);
        let path = entry.path()?.into_owned();
        if entry.header().entry_type().is_file() && !is_hidden(&path) {
            let origin = job.log.open(format!("{archive}/{}", path.display()));
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            let outcome = Content { batch, job, origin }.read(&name, &mut entry);
            conclude(outcome.map_err(Stop::Scratch)?, origin, false, job);
        }
        io::copy(&mut entry, &mut io::sink()).map_err(damaged)?;
        allowance.set(SLACK_BYTES);
    }
    // gzip's own checksum comes last.
    io::copy(&mut tar.into_inner(), &mut io::sink()).map_err(damaged)?;
    Ok(())
}

/// Checks the archive against its MD5 file, if there is one, and rewinds `file`.
fn verify_checksum(archive: &Path, file: &mut File) -> io::Result<()> {
    for path in checksum_paths(archive) {
        let mut text = Text::new(File::open(&path)?)?;
        let mut words = text.peek()?.split(|c: char| !c.is_ascii_alphanumeric());
        let expected =
            words.find_map(|word| hex::decode(word).ok().filter(|digest| digest.len() == 16));
        let expected = expected
            .ok_or_else(|| io::Error::other(format!("{} holds no MD5 digest", path.display())))?;

        file.rewind()?;
        let (mut digest, mut chunk) = (Md5::new(), Vec::new());
        while file.take(1 << 20).read_to_end(&mut chunk)? > 0 {
            digest.update(&chunk);
            chunk.clear();
        }
        if digest.finalize().as_slice() != expected {
            let cause = format!("the archive does not match {}: fetch both again", path.display());
            return Err(io::Error::other(cause));
        }
    }
    file.rewind()
}

fn damaged(error: io::Error) -> io::Error {
    // The tar reader's own messages quote what it took for a header, which could be anything.
    let cause =
        if error.kind() == io::ErrorKind::Other { String::new() } else { format!(": {error}") };
    io::Error::other(format!("the archive is damaged, cut short or not a .tar.gz{cause}"))
}

/// A reader that fails after a given number of bytes, because the tar reader holds a long name
/// whole in memory.
struct LimitedReader<'a, R> {
    input: R,
    allowance: &'a Cell<u64>,
}

impl<R: Read> Read for LimitedReader<'_, R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let amount = self.input.read(out)?;
        let spent = || io::Error::new(io::ErrorKind::InvalidData, "a header is too long");
        self.allowance.set(self.allowance.get().checked_sub(amount as u64).ok_or_else(spent)?);
        Ok(amount)
    }
}
