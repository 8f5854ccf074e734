//! Joins one person's facts to their schools' labels.
//!
//! Real exports refer to things that they do not define. Such a reference is left out with a
//! warning, which can only narrow what the person is given.

use std::collections::BTreeMap;

use super::catalogue::{Catalogue, CodeList, Detail, School};
use super::facts::{About, Fact, Identity, SchoolLink, SchoolLinks};
use crate::import::error::{Log, Origin};
use crate::model::{Group, Mef, Membership, Person, Profile};

/// Builds a person and their memberships from the facts of one export.
pub fn assemble<'a>(
    facts: impl Iterator<Item = &'a Fact> + Clone,
    catalogue: &Catalogue,
    log: &mut Log,
) -> Option<Person> {
    let Some((identity, origin)) = identity(facts.clone(), log) else {
        for fact in facts {
            log.warn(
                fact.origin,
                "this person is in no Eleve or Enseignant file: the record is left out",
            );
        }
        return None;
    };

    let mut memberships = BTreeMap::new();
    for ties in &identity.schools {
        let uai = ties.uai.as_str();
        let Some(school) = catalogue.school(uai) else {
            if !ties.codes.is_empty() {
                log.warn(
                    origin,
                    format_args!(
                        "school {uai} has no <GAREtab>: this person's place there is left out"
                    ),
                );
            }
            continue;
        };
        let empty = || (school, Membership { uai: uai.to_owned(), ..Membership::default() });
        tie(&mut memberships.entry(uai).or_insert_with(empty).1, school, ties, origin, log);
    }
    for fact in facts {
        let About::SchoolLinks(ties) = &fact.about else { continue };
        match memberships.get_mut(ties.uai.as_str()) {
            Some((school, membership)) => tie(membership, school, ties, fact.origin, log),
            None => log.warn(
                fact.origin,
                "this person does not belong to this school: the record is left out",
            ),
        }
    }

    let mut memberships: Vec<_> =
        memberships.into_values().map(|(_, membership)| tidy(membership)).collect();
    memberships.sort_by_key(|membership| Some(&membership.uai) != identity.home.as_ref());
    Some(Person { memberships, ..identity.person.clone() })
}

fn identity<'a>(
    facts: impl Iterator<Item = &'a Fact>,
    log: &mut Log,
) -> Option<(&'a Identity, Origin)> {
    let mut identities = facts.filter_map(|fact| match &fact.about {
        About::Identity(identity) => Some((&**identity, fact.origin)),
        About::SchoolLinks(_) => None,
    });
    let (identity, first) = identities.next()?;
    for (_, origin) in identities.filter(|(other, _)| *other != identity) {
        let first = log.describe(first);
        log.fault(
            origin,
            format_args!(
                "this GARPersonIdentifiant is also that of a different record, at {first}"
            ),
        );
    }
    Some((identity, first))
}

fn tie(
    membership: &mut Membership,
    school: &School,
    ties: &SchoolLinks,
    origin: Origin,
    log: &mut Log,
) {
    for (tie, code) in &ties.codes {
        if add(membership, school, *tie, code).is_none() {
            let (element, uai) = (tie.element(), &ties.uai);
            log.warn(
                origin,
                format_args!("{element} {code:?} is not known at school {uai}: it is left out"),
            );
        }
    }
}

/// Adds a code to a membership. Returns `None` if the school does not define it.
fn add(membership: &mut Membership, school: &School, tie: SchoolLink, code: &str) -> Option<()> {
    match tie {
        SchoolLink::Profile => membership.profiles.push(Profile::parse(code)?),
        SchoolLink::Level => membership.levels.push(code.to_owned()),
        SchoolLink::Discipline => membership.disciplines.push(code.to_owned()),
        SchoolLink::Speciality => membership.specialities.push(code.to_owned()),
        SchoolLink::Group => add_defined(membership, school, CodeList::Group, code)?,
        SchoolLink::Mef => add_defined(membership, school, CodeList::Mef, code)?,
        SchoolLink::Subject => add_defined(membership, school, CodeList::Subject, code)?,
    }
    Some(())
}

fn add_defined(
    membership: &mut Membership,
    school: &School,
    list: CodeList,
    code: &str,
) -> Option<()> {
    match school.find(list, code)? {
        (name, Detail::Subject) => membership.subjects.push(name),
        (name, Detail::Division) => membership.divisions.push(name),
        (name, Detail::Group { divisions }) => {
            let divisions = divisions.iter().filter_map(|code| school.find(CodeList::Group, code));
            membership
                .groups
                .push(Group { name, divisions: divisions.map(|(name, _)| name).collect() });
        }
        (name, Detail::Mef { parent, stat11 }) => {
            membership.mefs.push(Mef { name, parent: parent.clone(), stat11: stat11.clone() });
        }
    }
    Some(())
}

/// Sorts the lists, so that a different order of records does not show as a change.
fn tidy(mut membership: Membership) -> Membership {
    fn sort<T: PartialEq, K: Ord>(items: &mut Vec<T>, key: impl Fn(&T) -> &K) {
        items.sort_by(|a, b| key(a).cmp(key(b)));
        items.dedup();
    }
    sort(&mut membership.profiles, |profile| profile);
    sort(&mut membership.divisions, |division| division);
    sort(&mut membership.groups, |group| &group.name);
    sort(&mut membership.subjects, |subject| subject);
    sort(&mut membership.mefs, |mef| &mef.name);
    for codes in [&mut membership.disciplines, &mut membership.levels, &mut membership.specialities]
    {
        sort(codes, |code| code);
    }
    membership
}
