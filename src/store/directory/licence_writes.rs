//! Turns a change of one subscription into writes to every table that holds part of it.
//!
//! Imports and single changes both go through this, so the tables cannot drift apart.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::records::{
    Assignment, Assignments, Deleted, Key, Record, SchoolLicence, Sold, Superseded, encode,
};
use super::transaction::Writes;
use crate::model::{Allocation, PersonKey, Subscription, SubscriptionRecord, SubscriptionState};
use crate::store::Result;

/// What must be stored to go from one state of a subscription to another.
#[derive(Default)]
pub struct LicenceWrites {
    pub writes: Writes,
    /// The changes to people's own lists, which other subscriptions share.
    pub reassignments: Vec<(Key, Reassignment)>,
}

/// An assignment that one person gains or loses.
#[derive(Serialize, Deserialize)]
pub enum Reassignment {
    Gains(Assignment),
    Loses(Assignment),
}

impl LicenceWrites {
    /// Compares two states of the subscription `id`. Both may leave out the same schools.
    pub fn between(id: &str, old: &SubscriptionState, new: &SubscriptionState) -> Result<Self> {
        let mut found = Self::default();
        if old.record != new.record {
            found.change_record(old.record.as_ref(), new.record.as_ref())?;
        }
        if old.superseded != new.superseded {
            put(
                &mut found.writes,
                Key::of(&[id]),
                new.superseded.clone().map(Superseded).as_ref(),
            )?;
        }
        let none = Allocation::default();
        for uai in BTreeSet::from_iter(old.allocations.keys().chain(new.allocations.keys())) {
            let [old, new] = [old, new].map(|state| state.allocations.get(uai).unwrap_or(&none));
            if old != new {
                found.change_allocation(id, uai, old, new)?;
            }
        }
        Ok(found)
    }

    fn change_record(
        &mut self,
        old: Option<&SubscriptionRecord>,
        new: Option<&SubscriptionRecord>,
    ) -> Result<()> {
        let (before, after) = (entries_of(old)?, entries_of(new)?);
        let gone = before.keys().filter(|place| !after.contains_key(place));
        self.writes.extend(gone.map(|place| (place.clone(), Vec::new())));
        self.writes.extend(after.into_iter().filter(|(at, value)| before.get(at) != Some(value)));
        if let (Some(old), None) = (old, new)
            && let Some(key) = sale_key(old)
        {
            put(&mut self.writes, key, Some(&Deleted(old.clone())))?;
        }
        Ok(())
    }

    fn change_allocation(
        &mut self,
        id: &str,
        uai: &str,
        old: &Allocation,
        new: &Allocation,
    ) -> Result<()> {
        let assignment = || Assignment { subscription: id.to_owned(), uai: uai.to_owned() };
        let gains = only_in(new, old).map(|it| (it, Reassignment::Gains(assignment())));
        let losses = only_in(old, new).map(|it| (it, Reassignment::Loses(assignment())));
        let by_key = gains.chain(losses).map(|(person, change)| (Key::of_person(person), change));
        self.reassignments.extend(by_key);
        put(&mut self.writes, Key::of(&[uai, id]), Some(new).filter(|new| !new.is_empty()))
    }
}

/// A person's assignments after some changes, or `None` if they have none left.
pub fn reassigned(old: Option<Assignments>, changes: Vec<Reassignment>) -> Option<Assignments> {
    let mut assignments = BTreeSet::from_iter(old.unwrap_or_default());
    for change in changes {
        match change {
            Reassignment::Gains(assignment) => assignments.insert(assignment),
            Reassignment::Loses(assignment) => assignments.remove(&assignment),
        };
    }
    (!assignments.is_empty()).then(|| assignments.into_iter().collect())
}

/// Adds a record to some writes. `None` deletes it.
pub(super) fn put<R: Record>(writes: &mut Writes, key: Key, record: Option<&R>) -> Result<()> {
    writes.insert((R::TABLE, key), record.map(encode).transpose()?.unwrap_or_default());
    Ok(())
}

/// The record itself, and its entries in the indexes by school and by distributor.
fn entries_of(record: Option<&SubscriptionRecord>) -> Result<Writes> {
    let mut entries = Writes::new();
    let Some(record) = record else { return Ok(entries) };
    let Subscription { id, resource, schools, .. } = &record.terms;
    put(&mut entries, Key::of(&[id]), Some(record))?;
    let terms = Subscription { schools: Vec::new(), ..record.terms.clone() };
    for uai in schools {
        let licence = SchoolLicence(Subscription { schools: vec![uai.clone()], ..terms.clone() });
        put(&mut entries, Key::of(&[uai, resource, id]), Some(&licence))?;
    }
    if let Some(key) = sale_key(record) {
        put(&mut entries, key, Some(&Sold))?;
    }
    Ok(entries)
}

fn sale_key(record: &SubscriptionRecord) -> Option<Key> {
    Some(Key::of(&[record.sale.distributor.as_ref()?, &record.terms.id]))
}

fn only_in<'a>(one: &'a Allocation, other: &'a Allocation) -> impl Iterator<Item = &'a PersonKey> {
    one.holders.keys().filter(|person| !other.holders.contains_key(person))
}
