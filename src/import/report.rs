//! The progress and the final report that an import shows to the administrator.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Finding, Findings};
use crate::store::directory::Change;

/// How far an import has come in its current stage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Progress {
    pub stage: Stage,
    pub done: u64,
    /// 0 when it is not known.
    pub total: u64,
}

/// The stages of an import, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Stage {
    /// Counted in bytes.
    Reading,
    /// Counted in people.
    Comparing,
    Storing,
}

/// The difference between the files and the directory.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    pub dry_run: bool,
    /// The number of files read.
    pub files: u64,
    pub schools: Counts,
    pub people: Counts,
    pub subscriptions: Counts,
    pub assignments: Counts,
    /// Rows of the school register.
    pub places: Counts,
    /// Rows of N_MEF.
    pub mefs: Counts,
    pub skipped: Vec<Finding>,
    pub warnings: Findings,
    /// The first subscriptions that were added or changed, for the trace.
    #[serde(skip)]
    pub first_subscriptions: Vec<ImportedSubscription>,
}

/// A subscription that an import added or changed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ImportedSubscription {
    pub id: String,
    pub resource: String,
    pub is_new: bool,
}

/// How many records of one kind were added, changed, unchanged and removed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    pub added: u64,
    pub changed: u64,
    pub removed: u64,
    pub unchanged: u64,
}

impl Counts {
    pub(super) fn note(&mut self, change: impl Into<Option<Change>>) {
        match change.into() {
            Some(Change::Added) => self.added += 1,
            Some(Change::Changed) => self.changed += 1,
            Some(Change::Removed) => self.removed += 1,
            Some(Change::Unchanged) => self.unchanged += 1,
            None => {}
        }
    }
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Reading => "Reading files",
            Self::Comparing => "Comparing people",
            Self::Storing => "Storing",
        })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.skipped.is_empty() {
            writeln!(f, "Skipped:")?;
            self.skipped.iter().try_for_each(|file| writeln!(f, "  {file}"))?;
        }
        if self.warnings.total > 0 {
            writeln!(f, "Warnings:\n{}", self.warnings)?;
        }
        writeln!(
            f,
            "{:14}{:>10}{:>10}{:>10}{:>10}",
            "", "added", "changed", "removed", "unchanged"
        )?;
        let kinds = [
            ("schools", self.schools),
            ("people", self.people),
            ("subscriptions", self.subscriptions),
            ("assignments", self.assignments),
            ("places", self.places),
            ("MEF codes", self.mefs),
        ];
        for (kind, counts) in kinds.into_iter().filter(|(_, counts)| *counts != Counts::default()) {
            let Counts { added, changed, removed, unchanged } = counts;
            writeln!(f, "{kind:14}{added:>10}{changed:>10}{removed:>10}{unchanged:>10}")?;
        }
        let files = if self.files == 1 { "1 file".into() } else { format!("{} files", self.files) };
        if self.dry_run {
            write!(f, "Read {files}. This was a dry run: nothing was stored.")
        } else {
            write!(f, "Imported {files}.")
        }
    }
}
