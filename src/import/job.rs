//! The options and the working state that the steps of an import share.

use std::collections::BTreeMap;
use std::fmt;

use chrono_tz::Tz;

use super::error::{Log, LogMark, Origin};
use super::report::{Counts, Progress, Report};
use crate::model::Time;
use crate::store::directory::Update;

/// The options of an import.
#[derive(Clone, Debug)]
pub struct Options {
    /// Report the difference and store nothing.
    pub dry_run: bool,
    /// Accept what looks like an accident, such as an export that deletes much of its project.
    pub force: bool,
    /// The time zone of subscription dates that have none.
    pub time_zone: Tz,
    /// The time at which the subscriptions that change are said to have changed.
    pub now: Option<Time>,
    /// Each guichet that serves several academies, with the ids of these academies.
    pub shared_guichets: BTreeMap<String, Vec<String>>,
}

impl Options {
    /// The default options: the import is stored, and nothing is forced.
    pub const fn new(time_zone: Tz) -> Self {
        Self {
            dry_run: false,
            force: false,
            time_zone,
            now: None,
            shared_guichets: BTreeMap::new(),
        }
    }
}

/// The state that the comparing and writing steps share.
pub struct Job<'a> {
    pub options: Options,
    pub update: Update,
    pub log: Log,
    pub report: Report,
    pub progress: &'a dyn Fn(Progress),
}

/// How much had been said about licences, in the log and in the report, at some moment.
pub struct Mark {
    log: LogMark,
    counts: (Counts, Counts),
    named_subscriptions: usize,
}

impl Job<'_> {
    pub fn mark(&self) -> Mark {
        Mark {
            log: self.log.mark(),
            counts: (self.report.subscriptions, self.report.assignments),
            named_subscriptions: self.report.first_subscriptions.len(),
        }
    }

    /// Takes back what has been said about licences since a mark.
    pub fn go_back_to(&mut self, mark: Mark) {
        self.log.go_back_to(mark.log);
        (self.report.subscriptions, self.report.assignments) = mark.counts;
        self.report.first_subscriptions.truncate(mark.named_subscriptions);
    }

    /// Reports a probable accident. It is a fault, or only a warning with `--force` or in a dry
    /// run.
    pub fn refuse_unless_forced(&mut self, origin: Origin, cause: impl fmt::Display) {
        if self.options.force {
            self.log.warn(origin, cause);
        } else if self.options.dry_run {
            self.log.warn(origin, format_args!("{cause}: importing it will need --force"));
        } else {
            self.log.fault(origin, format_args!("{cause}: if that is meant, add --force"));
        }
    }
}
