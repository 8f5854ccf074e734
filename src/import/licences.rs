//! The last step of an import, under the licence lock: writes subscriptions and assignments.
//!
//! It reads only the subscriptions that the files concern, so its time follows the size of the
//! change and not that of the directory.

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
use crate::store::directory::records::{Assignments, Key, Table};

/// The subscriptions that are read at once. Their assignments are in memory together.
const BATCH: usize = 256;

/// What the files say about one subscription.
struct FromFiles {
    id: String,
    records: Vec<(SubscriptionRecord, Origin)>,
    /// By subscription and school.
    instructions: Vec<Group<Instruction>>,
}

/// A subscription before the import, and with the record that the files give it.
struct Compared {
    id: String,
    old: SubscriptionState,
    record: Option<SubscriptionRecord>,
    /// The record in the files, if it changes a stored subscription.
    changed_by: Option<Origin>,
    instructions: Vec<Group<Instruction>>,
}

/// The writes, which come by subscription and must be stored in each table's own order.
struct Unsorted {
    tables: BTreeMap<Table, Sorter<Vec<u8>>>,
    reassignments: Sorter<Reassignment>,
}

/// Takes the licence lock, and writes the subscriptions and assignments that differ.
pub(super) fn apply(
    subscriptions: Incoming,
    instructions: Instructions,
    owners: &Owners,
    job: &mut Job<'_>,
) -> Result<()> {
    let mut records = subscriptions.by_id()?;
    job.update.lock_licences()?;
    let mut instructions = instructions.by_pair(&job.update)?;
    let mut unsorted =
        Unsorted { tables: BTreeMap::new(), reassignments: Sorter::new(job.update.scratch()) };
    let mut rows = RowCount::default();
    loop {
        let next = || next_subscription(&mut records, &mut instructions).transpose();
        let batch: Vec<_> = std::iter::from_fn(next).take(BATCH).collect::<Result<_>>()?;
        if batch.is_empty() {
            break;
        }
        for Compared { id, old, record, changed_by, instructions } in compare(batch, owners, job)? {
            let mut new = SubscriptionState { record, allocations: old.allocations.clone() };
            allocations::apply(&mut new, instructions, changed_by, owners, &mut rows, job);
            unsorted.add(LicenceWrites::between(&id, &old, &new)?, &job.update)?;
        }
    }
    rows.check(job);
    job.log.refuse_if_faulty()?;
    unsorted.write(&mut job.update)
}

fn next_subscription(
    records: &mut Groups<(SubscriptionRecord, Origin)>,
    instructions: &mut Groups<Instruction>,
) -> Result<Option<FromFiles>> {
    let next = records.next_key().into_iter().chain(instructions.next_key()).min();
    let Some(id) = next.map(|key| key.part(0).to_owned()) else { return Ok(None) };
    let records = records.under(&id).next().transpose()?.map(|(_, records)| records);
    let instructions = instructions.under(&id).collect::<Result<_>>()?;
    Ok(Some(FromFiles { id, records: records.unwrap_or_default(), instructions }))
}

/// Reads the stored subscriptions, and those of their allocations that may change or be counted.
fn compare(batch: Vec<FromFiles>, owners: &Owners, job: &mut Job<'_>) -> Result<Vec<Compared>> {
    let ids: Vec<_> = batch.iter().map(|it| Key::of(&[&it.id])).collect();
    let mut stored = job.update.get_many::<SubscriptionRecord>(&ids)?;
    let (mut compared, mut wanted) = (BTreeMap::new(), Vec::new());
    for (key, FromFiles { id, records, instructions }) in ids.into_iter().zip(batch) {
        let old = stored.remove(&key);
        let new = subscriptions::updated(old.as_ref(), records, owners, job);
        let changed_by = new.as_ref().filter(|_| old.is_some()).map(|(_, origin)| *origin);
        let mut all = instructions.iter().flat_map(|(_, instructions)| instructions);
        let is_counted = new.is_some() || all.any(|it| matches!(it, Instruction::Replace(_)));
        match &old {
            Some(old) if is_counted => {
                wanted.extend(old.terms.schools.iter().map(|uai| Key::of(&[uai, &id])));
            }
            _ => wanted.extend(instructions.iter().map(|(pair, _)| Key::of(&[pair.part(1), &id]))),
        }
        let record = new.map(|(record, _)| record).or_else(|| old.clone());
        let old = SubscriptionState { record: old, ..SubscriptionState::default() };
        compared.insert(key, Compared { id, old, record, changed_by, instructions });
    }
    for (key, allocation) in job.update.get_many::<Allocation>(&wanted)? {
        if let Some(subscription) = compared.get_mut(&Key::of(&[key.part(1)])) {
            subscription.old.allocations.insert(key.part(0).to_owned(), allocation);
        }
    }
    Ok(compared.into_values().collect())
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
