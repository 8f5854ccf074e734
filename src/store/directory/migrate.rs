//! Brings the records of an earlier release up to date, on any back end.

use std::collections::BTreeMap;

use super::backend::{Backend, blocking};
use super::records::{Assignments, Key, PersonRecord, Table};
use super::{Update, join};
use crate::model::{Allocation, Holding};
use crate::store::Result;

/// Format 1 kept assignments by person only. This adds their [`Allocation`]s, by school.
pub async fn add_allocations(backend: &dyn Backend) -> Result<()> {
    if backend.is_empty(Table::Assignments).await? || !backend.is_empty(Table::Allocations).await? {
        return Ok(());
    }
    let update = backend.begin().await?;
    blocking(|| write_allocations(update)).await
}

fn write_allocations(mut update: Update) -> Result<()> {
    update.lock_licences()?;
    // Another node may have done it while this one waited.
    if update.scan::<Allocation>(&[]).next().transpose()?.is_some() {
        return Ok(());
    }
    let mut allocations = BTreeMap::<Key, Allocation>::new();
    for entry in join(update.scan::<Assignments>(&[]), update.scan::<PersonRecord>(&[])) {
        let (key, (assignments, person)) = entry?;
        let person = person.unwrap_or_default();
        for assignment in assignments.unwrap_or_default() {
            let holding = Holding::new(person.publics_in(&assignment.uai).unwrap_or_default());
            let at = Key::of(&[&assignment.uai, &assignment.subscription]);
            allocations.entry(at).or_default().holders.insert(key.person(), holding);
        }
    }
    allocations.iter().try_for_each(|(key, allocation)| update.set(key, Some(allocation)))?;
    update.commit()
}
