//! Who holds a licence of an `INDIV` subscription.
//!
//! A table replaces the assignments of each (subscription, school) pair that it names. An
//! assignment also ends when its person leaves the school, or the school leaves the subscription.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::Job;
use super::error::{Checked, Log, Origin, Result};
use super::read::Fields;
use super::read::table::{Kind, Shape};
use super::schools::Owners;
use super::sorter::{Groups, Sorter};
use super::subscriptions::Imported;
use crate::model::{Count, Counts, Membership, Public, Subscription};
use crate::store::directory::join;
use crate::store::directory::records::{Assignment, Assignments, Key, PersonRecord};

const SUBSCRIPTION: &str = "idAbonnement";
const SCHOOL: &str = "uaiEtab";
const PERSON: &str = "GARPersonIdentifiant";

pub const SHAPE: Shape = Shape {
    kind: Kind::Assignments,
    name: "assignments",
    required: &[SUBSCRIPTION, SCHOOL, PERSON],
    optional: &[],
    lists: &[],
};

/// Rows, by subscription and school.
pub struct Incoming(Sorter<Named>);

/// A row's person. With none, it only names its pair.
type Named = (Option<String>, Origin);

/// The rows again, by person, with what is needed to judge them.
pub struct Resolved {
    pub rows: Groups<Row>,
    pub ledger: Ledger,
    /// Those whose people must be looked at.
    pub projects: BTreeSet<Key>,
}

#[derive(Serialize, Deserialize)]
pub struct Row(Assignment, Origin);

/// The subscriptions that this import changes or assigns, by id.
#[derive(Default)]
pub struct Ledger(BTreeMap<String, Account>);

struct Account {
    subscription: Subscription,
    origin: Origin,
    /// The schools whose assignments are replaced, sorted.
    replaced: Vec<String>,
    /// `None` stands for a global count, or else for people of no public that has a count.
    used: Vec<(Option<Public>, u64)>,
}

impl Incoming {
    pub fn new(scratch: &Path) -> Self {
        Self(Sorter::new(scratch))
    }

    pub fn add(&mut self, row: Fields<'_>, origin: Origin) -> io::Result<Checked<()>> {
        let parse =
            || Ok((Key::of(&[row.required(SUBSCRIPTION)?, &row.uai(SCHOOL)?]), row.owned(PERSON)?));
        match parse() {
            Ok((pair, person)) => self.0.push(&pair, &(person, origin)).map(Ok),
            Err(cause) => Ok(Err(cause)),
        }
    }

    pub(super) fn resolve(
        self,
        imported: Vec<(Key, Imported)>,
        owners: &Owners,
        job: &mut Job<'_>,
    ) -> Result<Resolved> {
        let mut pairs = self.0.into_groups()?;
        let mut rows = Sorter::new(job.update.scratch());
        let (mut ledger, mut projects) = (Ledger::default(), BTreeSet::new());
        for entry in join(job.update.scan::<Subscription>(&[]), imported.into_iter().map(Ok)) {
            let (key, (stored, imported)) = entry?;
            refuse_unknown(pairs.before(&key), &mut job.log)?;
            let (subscription, mut origin, former_schools) = match (imported, stored) {
                (Some(new), _) => (new.subscription, Some(new.origin), new.former_schools),
                (None, Some(stored)) => (stored, None, Vec::new()),
                (None, None) => continue,
            };

            let mut replaced = Vec::new();
            for pair in pairs.under(&subscription.id) {
                let (pair, people) = pair?;
                let (uai, Some(&(_, first))) = (pair.part(1), people.first()) else { continue };
                let Some(project) = project_for(&subscription, uai, owners, first, &mut job.log)
                else {
                    continue;
                };
                if people.iter().all(|(person, _)| person.is_none()) {
                    job.log.warn(
                        first,
                        format_args!("{PERSON} is empty: nobody at {uai} keeps this subscription"),
                    );
                }
                let assignment =
                    Assignment { subscription: subscription.id.clone(), uai: uai.to_owned() };
                for (person, origin) in people {
                    if let Some(person) = person {
                        rows.push(&Key::of(&[project, &person]), &Row(assignment.clone(), origin))?;
                    }
                }
                origin = Some(first);
                replaced.push(assignment.uai);
            }

            if let Some(origin) =
                origin.filter(|_| !replaced.is_empty() || !former_schools.is_empty())
            {
                let owning = subscription
                    .schools
                    .iter()
                    .chain(&former_schools)
                    .filter_map(|uai| owners.get(uai));
                projects.extend(owning.map(|project| Key::of(&[project])));
                replaced.sort();
                let account = Account { subscription, origin, replaced, used: Vec::new() };
                ledger.0.insert(account.subscription.id.clone(), account);
            }
        }
        refuse_unknown(pairs, &mut job.log)?;
        Ok(Resolved { rows: rows.into_groups()?, ledger, projects })
    }
}

