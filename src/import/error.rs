//! What can be wrong with an import, and the log that gathers it.

use std::{fmt, io};

use serde::{Deserialize, Serialize};

use crate::store::StoreError;

/// The result of a step of an import.
pub type Result<T> = std::result::Result<T, ImportError>;

/// The outcome of reading one record. The cause never quotes what describes a person.
pub type Checked<T> = std::result::Result<T, String>;

const MAX_LISTED: usize = 100;
/// Limits the findings listed for one cause, so that they do not hide other causes.
const MAX_LISTED_ALIKE: usize = 20;

/// Why an import failed. The directory is unchanged in every case.
#[derive(Debug, thiserror::Error)]
pub enum ImportError {
    #[error("nothing was imported:\n{0}")]
    Refused(Findings),
    #[error("nothing was imported: over {0} records are about one person or one subscription")]
    Crowded(usize),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("nothing was imported: a temporary file failed: {0}")]
    Scratch(#[from] io::Error),
    #[error("the import was interrupted: {0}")]
    Interrupted(#[from] tokio::task::JoinError),
}

/// The first findings, and how many there were.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Findings {
    pub listed: Vec<Finding>,
    pub total: u64,
}

/// An error or a warning, with its file and line.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Finding {
    pub file: String,
    pub line: Option<u64>,
    pub cause: String,
}

/// The file and line of a record, in a compact form.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Origin {
    file: usize,
    /// The line number, or 0 for the file as a whole.
    line: u64,
}

/// Collects faults, which make the import fail, and warnings, which go into its report.
#[derive(Default)]
pub struct Log {
    files: Vec<String>,
    faults: Findings,
    warnings: Findings,
}

/// How many faults and warnings a log had listed and counted at some moment.
pub struct LogMark([(usize, u64); 2]);

impl Origin {
    pub fn at(self, line: u64) -> Self {
        Self { line, ..self }
    }
}

impl Log {
    /// Registers a file, and returns the origin that stands for it.
    pub fn open(&mut self, file: impl Into<String>) -> Origin {
        self.files.push(file.into());
        Origin { file: self.files.len() - 1, line: 0 }
    }

    pub fn file(&self, origin: Origin) -> &str {
        self.files.get(origin.file).map_or("", String::as_str)
    }

    /// Writes an origin as text, for a message that points to a second record.
    pub fn describe(&self, origin: Origin) -> String {
        format!("{}:{}", self.file(origin), origin.line)
    }

    pub fn fault(&mut self, origin: Origin, cause: impl fmt::Display) {
        self.faults.add(&self.files, origin, &cause);
    }

    pub fn warn(&mut self, origin: Origin, cause: impl fmt::Display) {
        self.warnings.add(&self.files, origin, &cause);
    }

    pub fn is_faulty(&self) -> bool {
        self.faults.total > 0
    }

    /// Fails if any fault has been recorded.
    pub fn refuse_if_faulty(&self) -> Result<()> {
        if self.is_faulty() { Err(ImportError::Refused(self.faults.clone())) } else { Ok(()) }
    }

    pub fn mark(&self) -> LogMark {
        LogMark([&self.faults, &self.warnings].map(|it| (it.listed.len(), it.total)))
    }

    pub fn go_back_to(&mut self, LogMark(lengths): LogMark) {
        for (findings, (listed, total)) in
            [&mut self.faults, &mut self.warnings].into_iter().zip(lengths)
        {
            findings.listed.truncate(listed);
            findings.total = total;
        }
    }

    pub fn into_warnings(self) -> Findings {
        self.warnings
    }
}

impl Findings {
    fn add(&mut self, files: &[String], origin: Origin, cause: &dyn fmt::Display) {
        self.total += 1;
        if self.listed.len() >= MAX_LISTED {
            return;
        }
        let cause = cause.to_string();
        if self.listed.iter().filter(|other| other.cause == cause).count() < MAX_LISTED_ALIKE {
            let file = files.get(origin.file).cloned().unwrap_or_default();
            self.listed.push(Finding {
                file,
                line: (origin.line > 0).then_some(origin.line),
                cause,
            });
        }
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<_> = self.listed.iter().map(|finding| format!("  {finding}")).collect();
        f.write_str(&lines.join("\n"))?;
        match self.total.saturating_sub(lines.len() as u64) {
            0 => Ok(()),
            more => write!(f, "\n  and {more} more"),
        }
    }
}

impl fmt::Display for Finding {
    /// An archive chooses the names of its files, which must not drive the terminal.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        let text = format!("{}{line}: {}", self.file, self.cause);
        f.write_str(&text.replace(char::is_control, "\u{FFFD}"))
    }
}
