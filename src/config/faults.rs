//! Describes errors in the settings and policies: what is wrong, where, and how to correct it.

use std::{fmt, path::Path, sync::Arc};

use serde::Serialize;

/// All the faults found, sorted by file and line. They are displayed one per line.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Faults(Vec<Fault>);

/// One error in the configuration, with a hint to correct it. It never holds a possible secret.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Fault {
    #[serde(flatten)]
    pub place: Place,
    pub problem: String,
    #[serde(rename = "mend")]
    pub hint: String,
}

/// Where a value was written: a file and a line, or an environment variable.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Place {
    /// A path relative to the appliance's folder, or the name of an environment variable.
    pub file: Arc<str>,
    pub line: Option<usize>,
}

impl Faults {
    pub fn iter(&self) -> impl Iterator<Item = &Fault> {
        self.0.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns `value` if there is no fault, and the faults otherwise.
    pub(super) fn or<T>(self, value: T) -> Result<T, Self> {
        if self.is_empty() { Ok(value) } else { Err(self) }
    }
}

impl FromIterator<Fault> for Faults {
    fn from_iter<I: IntoIterator<Item = Fault>>(faults: I) -> Self {
        let mut faults = Vec::from_iter(faults);
        faults.sort();
        faults.dedup();
        Self(faults)
    }
}

impl Place {
    /// The place of a whole file. Its path is relative to `dir` when it is inside that folder.
    pub fn file(dir: &Path, path: &Path) -> Self {
        Self { file: path.strip_prefix(dir).unwrap_or(path).to_string_lossy().into(), line: None }
    }

    pub fn at_line(&self, line: usize) -> Self {
        Self { file: self.file.clone(), line: Some(line) }
    }

    /// Creates a fault at this place.
    pub fn fault(&self, problem: impl Into<String>, hint: impl Into<String>) -> Fault {
        Fault { place: self.clone(), problem: problem.into(), hint: hint.into() }
    }
}

impl fmt::Display for Faults {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.iter().map(Fault::to_string).collect::<Vec<_>>().join("\n"))
    }
}

impl std::error::Error for Faults {}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}; {}", self.place, self.problem, self.hint)
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}", self.file),
            None => f.write_str(&self.file),
        }
    }
}

/// Finds the candidate that `word` is probably a misspelling of.
pub(super) fn nearest<'a>(
    word: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let word = word.to_lowercase();
    candidates
        .into_iter()
        .filter(|candidate| candidate.len().abs_diff(word.len()) <= 3)
        .map(|candidate| (strsim::osa_distance(&word, &candidate.to_lowercase()), candidate))
        .filter(|(distance, candidate)| *distance <= (candidate.len() / 3).clamp(1, 3))
        .min()
        .map(|(_, candidate)| candidate)
}
