//! Subscriptions are added or replaced by id, and indexed by school for sign-ons.

mod parse;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use chrono_tz::Tz;

pub use self::parse::SHAPE;
use super::Job;
use super::error::{Checked, Log, Origin, Result};
use super::read::Fields;
use super::schools::Owners;
use super::sorter::Sorter;
use crate::model::Subscription;
use crate::store::directory::records::{Key, SchoolLicence};
use crate::store::directory::{Change, join};

const MAX_SUBSCRIPTIONS: usize = 1_000_000;

pub struct Incoming {
    zone: Tz,
    by_id: BTreeMap<Key, (Subscription, Origin)>,
}

/// A subscription as this import leaves it.
pub struct Imported {
    pub subscription: Subscription,
    pub origin: Origin,
    /// The schools that it had before, if it was changed.
    pub former_schools: Vec<String>,
}

impl Incoming {
    pub fn new(zone: Tz) -> Self {
        Self { zone, by_id: BTreeMap::new() }
    }

    /// Records that differ in their schools alone are one subscription.
    pub fn add(&mut self, fields: Fields<'_>, origin: Origin, log: &Log) -> Checked<()> {
        let mut new = parse::subscription(fields, self.zone)?;
        if self.by_id.len() >= MAX_SUBSCRIPTIONS {
            return Err(format!(
                "there are more than the limit of {MAX_SUBSCRIPTIONS} subscriptions"
            ));
        }
        match self.by_id.entry(Key::of(&[&new.id])) {
            Entry::Vacant(slot) => drop(slot.insert((new, origin))),
            Entry::Occupied(slot) => {
                let (known, first) = slot.into_mut();
                let mut schools = std::mem::take(&mut known.schools);
                schools.append(&mut new.schools);
                let same = *known == new;
                known.schools = schools;
                if !same {
                    let (id, first) = (new.id, log.describe(*first));
                    return Err(format!("subscription {id:?} is also at {first}, on other terms"));
                }
            }
        }
        Ok(())
    }

    /// Returns them in key order.
    pub(super) fn apply(self, owners: &Owners, job: &mut Job<'_>) -> Result<Vec<(Key, Imported)>> {
        let mut imported = Vec::with_capacity(self.by_id.len());
        if self.by_id.is_empty() {
            return Ok(imported);
        }
        let mut index = Sorter::<Option<SchoolLicence>>::new(job.update.scratch());
        for entry in join(job.update.scan::<Subscription>(&[]), self.by_id.into_iter().map(Ok)) {
            let (key, (old, Some((mut new, origin)))) = entry? else { continue };
            new.schools.sort();
            new.schools.dedup();
            new.schools.shrink_to_fit();
            for uai in new.schools.iter().filter(|uai| !owners.contains_key(*uai)) {
                job.log.warn(origin, format_args!("school {uai} is in no export yet"));
            }
            let change = job.update.replace(&key, old.as_ref(), Some(&new))?;
            job.report.subscriptions.note(change);

            let mut former_schools = Vec::new();
            if change != Some(Change::Unchanged) {
                if let Some(old) = old {
                    old.schools
                        .iter()
                        .try_for_each(|uai| index.push(&index_key(uai, &old), &None))?;
                    former_schools = old.schools;
                }
                let terms = Subscription { schools: Vec::new(), ..new.clone() };
                for uai in &new.schools {
                    let licence =
                        SchoolLicence(Subscription { schools: vec![uai.clone()], ..terms.clone() });
                    index.push(&index_key(uai, &new), &Some(licence))?;
                }
            }
            imported.push((key, Imported { subscription: new, origin, former_schools }));
        }
        for group in index.into_groups()? {
            let (key, mut versions) = group?;
            job.update.set(&key, versions.pop().flatten().as_ref())?;
        }
        Ok(imported)
    }
}

fn index_key(uai: &str, subscription: &Subscription) -> Key {
    Key::of(&[uai, &subscription.resource, &subscription.id])
}
