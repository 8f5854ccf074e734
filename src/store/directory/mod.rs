//! The directory: the lasting store of schools, people, subscriptions, counters and cached
//! metadata.
//!
//! A back end holds sorted tables of keys and values. [`records`] defines their content and `keyed`
//! reads it. Imports and restores change them through an [`Update`], and one subscription is
//! changed through an [`Edit`].

mod backend;
mod dump;
mod edit;
mod embedded;
pub mod frame;
mod join;
mod keyed;
pub mod licence_writes;
mod migrate;
mod open;
mod postgres;
pub mod records;
#[cfg(test)]
mod tests;
mod transaction;
mod typed;
mod update;

use async_trait::async_trait;
use chrono::NaiveDate;

pub use self::dump::{dump, load};
pub use self::edit::Edit;
pub use self::join::join;
pub use self::open::open;
pub use self::update::{Change, Update};
use super::Result;
use crate::model::{
    Allocations, Licence, MefQuery, Person, PersonKey, RegisteredSchool, School, Subscription,
    SubscriptionRecord,
};

/// A set of subscriptions that the directory can list without reading the others.
#[derive(Clone, Copy, Debug)]
pub enum Selection<'a> {
    All,
    School(&'a str),
    SoldBy(&'a str),
    DeletedBy(&'a str),
}

/// The store of schools, people and licences. The methods that a sign-on uses read by key and never
/// scan. UAIs must be in normal form.
#[async_trait]
pub trait Directory: Send + Sync {
    async fn registered_school(&self, uai: &str) -> Result<Option<RegisteredSchool>>;

    async fn school(&self, uai: &str) -> Result<Option<School>> {
        Ok(self.registered_school(uai).await?.map(School::from))
    }

    /// A school's project alone, which takes one read fewer.
    async fn project_of(&self, uai: &str) -> Result<Option<String>>;

    async fn registered_schools(&self) -> Result<Vec<RegisteredSchool>>;

    /// Every school, for the WAYF's index.
    async fn schools(&self) -> Result<Vec<School>> {
        Ok(self.registered_schools().await?.into_iter().map(School::from).collect())
    }

    /// Changes whenever an import changes anything.
    async fn revision(&self) -> Result<u64>;

    /// Returns a person with their memberships of both degrees.
    async fn person(&self, person: &PersonKey) -> Result<Option<Person>>;

    /// A school's subscriptions, to one resource or to all, in force or not.
    async fn licences(
        &self,
        uai: &str,
        resource: Option<&str>,
        person: &PersonKey,
    ) -> Result<Vec<Licence>>;

    async fn subscription(&self, id: &str) -> Result<Option<SubscriptionRecord>>;

    async fn subscriptions(&self, selection: Selection<'_>) -> Result<Vec<SubscriptionRecord>>;

    /// A subscription's assignments, in the schools that it lists.
    async fn allocations(&self, subscription: &Subscription) -> Result<Allocations>;

    /// Opens the subscription of this id, which need not exist, for a change. It waits for other
    /// such changes, but for an import only while that import writes its own licences.
    async fn edit(&self, subscription: &str) -> Result<Edit>;

    async fn mef_stat11(&self, query: &MefQuery) -> Result<Option<String>>;

    /// Adds to the active-users counter (GAR §3.3.9). `day` dates a person's first access. People
    /// who are in no export are not counted, so that a late count cannot recreate an erased
    /// counter.
    async fn count_accesses(&self, accesses: &[(PersonKey, u64)], day: NaiveDate) -> Result<()>;

    /// The day of a person's first access, and how many there have been.
    async fn accesses(&self, person: &PersonKey) -> Result<Option<(NaiveDate, u64)>>;

    /// Reads a named document that all nodes share, such as a partner's cached metadata.
    async fn document(&self, name: &str) -> Result<Option<Vec<u8>>>;

    /// Writes a document. `None` deletes it.
    async fn put_document(&self, name: &str, content: Option<&[u8]>) -> Result<()>;

    /// Starts an all-or-nothing change, once any other has ended, on this node or another.
    async fn update(&self) -> Result<Update>;

    /// Brings the records of an earlier release up to date.
    async fn migrate(&self) -> Result<()>;

    /// Fails unless the store can be read.
    async fn ping(&self) -> Result<()>;
}
