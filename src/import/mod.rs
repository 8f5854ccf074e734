//! Reads exports and tables into the directory.
//!
//! An import first reads every file into a [`Batch`], which sorts what is large on disk. It then
//! walks the batch and the directory side by side, writes what differs, and commits once.
//! Subscriptions and assignments come last, because single changes to them wait during that step.

mod allocations;
mod assignments;
mod batch;
pub mod error;
mod export;
mod input;
mod job;
mod licences;
mod mefs;
mod people;
mod places;
mod read;
mod report;
mod schools;
mod shared_identifiers;
mod sorter;
pub mod subscriptions;
#[cfg(test)]
mod tests;

use std::panic::resume_unwind;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread;

use tokio::runtime::Handle;

use self::batch::Batch;
pub use self::error::{Finding, Findings};
use self::error::{Log, Result};
use self::job::Job;
pub use self::job::Options;
pub use self::read::dates::Written;
pub use self::report::{Progress, Report, Stage};
use self::shared_identifiers::SharedIdentifiers;
use crate::priority;
use crate::store::Directory;
use crate::store::directory::Update;

/// Imports files, folders and archives: all of them, or nothing.
pub async fn run(
    paths: Vec<PathBuf>,
    options: Options,
    directory: Arc<dyn Directory>,
    progress: impl Fn(Progress) + Send + 'static,
) -> Result<Report> {
    let update = directory.update().await?;
    let runtime = Handle::current();
    let work = move || {
        let _runtime = runtime.enter();
        priority::lower();
        import(&paths, options, update, &progress)
    };
    // On a thread of its own, since a pool's would keep the lower priority.
    let wait = move || thread::spawn(work).join().unwrap_or_else(|panic| resume_unwind(panic));
    tokio::task::spawn_blocking(wait).await?
}

fn import(
    paths: &[PathBuf],
    options: Options,
    mut update: Update,
    progress: &dyn Fn(Progress),
) -> Result<Report> {
    if options.dry_run {
        update.discard_writes();
    }
    let mut batch = Batch::new(update.scratch(), options.time_zone);
    let report = Report { dry_run: options.dry_run, ..Report::default() };
    let mut job = Job { options, update, log: Log::default(), report, progress };

    input::read(paths, &mut batch, &mut job)?;
    batch.exports.check_complete(&mut job.log);
    job.log.refuse_if_faulty()?;

    batch.places.apply(&mut job)?;
    batch.mefs.apply(&mut job)?;
    let owners = schools::apply(&batch.exports.by_project, &mut job)?;
    job.log.refuse_if_faulty()?;
    let (rows, mut instructions) = batch.assignments.by_person(&owners, job.update.scratch())?;
    let mut identifiers = SharedIdentifiers::new(&batch.exports.by_project, &job);
    people::apply(batch.exports, rows, &mut instructions, &mut identifiers, &mut job)?;
    job.log.refuse_if_faulty()?;
    identifiers.warn(&mut job)?;

    progress(Progress { stage: Stage::Storing, done: 0, total: 0 });
    licences::apply(batch.subscriptions, instructions, &owners, &mut job)?;
    job.log.refuse_if_faulty()?;
    job.update.commit()?;
    Ok(Report { warnings: job.log.into_warnings(), ..job.report })
}
