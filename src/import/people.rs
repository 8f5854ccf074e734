//! Updates the people of each affected project, and their assignments, in one pass.

use super::assignments::{Ledger, Resolved, Row};
use super::error::Result;
use super::export::{Export, Exports, Fact};
use super::shared_identifiers::SharedIdentifiers;
use super::{Job, Progress, Stage};
use crate::model::Degree;
use crate::store::directory::join;
use crate::store::directory::records::{self, Assignments, ByDegree, Key, PersonRecord};

const PROGRESS_STEP: u64 = 4096;

/// What the directory and the files hold under one person's key.
struct Found {
    person: Option<PersonRecord>,
    facts: Vec<Fact>,
    assignments: Option<Assignments>,
    rows: Vec<Row>,
}

/// Compares each affected project's people and assignments with the files, and writes what differs.
pub(super) fn apply(
    exports: Exports,
    assignments: Resolved,
    identifiers: &mut SharedIdentifiers,
    job: &mut Job<'_>,
) -> Result<()> {
    let Resolved { mut rows, mut ledger, mut projects } = assignments;
    let Exports { mut by_project, facts, people: total } = exports;
    let (mut facts, mut done) = (facts.into_groups()?, 0);
    projects.extend(by_project.keys().cloned());

    for project in &projects {
        let (name, mut exports) = (project.part(0), by_project.remove(project).unwrap_or_default());
        let people = join(job.update.scan(&[name]).map(|entry| Ok(entry?)), facts.under(name));
        let assignments = join(job.update.scan(&[name]).map(|entry| Ok(entry?)), rows.under(name));
        for entry in join(people, assignments) {
            let (key, (people, assignments)) = entry?;
            let ((person, facts), (assignments, rows)) =
                (people.unwrap_or_default(), assignments.unwrap_or_default());
            let found = Found {
                person,
                facts: facts.unwrap_or_default(),
                assignments,
                rows: rows.unwrap_or_default(),
            };
            settle(&key, found, &mut exports, &mut ledger, identifiers, job)?;
            done += 1;
            if done % PROGRESS_STEP == 0 {
                let total = if done <= total { total } else { 0 };
                (job.progress)(Progress { stage: Stage::Comparing, done, total });
            }
        }
        conclude(project, &exports, job)?;
    }
    ledger.check_rows(job);
    ledger.check_counts(&mut job.log);
    Ok(())
}

fn settle(
    key: &Key,
    found: Found,
    exports: &mut ByDegree<Export>,
    ledger: &mut Ledger,
    identifiers: &mut SharedIdentifiers,
    job: &mut Job<'_>,
) -> Result<()> {
    let (mut person, mut concerned) = (found.person.clone().unwrap_or_default(), false);
    for degree in [Degree::First, Degree::Second] {
        let Some(export) = exports.slot(degree) else { continue };
        let new = export.person(&found.facts, &mut job.log);
        let (was_there, is_there) = (person.slot(degree).is_some(), new.is_some());
        export.held += u64::from(was_there);
        export.dropped += u64::from(was_there && !is_there);
        concerned |= was_there || is_there;
        *person.slot(degree) = new;
    }
    if concerned {
        let new = Some(&person).filter(|person| !person.is_empty());
        job.report.people.note(job.update.replace(key, found.person.as_ref(), new)?);
        if new.is_none() {
            job.update.erase_counter(key)?;
        }
    }
    if !person.is_empty() {
        identifiers.note(key)?;
    }

    let old = found.assignments;
    let new = ledger.settle(&person, old.as_deref().unwrap_or_default(), found.rows, job);
    job.update.replace(key, old.as_ref(), Some(&new).filter(|new| !new.is_empty()))?;
    Ok(())
}

/// Compares each export with the one that it replaces, and remembers it for the next.
fn conclude(project: &Key, exports: &ByDegree<Export>, job: &mut Job<'_>) -> Result<()> {
    let old = job.update.scan::<records::Exports>(&[project.part(0)]).next().transpose()?;
    let old = old.map(|(_, old)| old);
    let mut new = old.clone().unwrap_or_default();
    for export in exports.iter() {
        let previous = new.slot(export.degree).replace(export.summary());
        if let Some(previous) = previous.as_ref().filter(|previous| previous.stamp > export.stamp) {
            job.log.warn(
                export.origin,
                format_args!("{export} replaces a later one, of {}", previous.stamp),
            );
        }
        for loss in export.losses(previous.as_ref()) {
            job.refuse_unless_forced(export.origin, format_args!("{export} {loss}"));
        }
    }
    job.update.replace(project, old.as_ref(), Some(&new).filter(|new| !new.is_empty()))?;
    Ok(())
}
