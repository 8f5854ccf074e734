//! Implements the [`Directory`] trait on the key-value tables of any back end.

use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use chrono::NaiveDate;

use super::backend::{Accesses, Backend};
use super::records::{
    Assignments, Counter, Deleted, Document, Key, Level, MefRow, PersonRecord, SchoolLicence,
    SchoolRecord, Sold, Table, encode,
};
use super::typed::{get, get_many, under};
use super::{Directory, Edit, Selection, Update, edit, migrate};
use crate::model::{
    Allocations, Licence, MefQuery, Person, PersonKey, Place, RegisteredSchool, Subscription,
    SubscriptionRecord,
};
use crate::store::Result;

/// A directory that reads and writes its records in a back end.
pub struct KeyValueDirectory(pub Arc<dyn Backend>);

#[async_trait]
impl Directory for KeyValueDirectory {
    async fn registered_school(&self, uai: &str) -> Result<Option<RegisteredSchool>> {
        let key = Key::of(&[uai]);
        let Some(record) = get(&*self.0, &key).await? else { return Ok(None) };
        Ok(Some(school(&key, record, get(&*self.0, &key).await?)))
    }

    async fn project_of(&self, uai: &str) -> Result<Option<String>> {
        Ok(get(&*self.0, &Key::of(&[uai])).await?.map(|school: SchoolRecord| school.project))
    }

    async fn registered_schools(&self) -> Result<Vec<RegisteredSchool>> {
        let mut places: BTreeMap<Key, Place> = under(&*self.0, &[]).await?.into_iter().collect();
        let records = under(&*self.0, &[]).await?.into_iter();
        Ok(records.map(|(key, record)| school(&key, record, places.remove(&key))).collect())
    }

    async fn revision(&self) -> Result<u64> {
        self.0.revision().await
    }

    async fn person(&self, person: &PersonKey) -> Result<Option<Person>> {
        Ok(get(&*self.0, &Key::of_person(person)).await?.and_then(both_degrees))
    }

    async fn licences(
        &self,
        uai: &str,
        resource: Option<&str>,
        person: &PersonKey,
    ) -> Result<Vec<Licence>> {
        let prefix: Vec<&str> = [uai].into_iter().chain(resource).collect();
        let licences = under::<SchoolLicence>(&*self.0, &prefix).await?;
        let mut assignments = Assignments::new();
        if licences.iter().any(|(_, licence)| licence.0.individual) {
            assignments = get(&*self.0, &Key::of_person(person)).await?.unwrap_or_default();
        }
        let licences = licences.into_iter().map(|(_, SchoolLicence(subscription))| {
            let assigned = subscription.individual
                && assignments.iter().any(|a| a.subscription == subscription.id && a.uai == uai);
            Licence { subscription, assigned }
        });
        Ok(licences.collect())
    }

    async fn subscription(&self, id: &str) -> Result<Option<SubscriptionRecord>> {
        get(&*self.0, &Key::of(&[id])).await
    }

    async fn subscriptions(&self, selection: Selection<'_>) -> Result<Vec<SubscriptionRecord>> {
        let ids: Vec<_> = match selection {
            Selection::All => {
                return Ok(under(&*self.0, &[]).await?.into_iter().map(|(_, it)| it).collect());
            }
            Selection::DeletedBy(distributor) => {
                let deleted = under::<Deleted>(&*self.0, &[distributor]).await?;
                return Ok(deleted.into_iter().map(|(_, it)| it.0).collect());
            }
            Selection::School(uai) => {
                let licences = under::<SchoolLicence>(&*self.0, &[uai]).await?;
                licences.iter().map(|(key, _)| Key::of(&[key.part(2)])).collect()
            }
            Selection::SoldBy(distributor) => {
                let sales = under::<Sold>(&*self.0, &[distributor]).await?;
                sales.iter().map(|(key, _)| Key::of(&[key.part(1)])).collect()
            }
        };
        Ok(get_many(&*self.0, ids).await?.into_values().collect())
    }

    async fn allocations(&self, subscription: &Subscription) -> Result<Allocations> {
        edit::allocations(&*self.0, subscription).await
    }

    async fn edit(&self, subscription: &str) -> Result<Edit> {
        Edit::begin(self.0.clone(), subscription).await
    }

    async fn mef_stat11(&self, query: &MefQuery) -> Result<Option<String>> {
        Ok(match query {
            MefQuery::Code(code) => {
                get(&*self.0, &Key::of(&[code])).await?.map(|row: MefRow| row.stat11)
            }
            MefQuery::Level(level) => {
                get(&*self.0, &Key::of(&[level])).await?.map(|Level(row)| row)
            }
        })
    }

    async fn count_accesses(&self, accesses: &[(PersonKey, u64)], day: NaiveDate) -> Result<()> {
        let mut sums = BTreeMap::<Key, u64>::new();
        for (person, count) in accesses {
            let sum = sums.entry(Key::of_person(person)).or_default();
            *sum = sum.saturating_add(*count);
        }
        let each =
            |(person, count): (Key, u64)| Accesses { counter: person.counter(), person, count };
        self.0.count(sums.into_iter().map(each).collect(), day).await
    }

    async fn accesses(&self, person: &PersonKey) -> Result<Option<(NaiveDate, u64)>> {
        let counter = get::<Counter>(&*self.0, &Key::of_person(person).counter()).await?;
        Ok(counter.map(|counter| (counter.since, counter.accesses)))
    }

    async fn document(&self, name: &str) -> Result<Option<Vec<u8>>> {
        Ok(get(&*self.0, &Key::of(&[name])).await?.map(|Document(content)| content))
    }

    async fn put_document(&self, name: &str, content: Option<&[u8]>) -> Result<()> {
        let value = content.map(|content| encode(&Document(content.to_vec()))).transpose()?;
        self.0.write_document(Key::of(&[name]), value).await
    }

    async fn update(&self) -> Result<Update> {
        self.0.begin().await
    }

    async fn migrate(&self) -> Result<()> {
        migrate::add_allocations(&*self.0).await
    }

    async fn ping(&self) -> Result<()> {
        self.0.read(Table::Exports, &Key::default()).await.map(drop)
    }
}

fn school(key: &Key, record: SchoolRecord, place: Option<Place>) -> RegisteredSchool {
    let SchoolRecord { project, names } = record;
    RegisteredSchool {
        uai: key.part(0).to_owned(),
        project,
        is_first_degree: names.second.is_none(),
        name: names.second.or(names.first).unwrap_or_default(),
        place: place.unwrap_or_default(),
    }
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
