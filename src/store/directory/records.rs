//! The tables, their keys and their records: the stored format, the same on every back end.
//!
//! A value is its table's format version and then the record in postcard, which has no field names.
//! To change a record, or a model type inside one, raise [`Table::format`] and give [`decode`] an
//! arm for the old shape. A test pins today's bytes.

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use chrono::NaiveDate;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::model::{
    Allocation, Classification, Degree, Person, PersonKey, Place, Public, Sale, Subscription,
    SubscriptionRecord,
};
use crate::store::{Result, StoreError};

/// The tables of the directory. Their numbers are stored, so they must not change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Table {
    Exports = 0,
    Schools = 1,
    Places = 2,
    People = 3,
    Subscriptions = 4,
    Licences = 5,
    Assignments = 6,
    Mefs = 7,
    Levels = 8,
    Documents = 9,
    Counters = 10,
    Allocations = 11,
    Sales = 12,
    Deleted = 13,
    Superseded = 14,
}

/// A key made of several texts. Each ends with a byte that UTF-8 never holds, so that the parts
/// cannot be confused.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key(Vec<u8>);

/// A type that is stored in one of the tables.
pub trait Record: Serialize + DeserializeOwned + PartialEq {
    const TABLE: Table;
}

/// One value for each degree, because each degree's export is replaced separately.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ByDegree<T> {
    pub first: Option<T>,
    pub second: Option<T>,
}

/// The exports last imported, keyed by project.
pub type Exports = ByDegree<Export>;

/// What is remembered of an imported export.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Export {
    /// The export's time, written `yyyyMMdd_HHmmss`.
    pub stamp: String,
    /// The kinds of file that it had: `Eleve`, `Etab` and so on.
    pub parts: Vec<String>,
}

/// A school from the exports, keyed by UAI.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SchoolRecord {
    pub project: String,
    pub names: ByDegree<String>,
}

/// A person, keyed by project and identifier.
pub type PersonRecord = ByDegree<Person>;

/// A subscription reduced to one school, for sign-ons. It is keyed by UAI, resource and id.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct SchoolLicence(pub Subscription);

/// Marks a subscription as one distributor's. It is keyed by distributor and id.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Sold;

/// The last deleted subscription of an id, which its distributor can still list. It is keyed by
/// distributor and id.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Deleted(pub SubscriptionRecord);

/// The terms that a distributor has changed or deleted since the last import of an id, keyed by it.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Superseded(pub Subscription);

/// A person's assignments, sorted, for sign-ons. They are keyed by project and identifier, and
/// repeat what the [`Allocation`]s say by UAI and subscription.
pub type Assignments = Vec<Assignment>;

/// A licence of a subscription, assigned to a person in one school.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Assignment {
    pub subscription: String,
    pub uai: String,
}

/// A row of N_MEF, keyed by its 10-character MEF code.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct MefRow {
    pub closed: bool,
    pub stat11: String,
}

/// The `MEF_STAT_11` code of a level, keyed by the level's 4 characters.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Level(pub String);

/// A shared document, keyed by name.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Document(pub Vec<u8>);

/// A person's access counter, keyed by [`Key::counter`].
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Counter {
    pub since: NaiveDate,
    pub accesses: u64,
}

macro_rules! stored_in {
    ($($record:ty => $table:ident,)*) => {
        $(impl Record for $record { const TABLE: Table = Table::$table; })*

        impl Table {
            pub const ALL: [Self; [$(Self::$table),*].len()] = [$(Self::$table),*];

            pub fn name(self) -> String {
                format!("{self:?}").to_lowercase()
            }

            /// Fails unless `value` is one of this table's records.
            pub(super) fn check(self, value: &[u8]) -> Result<()> {
                match self {
                    $(Self::$table => decode::<$record>(value).map(drop),)*
                }
            }
        }
    };
}

stored_in! {
    Exports => Exports,
    SchoolRecord => Schools,
    Place => Places,
    PersonRecord => People,
    SubscriptionRecord => Subscriptions,
    SchoolLicence => Licences,
    Assignments => Assignments,
    MefRow => Mefs,
    Level => Levels,
    Document => Documents,
    Counter => Counters,
    Allocation => Allocations,
    Sold => Sales,
    Deleted => Deleted,
    Superseded => Superseded,
}

/// Encodes a record for storage.
pub fn encode<R: Record>(record: &R) -> Result<Vec<u8>> {
    postcard::to_extend(record, vec![R::TABLE.format()]).map_err(unreadable)
}

