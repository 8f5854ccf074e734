//! Updates the people of each affected project, and notes what follows for their assignments.

use super::assignments::{Instructions, RowsByPerson};
use super::error::Result;
use super::export::{Export, Exports, Fact};
use super::shared_identifiers::SharedIdentifiers;
use super::{Job, Progress, Stage};
use crate::model::Degree;
use crate::store::directory::records::{self, ByDegree, Key, PersonRecord};
use crate::store::directory::{Change, join};

const PROGRESS_STEP: u64 = 4096;

/// Compares each affected project's people with the files, and writes what differs.
pub(super) fn apply(
    exports: Exports,
    assignments: RowsByPerson,
    instructions: &mut Instructions,
    identifiers: &mut SharedIdentifiers,
    job: &mut Job<'_>,
) -> Result<()> {
    let RowsByPerson { mut rows, mut projects } = assignments;
    let Exports { mut by_project, facts, people: total } = exports;
    let (mut facts, mut done) = (facts.into_groups()?, 0);
    projects.extend(by_project.keys().cloned());

    for project in &projects {
        let (name, mut exports) = (project.part(0), by_project.remove(project).unwrap_or_default());
        let people = join(job.update.scan(&[name]).map(|entry| Ok(entry?)), facts.under(name));
        for entry in join(people, rows.under(name)) {
            let (key, (found, rows)) = entry?;
            let (stored, facts) = found.unwrap_or_default();
            let facts = facts.unwrap_or_default();
            let person = update_person(&key, stored, &facts, &mut exports, instructions, job)?;
            if !person.is_empty() {
                identifiers.note(&key)?;
            }
            instructions.add_rows(&key, &person, rows.unwrap_or_default())?;
            done += 1;
            if done % PROGRESS_STEP == 0 {
                let total = if done <= total { total } else { 0 };
                (job.progress)(Progress { stage: Stage::Comparing, done, total });
            }
        }
        conclude(project, &exports, job)?;
    }
    Ok(())
}

/// Writes what the exports say of one person, and returns what the directory will hold.
fn update_person(
    key: &Key,
    stored: Option<PersonRecord>,
    facts: &[Fact],
    exports: &mut ByDegree<Export>,
    instructions: &mut Instructions,
    job: &mut Job<'_>,
) -> Result<PersonRecord> {
    let (mut person, mut concerned) = (stored.clone().unwrap_or_default(), false);
    for degree in [Degree::First, Degree::Second] {
        let Some(export) = exports.slot(degree) else { continue };
        let new = export.person(facts, &mut job.log);
        let (was_there, is_there) = (person.slot(degree).is_some(), new.is_some());
        export.held += u64::from(was_there);
        export.dropped += u64::from(was_there && !is_there);
        concerned |= was_there || is_there;
        *person.slot(degree) = new;
    }
    if concerned {
        let new = Some(&person).filter(|person| !person.is_empty());
        let change = job.update.replace(key, stored.as_ref(), new)?;
        job.report.people.note(change);
        if new.is_none() {
            job.update.erase_counter(key)?;
        }
        if let Some(stored) = stored.filter(|_| change != Some(Change::Unchanged)) {
            instructions.add_moves(key, &stored, &person)?;
        }
    }
    Ok(person)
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
