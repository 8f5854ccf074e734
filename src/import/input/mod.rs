//! Finds and reads the files at the paths given to an import.

mod archive;
mod content;
mod source;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use self::content::{Content, Outcome};
use self::source::{
    MAX_FILES, ProgressReader, Source, check_count, check_size, conclude, is_hidden,
};
use super::error::{Log, Result};
use super::{Batch, Finding, Job, Progress, Stage};

const MAX_FOLDER_DEPTH: usize = 8;

/// The files to read, by canonical path, so that their order and any duplicates do not change the
/// result.
type Sources = BTreeMap<PathBuf, Source>;

/// Reads everything into `batch`. What is wrong with the files goes into the job's log.
pub(super) fn read(paths: &[PathBuf], batch: &mut Batch, job: &mut Job<'_>) -> Result<()> {
    let mut sources = Sources::new();
    for path in paths {
        gather(path, 0, &mut sources, &mut job.log);
    }
    let checksums = sources.values().flat_map(|source| archive::checksum_paths(&source.path));
    let checksums: BTreeSet<_> = checksums.flat_map(fs::canonicalize).collect();
    sources.retain(|real, _| !checksums.contains(real));

    let total = sources.values().map(|source| source.size).sum();
    let mut progress = Progress { stage: Stage::Reading, done: 0, total };
    for source in sources.values() {
        let origin = job.log.open(source.path.display().to_string());
        let mut input = match File::open(&source.path) {
            Ok(file) => ProgressReader { file, progress, report: job.progress },
            Err(error) => {
                job.log.fault(origin, error);
                continue;
            }
        };
        let name = source.path.file_name().unwrap_or_default().to_string_lossy();
        let mut outcome = Content { batch, job, origin }.read(&name, &mut input)?;
        if matches!(outcome, Outcome::Archive) {
            outcome = archive::read(source, input, Content { batch, job, origin })?;
        }
        conclude(outcome, origin, source.named, job);
        progress.done += source.size;
        (job.progress)(progress);
    }

    if job.report.files == 0 && !job.log.is_faulty() {
        let all = job.log.open(
            paths.iter().map(|path| path.display().to_string()).collect::<Vec<_>>().join(", "),
        );
        job.log.fault(all, "there is nothing here to import");
        for Finding { file, cause, .. } in std::mem::take(&mut job.report.skipped) {
            let origin = job.log.open(file);
            job.log.fault(origin, cause);
        }
    }
    Ok(())
}

fn gather(path: &Path, depth: usize, sources: &mut Sources, log: &mut Log) {
    match visit(path, depth, sources) {
        Ok(inside) => {
            for path in inside {
                if sources.len() <= MAX_FILES {
                    gather(&path, depth + 1, sources, log);
                }
            }
        }
        Err(error) => {
            let origin = log.open(path.display().to_string());
            log.fault(origin, error);
        }
    }
}

/// Adds a file to `sources`, or returns what a folder holds.
fn visit(path: &Path, depth: usize, sources: &mut Sources) -> io::Result<Vec<PathBuf>> {
    let (metadata, named) = (fs::metadata(path)?, depth == 0);
    if metadata.is_dir() {
        if depth >= MAX_FOLDER_DEPTH {
            let cause = format!("folders are nested over {MAX_FOLDER_DEPTH} deep");
            return Err(io::Error::other(cause));
        }
        let entries = fs::read_dir(path)?.map(|entry| Ok(entry?.path()));
        return entries.filter(|entry| !entry.as_ref().is_ok_and(|path| is_hidden(path))).collect();
    }
    if metadata.is_file() {
        check_size(metadata.len())?;
        let source = Source { path: path.to_owned(), size: metadata.len(), named };
        sources.entry(path.canonicalize()?).or_insert(source).named |= named;
        check_count(sources.len())?;
    } else if named {
        return Err(io::Error::other("this is not a regular file"));
    }
    Ok(Vec::new())
}
