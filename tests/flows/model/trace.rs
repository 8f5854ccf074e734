//! Reads the trace's files as they grow.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io,
    path::PathBuf,
};

/// A checkpoint reads as an event with no kind.
#[derive(Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(default)]
pub struct Event {
    pub kind: String,
    pub status: String,
    pub user: String,
    pub partner: String,
    pub service: String,
    pub attributes: Vec<String>,
}

pub struct TraceReader {
    folder: PathBuf,
    /// Each one stands after its last line read.
    files: BTreeMap<PathBuf, File>,
}

impl TraceReader {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder, files: BTreeMap::new() }
    }

    /// The events since the last call. The trace must have been flushed.
    pub fn read(&mut self) -> Vec<Event> {
        for path in fs::read_dir(&self.folder).unwrap().map(|entry| entry.unwrap().path()) {
            if path.extension().is_some_and(|extension| extension == "jsonl") {
                self.files.entry(path).or_insert_with_key(|path| File::open(path).unwrap());
            }
        }
        let text = String::from_iter(self.files.values().map(|it| io::read_to_string(it).unwrap()));
        text.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
    }
}
