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
use crate::model::{Sale, SubscriptionRecord, SubscriptionState};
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

/// Gives a subscription the record that the files make of its id. If that changes a stored one, it
/// returns where the files have it.
pub(super) fn apply(
    state: &mut SubscriptionState,
    records: Vec<(SubscriptionRecord, Origin)>,
    owners: &Owners,
    job: &mut Job<'_>,
) -> Option<Origin> {
    let (mut new, origin) = unite(records, &mut job.log)?;
    for uai in new.terms.schools.iter().filter(|uai| !owners.contains_key(*uai)) {
        job.log.warn(origin, format_args!("school {uai} is in no export yet"));
    }
    let stored = state.record.as_ref();
    match stored {
        Some(stored) => keep_what_is_not_given(&mut new, stored.clone()),
        None if new.terms.schools.is_empty() => {
            job.log.fault(origin, "uaiEtab is missing or empty, and the subscription is new");
        }
        None => new.sale.created = job.options.now,
    }
    if stored.is_some_and(|stored| is_unchanged(stored, &new))
        || is_out_of_date(&new, state, origin, job)
    {
        job.report.subscriptions.note(Change::Unchanged);
        return None;
    }
    let id = &new.terms.id;
    if let Some(stored) = stored
        && let Some(seller) = &stored.sale.distributor
        && (!new.is_sold_by(seller) || new.terms.resource != stored.terms.resource)
    {
        let cause = format!("{id:?} is {seller}'s, and would get another distributor or resource");
        job.refuse_unless_forced(origin, cause);
    }
    let is_new = stored.is_none();
    job.report.subscriptions.note(if is_new { Change::Added } else { Change::Changed });
    if job.report.first_subscriptions.len() < MAX_REPORTED {
        let (id, resource) = (id.clone(), new.terms.resource.clone());
        job.report.first_subscriptions.push(ImportedSubscription { id, resource, is_new });
    }
    new.sale.modified = job.options.now;
    (state.record, state.superseded) = (Some(new), None);
    (!is_new).then_some(origin)
}

/// The first release stored no sale, so its records do not say how their end was given.
fn is_unchanged(stored: &SubscriptionRecord, new: &SubscriptionRecord) -> bool {
    if stored.sale != Sale::default() {
        return stored == new;
    }
    stored.terms == new.terms
        && stored.sale == (Sale { ends_with_a_day: false, ..new.sale.clone() })
}

/// A file that is imported every night must not undo what a distributor has done since.
fn is_out_of_date(
    new: &SubscriptionRecord,
    state: &SubscriptionState,
    origin: Origin,
    job: &mut Job<'_>,
) -> bool {
    let is_out_of_date = !job.options.force && state.superseded.as_ref() == Some(&new.terms);
    if is_out_of_date {
        let (id, hint) = (&new.terms.id, "it is left so, unless you add --force");
        job.log
            .warn(origin, format!("its distributor has since changed or deleted {id:?}: {hint}"));
    }
    is_out_of_date
}

/// Records of one id that have the same terms, but for their schools, are one subscription.
fn unite(
    records: Vec<(SubscriptionRecord, Origin)>,
    log: &mut Log,
) -> Option<(SubscriptionRecord, Origin)> {
    let mut records = records.into_iter();
    let (mut united, first) = records.next()?;
    let mut schools = std::mem::take(&mut united.terms.schools);
    for (mut other, origin) in records {
        // An empty cell among full ones is an accident, and would end that school's assignments.
        if other.terms.schools.is_empty() != schools.is_empty() {
            log.fault(
                if schools.is_empty() { first } else { origin },
                "uaiEtab is missing or empty",
            );
        }
        schools.append(&mut other.terms.schools);
        let distributors = united.sale.distributor.as_ref().zip(other.sale.distributor.as_ref());
        if other.terms != united.terms || distributors.is_some_and(|(one, other)| one != other) {
            let (id, first) = (&united.terms.id, log.describe(first));
            log.fault(
                origin,
                format_args!("subscription {id:?} is also at {first}, on other terms"),
            );
        }
        fill_in(&mut united.sale, other.sale);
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
    (new.sale.created, new.sale.modified) = (stored.sale.created, stored.sale.modified);
    new.sale.school_natures.clone_from(&stored.sale.school_natures);
    fill_in(&mut new.sale, stored.sale);
}

/// Gives a sale the texts that it lacks and that another has.
fn fill_in(sale: &mut Sale, other: Sale) {
    for (text, other) in [
        (&mut sale.distributor, other.distributor),
        (&mut sale.comment, other.comment),
        (&mut sale.resource_id_type, other.resource_id_type),
        (&mut sale.label, other.label),
        (&mut sale.project_code, other.project_code),
    ] {
        *text = text.take().or(other);
    }
}
