//! Reads an appliance's `discovery/` folder, and gathers every fault found in it.

use std::fmt;
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::PathBuf;

const MAX_FILE_BYTES: usize = 1 << 20;

/// Displays one fault a line.
#[derive(Debug, thiserror::Error)]
#[error("{}", faults.iter().map(Fault::to_string).collect::<Vec<_>>().join("\n"))]
pub struct OverrideError {
    pub faults: Vec<Fault>,
}

#[derive(Debug)]
pub struct Fault {
    pub file: PathBuf,
    pub line: Option<usize>,
    pub message: String,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        write!(f, "{}{line}: {}", self.file.display(), self.message)
    }
}

pub struct Overrides {
    folder: PathBuf,
    faults: Vec<Fault>,
}

impl Overrides {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder, faults: Vec::new() }
    }

    /// None when the file is absent, or at fault.
    pub fn bytes(&mut self, name: &str) -> Option<Vec<u8>> {
        let mut bytes = Vec::new();
        let read = |file: File| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes);
        match File::open(self.folder.join(name)).and_then(read) {
            Ok(..=MAX_FILE_BYTES) => return Some(bytes),
            Ok(_) => self.fault(name, None, "the file is larger than 1 MiB"),
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(error) => self.fault(name, None, format!("cannot read the file: {error}")),
        }
        None
    }

    pub fn text(&mut self, name: &str) -> Option<String> {
        self.bytes(name).map(|bytes| decode(&bytes))
    }

    pub fn fault(&mut self, name: &str, line: Option<usize>, message: impl Into<String>) {
        self.faults.push(Fault { file: self.folder.join(name), line, message: message.into() });
    }

    pub fn are_sound(&self) -> bool {
        self.faults.is_empty()
    }

    pub fn into_error(mut self) -> OverrideError {
        self.faults.sort_by(|a, b| (&a.file, a.line).cmp(&(&b.file, b.line)));
        OverrideError { faults: self.faults }
    }
}

/// Text as editors save it: as its byte order mark says, or else UTF-8 or Windows-1252.
pub fn decode(bytes: &[u8]) -> String {
    let unmarked =
        if str::from_utf8(bytes).is_ok() { encoding_rs::UTF_8 } else { encoding_rs::WINDOWS_1252 };
    unmarked.decode(bytes).0.replace("\r\n", "\n")
}
