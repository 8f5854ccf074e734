//! The last step of an import: writes subscriptions and assignments.
//!
//! It first sets aside, with no lock, the subscriptions that the files leave as they are. It then
//! takes the licence lock for the others, so single changes wait only as long as the difference is
//! large.

use std::collections::BTreeMap;

use super::Job;
use super::allocations::{self, RowCount};
use super::assignments::{Instruction, Instructions};
use super::error::{Origin, Result};
use super::schools::Owners;
use super::sorter::{Group, Groups, Sorter};
use super::subscriptions::{self, Incoming};
use crate::model::{Allocation, SubscriptionRecord, SubscriptionState};
use crate::store::directory::Update;
use crate::store::directory::licence_writes::{LicenceWrites, Reassignment, reassigned};
use crate::store::directory::records::{Assignments, Key, Superseded, Table};

/// The subscriptions that are read at once. Their assignments are in memory together.
const BATCH: usize = 256;

/// What the files say about one subscription.
#[derive(Clone)]
struct FromFiles {
    id: String,
    records: Vec<(SubscriptionRecord, Origin)>,
    /// By subscription and school.
    instructions: Vec<Group<Instruction>>,
}

/// What the files say, sorted by subscription.
struct Sorted {
    records: Groups<(SubscriptionRecord, Origin)>,
    instructions: Groups<Instruction>,
}

/// The writes, which come by subscription and must be stored in each table's own order.
struct Unsorted {
    tables: BTreeMap<Table, Sorter<Vec<u8>>>,
    reassignments: Sorter<Reassignment>,
}

/// Writes the subscriptions and assignments that differ. The licence lock is held on return.
pub(super) fn apply(
    subscriptions: Incoming,
    instructions: Instructions,
    owners: &Owners,
    job: &mut Job<'_>,
) -> Result<()> {
    let (mut rows, Instructions { by_pair, moves }) = (RowCount::default(), instructions);
    let all = Sorted { records: subscriptions.by_id()?, instructions: by_pair.into_groups()? };
    let (mut records, mut by_pair) =
        (Sorter::new(job.update.scratch()), Sorter::new(job.update.scratch()));
    all.for_each(job, |files, old, job| {
        if old.record.is_some() && is_unchanged(files.clone(), &old, owners, &mut rows, job) {
            return Ok(());
        }
        files.records.iter().try_for_each(|it| records.push(&Key::of(&[&files.id]), it))?;
        for (pair, instructions) in &files.instructions {
            instructions.iter().try_for_each(|it| by_pair.push(pair, it))?;
        }
        Ok(())
    })?;

    job.update.lock_licences()?;
    let instructions = Instructions { by_pair, moves }.with_moves(&job.update)?;
    let mut unsorted =
        Unsorted { tables: BTreeMap::new(), reassignments: Sorter::new(job.update.scratch()) };
    Sorted { records: records.into_groups()?, instructions }.for_each(job, |files, old, job| {
        let id = files.id.clone();
        let new = updated(files, &old, owners, &mut rows, job);
        unsorted.add(LicenceWrites::between(&id, &old, &new)?, &job.update)
    })?;
    rows.check(job);
    job.log.refuse_if_faulty()?;
    unsorted.write(&mut job.update)
}

/// The state that the files give a subscription. It also fills the report and the log.
fn updated(
    files: FromFiles,
    old: &SubscriptionState,
    owners: &Owners,
    rows: &mut RowCount,
    job: &mut Job<'_>,
) -> SubscriptionState {
    let mut new = old.clone();
    let changed_by = subscriptions::apply(&mut new, files.records, owners, job);
    allocations::apply(&mut new, files.instructions, changed_by, owners, rows, job);
    new.allocations.retain(|_, allocation| !allocation.is_empty());
    new
}

/// Whether the files leave a subscription as it is. If not, nothing is reported about it yet.
fn is_unchanged(
    files: FromFiles,
    old: &SubscriptionState,
    owners: &Owners,
    rows: &mut RowCount,
    job: &mut Job<'_>,
) -> bool {
    let before = (*rows, job.mark());
    let is_unchanged = updated(files, old, owners, rows, job) == *old;
    if !is_unchanged {
        *rows = before.0;
        job.go_back_to(before.1);
    }
    is_unchanged
}

