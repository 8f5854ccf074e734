//! The files of `data/traces/`, named `trace-NUMBER-DAY.jsonl`.

use std::{
    fs::{self, File},
    io::{self, BufRead, BufReader, Seek, SeekFrom},
    path::{Path, PathBuf},
};

use chrono::NaiveDate;

use super::{TraceError, at, line::check_version};

/// One file of the trace.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TraceFile {
    pub number: u64,
    /// The file's day in UTC. None of its events is from a later day.
    pub day: NaiveDate,
    pub path: PathBuf,
}

/// Reads a trace file line by line.
pub struct Lines<'a> {
    path: &'a Path,
    reader: Option<BufReader<File>>,
    buffer: Vec<u8>,
}

/// The folder that holds the trace.
pub fn folder(data_dir: &Path) -> PathBuf {
    data_dir.join("traces")
}

/// Lists the trace files, oldest first.
pub fn list(folder: &Path) -> Result<Vec<TraceFile>, TraceError> {
    let Some(entries) = if_present(fs::read_dir(folder)).map_err(at(folder))? else {
        return Ok(Vec::new());
    };
    let mut files = Vec::new();
    for entry in entries {
        files.extend(TraceFile::from_path(entry.map_err(at(folder))?.path()));
    }
    files.sort();
    Ok(files)
}

/// Turns a "not found" error into `None`.
pub fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

impl TraceFile {
    pub fn new(folder: &Path, number: u64, day: NaiveDate) -> Self {
        Self { number, day, path: folder.join(format!("trace-{number:08}-{day}.jsonl")) }
    }

    /// Reads the lines from a byte offset. A file that was deleted since it was listed has none.
    pub fn lines_from(&self, offset: u64) -> Result<Lines<'_>, TraceError> {
        let mut file = if_present(File::open(&self.path)).map_err(at(&self.path))?;
        if let Some(file) = &mut file {
            file.seek(SeekFrom::Start(offset)).map_err(at(&self.path))?;
        }
        Ok(Lines { path: &self.path, reader: file.map(BufReader::new), buffer: Vec::new() })
    }

    fn from_path(path: PathBuf) -> Option<Self> {
        let name = path.file_name()?.to_str()?;
        let (number, day) = name.strip_prefix("trace-")?.strip_suffix(".jsonl")?.split_once('-')?;
        Some(Self { number: number.parse().ok()?, day: day.parse().ok()?, path })
    }
}

impl Lines<'_> {
    /// Returns the next line with its line feed. Only the last line can lack one, if it is cut or
    /// still being written.
    pub fn read(&mut self) -> Result<Option<&[u8]>, TraceError> {
        let Some(reader) = &mut self.reader else { return Ok(None) };
        self.buffer.clear();
        reader.read_until(b'\n', &mut self.buffer).map_err(at(self.path))?;
        if !is_whole(&self.buffer) {
            self.reader = None;
        }
        check_version(&self.buffer, self.path)?;
        Ok((!self.buffer.is_empty()).then_some(&self.buffer))
    }
}

/// Whether the line ends with its line feed.
pub fn is_whole(line: &[u8]) -> bool {
    line.ends_with(b"\n")
}