/// Decodes a stored record, and refuses an unknown format version.
pub fn decode<R: Record>(value: &[u8]) -> Result<R> {
    let (&format, body) = value.split_first().ok_or_else(|| unreadable("it is empty"))?;
    let decoded = match (R::TABLE, format) {
        (table, _) if format == table.format() => postcard::from_bytes(body),
        // Format 2 of these records has one more field, at the end.
        (Table::Subscriptions, 1) => with_default::<R, Sale>(body),
        (Table::Places, 1) => with_default::<R, Classification>(body),
        (table, _) => return Err(later_version("a record", format.into(), table.format().into())),
    };
    decoded.map_err(unreadable)
}

fn with_default<R: Record, Added: Default + Serialize>(body: &[u8]) -> postcard::Result<R> {
    postcard::from_bytes(&postcard::to_extend(&Added::default(), body.to_vec())?)
}

pub(super) fn later_version(what: &str, found: u32, known: u32) -> StoreError {
    unreadable(format!(
        "{what} has format {found}, and this version of Portique reads format {known}: upgrade it"
    ))
}

fn unreadable(cause: impl ToString) -> StoreError {
    StoreError::Unreadable(cause.to_string())
}

impl Table {
    /// The format version of the table's records, which is the first byte of each value.
    fn format(self) -> u8 {
        if matches!(self, Self::Subscriptions | Self::Places) { 2 } else { 1 }
    }

    /// Whether the running server writes this table with no regard for imports.
    pub(super) fn is_live(self) -> bool {
        matches!(self, Self::Documents | Self::Counters)
    }

    /// Whether this table is written only under the licence lock, by imports and by single changes.
    pub(super) fn holds_licences(self) -> bool {
        use Table::*;
        [Subscriptions, Licences, Assignments, Allocations, Sales, Deleted, Superseded]
            .contains(&self)
    }
}

impl Key {
    const END: u8 = 0xFE;

    /// Builds a key from its parts.
    pub fn of(parts: &[&str]) -> Self {
        let mut bytes = Vec::with_capacity(parts.iter().map(|part| part.len() + 1).sum());
        for part in parts {
            bytes.extend_from_slice(part.as_bytes());
            bytes.push(Self::END);
        }
        Self(bytes)
    }

    pub fn of_person(person: &PersonKey) -> Self {
        Self::of(&[&person.project, &person.id])
    }

    /// The person that a key of [`Key::of_person`] names.
    pub fn person(&self) -> PersonKey {
        PersonKey::new(self.part(0), self.part(1))
    }

    /// The key of this person's counter. It is a hash, because a deleted counter stays in the
    /// database's log and must not name anyone there.
    pub fn counter(&self) -> Self {
        let digest = digest(&SHA256, &self.0);
        Self::of(&[&STANDARD_NO_PAD.encode(digest.as_ref().get(..18).unwrap_or_default())])
    }

    /// The text at `index`, or an empty one.
    pub fn part(&self, index: usize) -> &str {
        let part = self.0.split(|byte| *byte == Self::END).nth(index);
        part.and_then(|part| str::from_utf8(part).ok()).unwrap_or_default()
    }

    /// Bytes that sort just after every key that starts with this one.
    pub(super) fn past_extensions(&self) -> Vec<u8> {
        [self.as_bytes(), &[Self::END + 1]].concat()
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl<T: Into<Vec<u8>>> From<T> for Key {
    fn from(bytes: T) -> Self {
        Self(bytes.into())
    }
}

impl<T> ByDegree<T> {
    /// The value for this degree.
    pub fn slot(&mut self, degree: Degree) -> &mut Option<T> {
        match degree {
            Degree::First => &mut self.first,
            Degree::Second => &mut self.second,
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.second.iter().chain(&self.first)
    }

    pub fn is_empty(&self) -> bool {
        self.first.is_none() && self.second.is_none()
    }
}

impl PersonRecord {
    /// The person's publics in a school, or `None` if they are not in it.
    pub fn publics_in(&self, uai: &str) -> Option<Vec<Public>> {
        let mut memberships = self.iter().filter_map(|person| person.membership(uai)).peekable();
        memberships.peek().is_some().then(|| Public::among(memberships))
    }
}

impl<T> Default for ByDegree<T> {
    fn default() -> Self {
        Self { first: None, second: None }
    }
}

impl Counter {
    /// The stored value after `count` more accesses.
    pub(super) fn add(stored: Option<&[u8]>, count: u64, day: NaiveDate) -> Result<Vec<u8>> {
        let old = stored.map(decode).transpose()?.unwrap_or(Self { since: day, accesses: 0 });
        encode(&Self { since: old.since.min(day), accesses: old.accesses.saturating_add(count) })
    }
}
