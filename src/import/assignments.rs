//! Imports assignments, which say who holds a licence of an `INDIV` subscription.
//!
//! A table replaces the assignments of each (subscription, school) pair that it names. An
//! assignment also ends when its person leaves the school, or the school leaves the subscription.

use std::collections::BTreeSet;
use std::io;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::error::{Checked, Origin, Result};
use super::read::Fields;
use super::read::table::{Kind, Shape};
use super::schools::Owners;
use super::sorter::{Groups, Sorter};
use crate::model::{PersonKey, Public};
use crate::store::directory::Update;
use crate::store::directory::records::{Assignments, Key, PersonRecord};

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
    prose: &[],
};

/// The imported rows, sorted by subscription and school.
pub struct Incoming(Sorter<Named>);

/// The person that a row names, or `None` if the row says "nobody".
type Named = (Option<String>, Origin);

/// An imported row, while it is sorted by person.
#[derive(Serialize, Deserialize)]
pub struct Row {
    subscription: String,
    uai: String,
    origin: Origin,
}

/// The imported rows, sorted by person so that they can be compared with the exports.
pub struct RowsByPerson {
    pub rows: Groups<Row>,
    /// The projects whose people must be examined.
    pub projects: BTreeSet<Key>,
}

/// Something that the files say about one subscription's assignments in one school.
#[derive(Clone, Serialize, Deserialize)]
pub enum Instruction {
    /// A table names this pair, so its rows replace the stored assignments.
    Replace(Origin),
    /// A row names a person of the school, who has these publics there.
    Assign(PersonKey, Vec<Public>),
    /// A row names nobody of the school.
    Unmatched(Origin),
    /// An export gives a holder other publics, or with `None` takes them out of the school.
    Move(PersonKey, Option<Vec<Public>>),
}

/// Gathers the instructions while people are compared.
pub struct Instructions {
    pub by_pair: Sorter<Instruction>,
    /// By person: each school where their publics change, with the new ones. Whether they hold any
    /// licence is read later, under the licence lock.
    pub moves: Sorter<(String, Option<Vec<Public>>)>,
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

    /// Sorts the rows by person, and starts the instructions with the pairs that they name.
    pub fn by_person(
        self,
        owners: &Owners,
        scratch: &Path,
    ) -> Result<(RowsByPerson, Instructions)> {
        let (mut rows, mut by_pair) = (Sorter::new(scratch), Sorter::new(scratch));
        let mut projects = BTreeSet::new();
        for group in self.0.into_groups()? {
            let (pair, people) = group?;
            let (subscription, uai) = (pair.part(0), pair.part(1));
            let Some(&(_, first)) = people.first() else { continue };
            by_pair.push(&pair, &Instruction::Replace(first))?;
            let Some(project) = owners.get(uai) else { continue };
            projects.insert(Key::of(&[project]));
            for (person, origin) in people {
                let Some(person) = person else { continue };
                let row = Row { subscription: subscription.into(), uai: uai.into(), origin };
                rows.push(&Key::of(&[project, &person]), &row)?;
            }
        }
        let instructions = Instructions { by_pair, moves: Sorter::new(scratch) };
        Ok((RowsByPerson { rows: rows.into_groups()?, projects }, instructions))
    }
}

impl Instructions {
    /// Checks the rows that name a person against what the directory will hold about them.
    pub fn add_rows(&mut self, key: &Key, person: &PersonRecord, rows: Vec<Row>) -> io::Result<()> {
        rows.into_iter().try_for_each(|Row { subscription, uai, origin }| {
            let instruction = match person.publics_in(&uai) {
                Some(publics) => Instruction::Assign(key.person(), publics),
                None => Instruction::Unmatched(origin),
            };
            self.by_pair.push(&Key::of(&[&subscription, &uai]), &instruction)
        })
    }

    /// Notes the schools that a person leaves, or where their publics change.
    pub fn add_moves(
        &mut self,
        key: &Key,
        old: &PersonRecord,
        new: &PersonRecord,
    ) -> io::Result<()> {
        for membership in old.iter().flat_map(|person| &person.memberships) {
            let publics = new.publics_in(&membership.uai);
            if publics != old.publics_in(&membership.uai) {
                self.moves.push(key, &(membership.uai.clone(), publics))?;
            }
        }
        Ok(())
    }

    /// Finds the assignments of the people who move, and returns every instruction, sorted by
    /// subscription and school. The licence lock must be held.
    pub fn with_moves(mut self, update: &Update) -> Result<Groups<Instruction>> {
        let mut moves = self.moves.into_groups()?;
        while let Some(batch) = moves.next_batch()? {
            let people: Vec<_> = batch.iter().map(|(person, _)| person.clone()).collect();
            let stored = update.get_many::<Assignments>(&people)?;
            for (person, moves) in &batch {
                for held in stored.get(person).into_iter().flatten() {
                    if let Some((_, publics)) = moves.iter().find(|(uai, _)| *uai == held.uai) {
                        let pair = Key::of(&[&held.subscription, &held.uai]);
                        let moved = Instruction::Move(person.person(), publics.clone());
                        self.by_pair.push(&pair, &moved)?;
                    }
                }
            }
        }
        Ok(self.by_pair.into_groups()?)
    }
}
