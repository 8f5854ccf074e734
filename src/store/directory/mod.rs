//! What lasts: schools, people, subscriptions, counters and cached metadata.

use async_trait::async_trait;
use chrono::NaiveDate;

use super::Result;
use crate::model::{Licence, MefQuery, Person, PersonKey, School};

/// What a sign-on calls reads by key and never scans. UAIs are in normal form.
#[async_trait]
pub trait Directory: Send + Sync {
    async fn school(&self, uai: &str) -> Result<Option<School>>;

    /// Every school, for the WAYF's index.
    async fn schools(&self) -> Result<Vec<School>>;

    /// Changes whenever an import changes anything.
    async fn revision(&self) -> Result<u64>;

    /// With the memberships of both degrees.
    async fn person(&self, person: &PersonKey) -> Result<Option<Person>>;

    /// A school's subscriptions, to one resource or to all, in force or not.
    async fn licences(
        &self,
        uai: &str,
        resource: Option<&str>,
        person: &PersonKey,
    ) -> Result<Vec<Licence>>;

    async fn mef_stat11(&self, query: &MefQuery) -> Result<Option<String>>;

    /// Adds to the active-users counter (GAR §3.3.9). `day` dates a person's first access.
    async fn count_accesses(&self, accesses: &[(PersonKey, u64)], day: NaiveDate) -> Result<()>;

    /// The day of a person's first access, and how many there have been.
    async fn accesses(&self, person: &PersonKey) -> Result<Option<(NaiveDate, u64)>>;

    /// Named blobs shared by all nodes, such as partners' cached metadata.
    async fn document(&self, name: &str) -> Result<Option<Vec<u8>>>;

    /// `None` deletes.
    async fn put_document(&self, name: &str, content: Option<&[u8]>) -> Result<()>;

    /// Fails unless the store can be read.
    async fn ping(&self) -> Result<()>;
}