impl Sorted {
    /// Calls `visit` for each subscription that the files name, with its stored state.
    fn for_each<'j>(
        mut self,
        job: &mut Job<'j>,
        mut visit: impl FnMut(FromFiles, SubscriptionState, &mut Job<'j>) -> Result<()>,
    ) -> Result<()> {
        loop {
            let batch = std::iter::from_fn(|| self.next_subscription().transpose());
            let batch: Vec<_> = batch.take(BATCH).collect::<Result<_>>()?;
            if batch.is_empty() {
                return Ok(());
            }
            let states = stored_states(&batch, &job.update)?;
            batch.into_iter().zip(states).try_for_each(|(files, old)| visit(files, old, job))?;
        }
    }

    fn next_subscription(&mut self) -> Result<Option<FromFiles>> {
        let next = self.records.next_key().into_iter().chain(self.instructions.next_key()).min();
        let Some(id) = next.map(|key| key.part(0).to_owned()) else { return Ok(None) };
        let records = self.records.under(&id).next().transpose()?.map(|(_, records)| records);
        let instructions = self.instructions.under(&id).collect::<Result<_>>()?;
        Ok(Some(FromFiles { id, records: records.unwrap_or_default(), instructions }))
    }
}

/// Reads the stored subscriptions, and those of their allocations that may change or be counted.
fn stored_states(batch: &[FromFiles], update: &Update) -> Result<Vec<SubscriptionState>> {
    let ids: Vec<_> = batch.iter().map(|it| Key::of(&[&it.id])).collect();
    let mut records = update.get_many::<SubscriptionRecord>(&ids)?;
    let mut superseded = update.get_many::<Superseded>(&ids)?;
    let (mut states, mut wanted) = (BTreeMap::new(), Vec::new());
    for (key, files) in ids.into_iter().zip(batch) {
        let record = records.remove(&key);
        let mut all = files.instructions.iter().flat_map(|(_, instructions)| instructions);
        let only_moves =
            files.records.is_empty() && all.all(|it| matches!(it, Instruction::Move(..)));
        let schools: Vec<&str> = match &record {
            Some(_) if only_moves => {
                files.instructions.iter().map(|(pair, _)| pair.part(1)).collect()
            }
            Some(record) => record.terms.schools.iter().map(String::as_str).collect(),
            None => Vec::new(),
        };
        wanted.extend(schools.into_iter().map(|uai| Key::of(&[uai, &files.id])));
        let superseded = superseded.remove(&key).map(|it| it.0);
        states.insert(key, SubscriptionState { record, superseded, allocations: BTreeMap::new() });
    }
    for (key, allocation) in update.get_many::<Allocation>(&wanted)? {
        if let Some(state) = states.get_mut(&Key::of(&[key.part(1)])) {
            state.allocations.insert(key.part(0).to_owned(), allocation);
        }
    }
    Ok(states.into_values().collect())
}

impl Unsorted {
    fn add(&mut self, found: LicenceWrites, update: &Update) -> Result<()> {
        for ((table, key), value) in found.writes {
            let sorter = self.tables.entry(table).or_insert_with(|| Sorter::new(update.scratch()));
            sorter.push(&key, &value)?;
        }
        for (person, change) in found.reassignments {
            self.reassignments.push(&person, &change)?;
        }
        Ok(())
    }

    fn write(self, update: &mut Update) -> Result<()> {
        for (table, sorter) in self.tables {
            for group in sorter.into_groups()? {
                let (key, values) = group?;
                values.iter().try_for_each(|value| update.write(table, &key, value))?;
            }
        }
        let mut reassignments = self.reassignments.into_groups()?;
        while let Some(batch) = reassignments.next_batch()? {
            let people: Vec<_> = batch.iter().map(|(person, _)| person.clone()).collect();
            let mut stored = update.get_many::<Assignments>(&people)?;
            for (person, changes) in batch {
                update.set(&person, reassigned(stored.remove(&person), changes).as_ref())?;
            }
        }
        Ok(())
    }
}
