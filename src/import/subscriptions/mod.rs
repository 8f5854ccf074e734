//! Subscriptions are added or replaced by id, and indexed by school for sign-ons.

mod parse;

use std::io;
use std::path::Path;

use chrono_tz::Tz;

pub use self::parse::SHAPE;
use super::Job;
use super::error::{Checked, Log, Origin, Result};
use super::read::Fields;
use super::schools::Owners;
use super::sorter::Sorter;
use crate::model::Subscription;
use crate::store::directory::join;
use crate::store::directory::records::{Key, SchoolLicence};

/// The imported subscriptions, sorted by id.
pub struct Incoming {
    zone: Tz,
    by_id: Sorter<(Subscription, Origin)>,
}

/// A subscription as this import leaves it, its schools sorted.
pub struct Current {
    pub subscription: Subscription,
    /// If the import changed it, this holds the record that did so and its former schools.
    pub changed: Option<(Origin, Vec<String>)>,
}

/// The changes to the index by school. For each key the last entry wins, and `None` deletes.
type Index = Sorter<Option<SchoolLicence>>;

impl Incoming {
    pub fn new(scratch: &Path, zone: Tz) -> Self {
        Self { zone, by_id: Sorter::new(scratch) }
    }

    pub fn add(&mut self, fields: Fields<'_>, origin: Origin) -> io::Result<Checked<()>> {
        match parse::subscription(fields, self.zone) {
            Ok(new) => self.by_id.push(&Key::of(&[&new.id]), &(new, origin)).map(Ok),
            Err(cause) => Ok(Err(cause)),
        }
    }

    /// Writes the subscriptions, and calls `visit` for each one, new or already stored, in key
    /// order.
    pub(super) fn apply(
        self,
        owners: &Owners,
        job: &mut Job<'_>,
        mut visit: impl FnMut(Current, &mut Log) -> Result<()>,
    ) -> Result<()> {
        let mut index = Index::new(job.update.scratch());
        let stored = job.update.scan::<Subscription>(&[]).map(|entry| Ok(entry?));
        for entry in join(stored, self.by_id.into_groups()?) {
            let (key, (old, records)) = entry?;
            let Some((new, origin)) = unite(records.unwrap_or_default(), &mut job.log) else {
                if let Some(subscription) = old {
                    visit(Current { subscription, changed: None }, &mut job.log)?;
                }
                continue;
            };
            for uai in new.schools.iter().filter(|uai| !owners.contains_key(*uai)) {
                job.log.warn(origin, format_args!("school {uai} is in no export yet"));
            }
            job.report.subscriptions.note(job.update.replace(&key, old.as_ref(), Some(&new))?);
            if old.as_ref() != Some(&new) {
                reindex(old.as_ref(), &new, &mut index)?;
            }
            let changed = old.filter(|old| *old != new).map(|old| (origin, old.schools));
            visit(Current { subscription: new, changed }, &mut job.log)?;
        }
        for group in index.into_groups()? {
            let (key, mut entries) = group?;
            job.update.set(&key, entries.pop().flatten().as_ref())?;
        }
        Ok(())
    }
}

/// Records of one id that differ in their schools alone are one subscription.
fn unite(records: Vec<(Subscription, Origin)>, log: &mut Log) -> Option<(Subscription, Origin)> {
    let mut records = records.into_iter();
    let (mut terms, first) = records.next()?;
    let mut schools = std::mem::take(&mut terms.schools);
    for (mut other, origin) in records {
        schools.append(&mut other.schools);
        if other != terms {
            let (id, first) = (&terms.id, log.describe(first));
            log.fault(
                origin,
                format_args!("subscription {id:?} is also at {first}, on other terms"),
            );
        }
    }
    schools.sort();
    schools.dedup();
    Some((Subscription { schools, ..terms }, first))
}

fn reindex(old: Option<&Subscription>, new: &Subscription, index: &mut Index) -> io::Result<()> {
    let key = |uai: &str, of: &Subscription| Key::of(&[uai, &of.resource, &of.id]);
    if let Some(old) = old {
        old.schools.iter().try_for_each(|uai| index.push(&key(uai, old), &None))?;
    }
    let terms = Subscription { schools: Vec::new(), ..new.clone() };
    new.schools.iter().try_for_each(|uai| {
        let licence = SchoolLicence(Subscription { schools: vec![uai.clone()], ..terms.clone() });
        index.push(&key(uai, new), &Some(licence))
    })
}
