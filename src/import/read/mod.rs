//! Reads CSV, xlsx and XML files as records of named text fields.

pub mod dates;
pub mod delimited;
mod record;
pub mod table;
pub mod text;
pub mod workbook;
pub mod xml;

pub use record::{Fields, Record, fold, whole_number};

/// Why the rest of a file cannot be read.
#[derive(Debug)]
pub struct ReadError {
    /// The line number, or 0 for the file as a whole.
    pub line: u64,
    pub cause: String,
}

/// A stream of records.
pub trait Records {
    /// Overwrites `record` with the next one. Returns `false` at the end.
    fn read(&mut self, record: &mut Record) -> Result<bool, ReadError>;
}

impl ReadError {
    pub fn at(line: u64, cause: impl ToString) -> Self {
        Self { line, cause: cause.to_string() }
    }
}

impl From<std::io::Error> for ReadError {
    fn from(error: std::io::Error) -> Self {
        Self::at(0, error)
    }
}
