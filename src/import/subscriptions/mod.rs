//! Subscriptions are added or replaced by id.

pub mod fields;
mod parse;

use std::io;
use std::path::Path;

use chrono_tz::Tz;

pub use self::parse::{SHAPE, from_message};
use super::Job;
use super::error::{Checked, Log, Origin};
use super::read::Fields;
use super::report::ImportedSubscription;
use super::schools::Owners;
use super::sorter::{Groups, Sorter};
use crate::model::{Sale, SubscriptionRecord};
use crate::store::directory::Change;
use crate::store::directory::records::Key;

/// An import names this many subscriptions in the trace, and counts the others.
const MAX_REPORTED: usize = 1000;

/// The imported subscriptions, sorted by id.
pub struct Incoming {
    zone: Tz,
    by_id: Sorter<(SubscriptionRecord, Origin)>,
}

impl Incoming {
    pub fn new(scratch: &Path, zone: Tz) -> Self {
        Self { zone, by_id: Sorter::new(scratch) }
    }

    pub fn add(&mut self, fields: Fields<'_>, origin: Origin) -> io::Result<Checked<()>> {
        match parse::from_file(fields, self.zone) {
            Ok(new) => self.by_id.push(&Key::of(&[&new.terms.id]), &(new, origin)).map(Ok),
            Err(cause) => Ok(Err(cause)),
        }
    }

    pub(super) fn by_id(self) -> io::Result<Groups<(SubscriptionRecord, Origin)>> {
        self.by_id.into_groups()
    }
}

/// The subscription that the files' records of one id make, unless it is the stored one.
pub(super) fn updated(
    stored: Option<&SubscriptionRecord>,
    records: Vec<(SubscriptionRecord, Origin)>,
    owners: &Owners,
    job: &mut Job<'_>,
) -> Option<(SubscriptionRecord, Origin)> {
    let (mut new, origin) = unite(records, &mut job.log)?;
    for uai in new.terms.schools.iter().filter(|uai| !owners.contains_key(*uai)) {
        job.log.warn(origin, format_args!("school {uai} is in no export yet"));
    }
    match stored {
        Some(stored) => keep_what_is_not_given(&mut new, stored.clone()),
        None if new.terms.schools.is_empty() => {
            job.log.fault(origin, "uaiEtab is missing or empty, and the subscription is new");
        }
        None => new.sale.created = job.options.now,
    }
    if stored.is_some_and(|stored| is_unchanged(stored, &new)) {
        job.report.subscriptions.note(Change::Unchanged);
        return None;
    }
    job.report.subscriptions.note(if stored.is_some() { Change::Changed } else { Change::Added });
    if job.report.first_subscriptions.len() < MAX_REPORTED {
        let (id, resource) = (new.terms.id.clone(), new.terms.resource.clone());
        let imported = ImportedSubscription { id, resource, is_new: stored.is_none() };
        job.report.first_subscriptions.push(imported);
    }
    new.sale.modified = job.options.now;
    Some((new, origin))
}

/// The first release stored no sale, so its records do not say how their end was given.
fn is_unchanged(stored: &SubscriptionRecord, new: &SubscriptionRecord) -> bool {
    if stored.sale != Sale::default() {
        return stored == new;
    }
    stored.terms == new.terms
        && stored.sale == (Sale { ends_with_a_day: false, ..new.sale.clone() })
}

/// Records of one id that differ in their schools alone are one subscription.
fn unite(
    records: Vec<(SubscriptionRecord, Origin)>,
    log: &mut Log,
) -> Option<(SubscriptionRecord, Origin)> {
    let mut records = records.into_iter();
    let (mut united, first) = records.next()?;
    let mut schools = std::mem::take(&mut united.terms.schools);
    for (mut other, origin) in records {
        schools.append(&mut other.terms.schools);
        if other != united {
            let (id, first) = (&united.terms.id, log.describe(first));
            log.fault(
                origin,
                format_args!("subscription {id:?} is also at {first}, on other terms"),
            );
        }
    }
    schools.sort();
    schools.dedup();
    united.terms.schools = schools;
    Some((united, first))
}

/// A change leaves out the schools, as in the subscription service. A table may also lack the
/// columns of the sale, and must not take the subscription away from its distributor.
fn keep_what_is_not_given(new: &mut SubscriptionRecord, stored: SubscriptionRecord) {
    if new.terms.schools.is_empty() {
        new.terms.schools = stored.terms.schools;
    }
    let (given, old) = (std::mem::take(&mut new.sale), stored.sale);
    new.sale = Sale {
        distributor: given.distributor.or(old.distributor),
        comment: given.comment.or(old.comment),
        resource_id_type: given.resource_id_type.or(old.resource_id_type),
        label: given.label.or(old.label),
        project_code: given.project_code.or(old.project_code),
        non_transferable: given.non_transferable,
        ends_with_a_day: given.ends_with_a_day,
        created: old.created,
        modified: old.modified,
    };
}
