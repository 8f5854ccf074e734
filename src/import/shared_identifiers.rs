//! Warns when academies that share a guichet use the same person identifier.
//!
//! A guichet sends an identifier alone (GAR §5.1.1), and the link's school chooses the academy. So
//! two people with one identifier could sign in as each other.

use std::collections::{BTreeMap, BTreeSet};

use super::Job;
use super::error::{Origin, Result};
use super::export::Projects;
use super::sorter::Sorter;
use crate::store::directory::records::{Key, PersonRecord};

/// Collects the person identifiers of academies that share a guichet.
pub struct SharedIdentifiers {
    /// The imported academies that share a guichet, and those with which they share it. Sorted.
    academies: Vec<Academy>,
    /// Under each identifier, the positions of the academies that use it.
    identifiers: Sorter<usize>,
}

struct Academy {
    id: String,
    guichets: BTreeSet<String>,
    /// The first file of its export, if this import has one.
    export: Option<Origin>,
}

impl SharedIdentifiers {
    pub(super) fn new(exports: &Projects, job: &Job<'_>) -> Self {
        let export = |id: &String| Some(exports.get(&Key::of(&[id]))?.iter().next()?.origin);
        let mut guichets_of = BTreeMap::<&String, BTreeSet<String>>::new();
        for (guichet, academies) in &job.options.shared_guichets {
            if academies.iter().any(|id| export(id).is_some()) {
                for id in academies {
                    guichets_of.entry(id).or_default().insert(guichet.clone());
                }
            }
        }
        let academy =
            |(id, guichets): (&String, _)| Academy { id: id.clone(), guichets, export: export(id) };
        Self {
            academies: guichets_of.into_iter().map(academy).collect(),
            identifiers: Sorter::new(job.update.scratch()),
        }
    }

    /// Records a person's identifier. Call it for each person that the directory will hold in a
    /// project that the import visits.
    pub fn note(&mut self, person: &Key) -> Result<()> {
        let position = self.academies.binary_search_by(|it| it.id.as_str().cmp(person.part(0)));
        // The academies with no export are read whole by `warn`.
        match position
            .ok()
            .filter(|at| self.academies.get(*at).is_some_and(|it| it.export.is_some()))
        {
            Some(position) => Ok(self.identifiers.push(&Key::of(&[person.part(1)]), &position)?),
            None => Ok(()),
        }
    }

    /// Logs one warning for each pair of academies, with a count and no personal data.
    pub(super) fn warn(mut self, job: &mut Job<'_>) -> Result<()> {
        for (position, academy) in self.academies.iter().enumerate() {
            if academy.export.is_none() {
                for entry in job.update.scan::<PersonRecord>(&[&academy.id]) {
                    self.identifiers.push(&Key::of(&[entry?.0.part(1)]), &position)?;
                }
            }
        }
        let mut counts = BTreeMap::<(usize, usize), u64>::new();
        for group in self.identifiers.into_groups()? {
            let (_, users) = group?;
            for first in &users {
                for second in users.iter().filter(|second| first < *second) {
                    *counts.entry((*first, *second)).or_default() += 1;
                }
            }
        }
        for ((first, second), count) in counts {
            if let (Some(first), Some(second)) =
                (self.academies.get(first), self.academies.get(second))
                && let Some(guichet) = first.guichets.intersection(&second.guichets).next()
                && let Some(origin) = first.export.or(second.export)
            {
                let (a, b, plural) = (&first.id, &second.id, if count == 1 { "" } else { "s" });
                let cause = format!(
                    "the academies {a} and {b} share the guichet {guichet} and have {count} person \
                     identifier{plural} in common: two people with one identifier can sign in as \
                     each other"
                );
                job.log.warn(origin, cause);
            }
        }
        Ok(())
    }
}