impl Ledger {
    /// One person's assignments after this import, given what they are in it.
    pub(super) fn settle(
        &mut self,
        person: &PersonRecord,
        old: &[Assignment],
        rows: Vec<Row>,
        job: &mut Job<'_>,
    ) -> Assignments {
        let stands = |old: &&Assignment| {
            memberships(person, &old.uai).next().is_some()
                && self.0.get(&old.subscription).is_none_or(|account| account.keeps(&old.uai))
        };
        let mut new: Assignments = old.iter().filter(stands).cloned().collect();
        let kept = new.len();
        for Row(assignment, origin) in rows {
            if memberships(person, &assignment.uai).next().is_some() {
                new.push(assignment);
            } else {
                job.log.warn(
                    origin,
                    "this person is not in this school's export: the row is left out",
                );
            }
        }
        new.sort();
        new.dedup();

        let lasting = new.iter().filter(|assignment| old.binary_search(assignment).is_ok()).count();
        let counts = &mut job.report.assignments;
        counts.added += (new.len() - lasting) as u64;
        counts.removed += (old.len() - lasting) as u64;
        counts.unchanged += (lasting - kept) as u64;
        for assignment in &new {
            if let Some(account) = self.0.get_mut(&assignment.subscription) {
                account.charge(memberships(person, &assignment.uai));
            }
        }
        new
    }

    /// Assigning too many is refused. Lowering a count under existing assignments only warns.
    pub fn check_counts(&self, log: &mut Log) {
        for Account { subscription, origin, replaced, used } in self.0.values() {
            let id = &subscription.id;
            if !subscription.individual {
                if !replaced.is_empty() {
                    log.warn(
                        *origin,
                        format_args!(
                            "subscription {id:?} is ETABL: its assignments have no effect"
                        ),
                    );
                }
                continue;
            }
            for &(public, used) in used {
                let allowed = match (&subscription.counts, public) {
                    (Counts::Global(count), _) => Some(*count),
                    (Counts::PerPublic(counts), _) => counts
                        .iter()
                        .find(|(other, _)| Some(*other) == public)
                        .map(|(_, count)| *count),
                };
                match allowed {
                    None => log.warn(
                        *origin,
                        format_args!(
                            "subscription {id:?} is assigned to {used} outside its publics"
                        ),
                    ),
                    Some(Count::Limited(allowed))
                        if used > allowed.into() && !subscription.floating =>
                    {
                        let public = public
                            .map(|public| format!(" for {}", public.as_str()))
                            .unwrap_or_default();
                        let cause = format!(
                            "subscription {id:?} has {used} assignments{public}, over its count of {allowed}"
                        );
                        if replaced.is_empty() {
                            log.warn(*origin, cause)
                        } else {
                            log.fault(*origin, cause)
                        }
                    }
                    Some(_) => {}
                }
            }
        }
    }
}

impl Account {
    fn keeps(&self, uai: &String) -> bool {
        self.subscription.schools.binary_search(uai).is_ok()
            && self.replaced.binary_search(uai).is_err()
    }

    /// Someone of two publics takes a licence of the first that has any left.
    fn charge<'a>(&mut self, memberships: impl Iterator<Item = &'a Membership>) {
        let mut public = None;
        if let Counts::PerPublic(counts) = &self.subscription.counts {
            let theirs: Vec<_> =
                memberships.flat_map(|m| &m.profiles).filter_map(Public::of).collect();
            let is_spent = |(public, count): &&(Public, Count)| {
                let used = self.used.iter().find(|(other, _)| *other == Some(*public));
                matches!(count, Count::Limited(count) if used.map_or(0, |used| used.1) >= (*count).into())
            };
            let open = counts.iter().filter(|(public, _)| theirs.contains(public));
            public = open.min_by_key(is_spent).map(|(public, _)| *public);
        }
        match self.used.iter_mut().find(|(other, _)| *other == public) {
            Some((_, used)) => *used += 1,
            None => self.used.push((public, 1)),
        }
    }
}

/// The project whose people may be given `subscription` at this school.
fn project_for<'a>(
    subscription: &Subscription,
    uai: &str,
    owners: &'a Owners,
    origin: Origin,
    log: &mut Log,
) -> Option<&'a str> {
    if subscription.schools.binary_search_by(|school| school.as_str().cmp(uai)).is_err() {
        log.fault(
            origin,
            format_args!("subscription {:?} does not cover school {uai}", subscription.id),
        );
        return None;
    }
    if !owners.contains_key(uai) {
        log.warn(origin, format_args!("school {uai} is in no export: its rows are left out"));
    }
    owners.get(uai).map(String::as_str)
}

fn refuse_unknown(
    pairs: impl Iterator<Item = Result<(Key, Vec<Named>)>>,
    log: &mut Log,
) -> Result<()> {
    for pair in pairs {
        let (pair, people) = pair?;
        if let Some((_, origin)) = people.first() {
            let id = pair.part(0);
            log.fault(
                *origin,
                format_args!("subscription {id:?} is not known: import it first, or together"),
            );
        }
    }
    Ok(())
}

fn memberships<'a>(person: &'a PersonRecord, uai: &'a str) -> impl Iterator<Item = &'a Membership> {
    person.iter().filter_map(move |person| person.membership(uai))
}
