//! Implements the [`Directory`] trait on the key-value tables of any back end.

use std::collections::BTreeMap;

use async_trait::async_trait;
use chrono::NaiveDate;

use super::backend::{Accesses, Backend};
use super::records::{
    Assignments, Counter, Document, Key, Level, MefRow, PersonRecord, Place, Record, SchoolLicence,
    SchoolRecord, Table, decode, encode,
};
use super::{Directory, Update};
use crate::model::{Licence, MefQuery, Person, PersonKey, School};
use crate::store::Result;

/// A directory that reads and writes its records in the back end `B`.
pub struct KeyValueDirectory<B>(pub B);

#[async_trait]
impl<B: Backend> Directory for KeyValueDirectory<B> {
    async fn school(&self, uai: &str) -> Result<Option<School>> {
        let key = Key::of(&[uai]);
        let Some(record) = self.get(&key).await? else { return Ok(None) };
        Ok(Some(school(&key, record, self.get(&key).await?)))
    }

    async fn project_of(&self, uai: &str) -> Result<Option<String>> {
        Ok(self.get(&Key::of(&[uai])).await?.map(|school: SchoolRecord| school.project))
    }

    async fn schools(&self) -> Result<Vec<School>> {
        let mut places: BTreeMap<Key, Place> = self.under(&[]).await?.into_iter().collect();
        let records = self.under(&[]).await?.into_iter();
        Ok(records.map(|(key, record)| school(&key, record, places.remove(&key))).collect())
    }

    async fn revision(&self) -> Result<u64> {
        self.0.revision().await
    }

    async fn person(&self, person: &PersonKey) -> Result<Option<Person>> {
        Ok(self.get(&key_of(person)).await?.and_then(both_degrees))
    }

    async fn licences(
        &self,
        uai: &str,
        resource: Option<&str>,
        person: &PersonKey,
    ) -> Result<Vec<Licence>> {
        let prefix: Vec<&str> = [uai].into_iter().chain(resource).collect();
        let licences = self.under::<SchoolLicence>(&prefix).await?;
        let mut assignments = Assignments::new();
        if licences.iter().any(|(_, licence)| licence.0.individual) {
            assignments = self.get(&key_of(person)).await?.unwrap_or_default();
        }
        let licences = licences.into_iter().map(|(_, SchoolLicence(subscription))| {
            let assigned = subscription.individual
                && assignments.iter().any(|a| a.subscription == subscription.id && a.uai == uai);
            Licence { subscription, assigned }
        });
        Ok(licences.collect())
    }

    async fn mef_stat11(&self, query: &MefQuery) -> Result<Option<String>> {
        Ok(match query {
            MefQuery::Code(code) => {
                self.get(&Key::of(&[code])).await?.map(|row: MefRow| row.stat11)
            }
            MefQuery::Level(level) => self.get(&Key::of(&[level])).await?.map(|Level(row)| row),
        })
    }

    async fn count_accesses(&self, accesses: &[(PersonKey, u64)], day: NaiveDate) -> Result<()> {
        let mut sums = BTreeMap::<Key, u64>::new();
        for (person, count) in accesses {
            let sum = sums.entry(key_of(person)).or_default();
            *sum = sum.saturating_add(*count);
        }
        let each =
            |(person, count): (Key, u64)| Accesses { counter: person.counter(), person, count };
        self.0.count(sums.into_iter().map(each).collect(), day).await
    }

    async fn accesses(&self, person: &PersonKey) -> Result<Option<(NaiveDate, u64)>> {
        let counter = self.get::<Counter>(&key_of(person).counter()).await?;
        Ok(counter.map(|counter| (counter.since, counter.accesses)))
    }

    async fn document(&self, name: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.get(&Key::of(&[name])).await?.map(|Document(content)| content))
    }

    async fn put_document(&self, name: &str, content: Option<&[u8]>) -> Result<()> {
        let value = content.map(|content| encode(&Document(content.to_vec()))).transpose()?;
        self.0.write_document(Key::of(&[name]), value).await
    }

    async fn update(&self) -> Result<Update> {
        self.0.begin().await
    }

    async fn ping(&self) -> Result<()> {
        self.0.read(Table::Exports, &Key::default()).await.map(drop)
    }
}

impl<B: Backend> KeyValueDirectory<B> {
    async fn get<R: Record>(&self, key: &Key) -> Result<Option<R>> {
        self.0.read(R::TABLE, key).await?.first().map(|(_, value)| decode(value)).transpose()
    }

    async fn under<R: Record>(&self, prefix: &[&str]) -> Result<Vec<(Key, R)>> {
        let entries = self.0.read(R::TABLE, &Key::of(prefix)).await?;
        entries.into_iter().map(|(key, value)| Ok((key, decode(&value)?))).collect()
    }
}

fn key_of(person: &PersonKey) -> Key {
    Key::of(&[&person.project, &person.id])
}

fn school(key: &Key, record: SchoolRecord, place: Option<Place>) -> School {
    let (commune, postcode) =
        place.map(|place| (place.commune, place.postcode)).unwrap_or_default();
    let name = record.names.second.or(record.names.first).unwrap_or_default();
    School { uai: key.part(0).to_owned(), project: record.project, name, commune, postcode }
}

/// Merges a person's first-degree and second-degree records. If a name or a date differs, the
/// second degree wins.
fn both_degrees(record: PersonRecord) -> Option<Person> {
    let (mut person, first) = match (record.second, record.first) {
        (Some(second), Some(first)) => (second, first),
        (second, first) => return second.or(first),
    };
    person.title = person.title.or(first.title);
    person.birth_name = person.birth_name.or(first.birth_name);
    person.birth_date = person.birth_date.or(first.birth_date);
    unite(&mut person.emails, first.emails);
    for membership in first.memberships {
        match person.memberships.iter_mut().find(|known| known.uai == membership.uai) {
            None => person.memberships.push(membership),
            Some(known) => {
                unite(&mut known.profiles, membership.profiles);
                unite(&mut known.divisions, membership.divisions);
                unite(&mut known.groups, membership.groups);
                unite(&mut known.levels, membership.levels);
                unite(&mut known.specialities, membership.specialities);
            }
        }
    }
    Some(person)
}

fn unite<T: PartialEq>(known: &mut Vec<T>, mut more: Vec<T>) {
    more.retain(|item| !known.contains(item));
    known.append(&mut more);
}
