//! Imports assignments, which say who holds a licence of an `INDIV` subscription.
//!
//! A table replaces the assignments of each (subscription, school) pair that it names. An
//! assignment also ends when its person leaves the school, or the school leaves the subscription.

mod ledger;

use std::collections::BTreeSet;
use std::io;
use std::path::Path;

pub use self::ledger::{Ledger, Row};
use super::error::{Checked, Log, Origin, Result};
use super::read::Fields;
use super::read::table::{Kind, Shape};
use super::schools::Owners;
use super::sorter::{Groups, Sorter};
use super::subscriptions::Current;
use crate::model::Subscription;
use crate::store::directory::records::{Assignment, Key};

const SUBSCRIPTION: &str = "idAbonnement";
const SCHOOL: &str = "uaiEtab";
const PERSON: &str = "GARPersonIdentifiant";
/// The word that means "nobody". An empty cell is refused, because it may be an accident.
const NOBODY: &str = "AUCUN";

/// The columns of a table of assignments.
pub const SHAPE: Shape = Shape {
    kind: Kind::Assignments,
    name: "assignments",
    required: &[SUBSCRIPTION, SCHOOL, PERSON],
    optional: &[],
    lists: &[],
};

/// The imported rows, sorted by subscription and school.
pub struct Incoming(Sorter<Named>);

/// The person that a row names, or `None` if the row says "nobody".
type Named = (Option<String>, Origin);

/// Matches each subscription with its rows. Subscriptions must come in key order.
pub struct Resolver<'a> {
    owners: &'a Owners,
    pairs: Groups<Named>,
    rows: Sorter<Row>,
    ledger: Ledger,
    projects: BTreeSet<Key>,
}

/// The imported rows, sorted by person, with what is needed to check them.
pub struct Resolved {
    pub rows: Groups<Row>,
    pub ledger: Ledger,
    /// The projects whose people must be examined.
    pub projects: BTreeSet<Key>,
}

impl Incoming {
    pub fn new(scratch: &Path) -> Self {
        Self(Sorter::new(scratch))
    }

    pub fn add(&mut self, row: Fields<'_>, origin: Origin) -> io::Result<Checked<()>> {
        let parse = || {
            Ok((Key::of(&[row.required(SUBSCRIPTION)?, &row.uai(SCHOOL)?]), row.required(PERSON)?))
        };
        match parse() {
            Ok((pair, person)) => {
                self.0.push(&pair, &((person != NOBODY).then(|| person.to_owned()), origin)).map(Ok)
            }
            Err(cause) => Ok(Err(cause)),
        }
    }

    pub fn resolver<'a>(self, owners: &'a Owners, scratch: &Path) -> Result<Resolver<'a>> {
        let (pairs, rows) = (self.0.into_groups()?, Sorter::new(scratch));
        Ok(Resolver { owners, pairs, rows, ledger: Ledger::default(), projects: BTreeSet::new() })
    }
}

impl Resolver<'_> {
    /// Takes the rows of this subscription, and checks their schools.
    pub fn visit(&mut self, current: Current, log: &mut Log) -> Result<()> {
        let Current { subscription, changed } = current;
        let (mut origin, former_schools) = changed.unzip();
        refuse_unknown(self.pairs.before(&Key::of(&[&subscription.id])), log)?;

        let mut replaced = BTreeSet::new();
        for pair in self.pairs.under(&subscription.id) {
            let (pair, people) = pair?;
            let (uai, Some(&(_, first))) = (pair.part(1), people.first()) else { continue };
            let Some(project) = project_for(&subscription, uai, self.owners, first, log) else {
                continue;
            };
            let assignment =
                Assignment { subscription: subscription.id.clone(), uai: uai.to_owned() };
            for (person, origin) in people {
                if let Some(person) = person {
                    self.rows
                        .push(&Key::of(&[project, &person]), &Row(assignment.clone(), origin))?;
                }
            }
            origin = Some(first);
            replaced.insert(assignment.uai);
        }

        if let Some(origin) = origin {
            let schools = subscription.schools.iter().chain(former_schools.iter().flatten());
            let projects = schools.filter_map(|uai| self.owners.get(uai));
            self.projects.extend(projects.map(|project| Key::of(&[project])));
            self.ledger.open(&subscription, &replaced, origin, log);
        }
        Ok(())
    }

    /// Reports the rows whose subscription is unknown, and returns the others by person.
    pub fn finish(mut self, log: &mut Log) -> Result<Resolved> {
        refuse_unknown(self.pairs, log)?;
        self.ledger.index();
        Ok(Resolved {
            rows: self.rows.into_groups()?,
            ledger: self.ledger,
            projects: self.projects,
        })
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
