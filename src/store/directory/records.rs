//! The tables, their keys and their records: the stored format, the same on every back end.
//!
//! A value is [`FORMAT`] and then the record in postcard, which has no field names. To change a
//! record, or a model type inside one, raise `FORMAT` and give [`decode`] an arm for the old
//! shape. A test pins today's bytes.

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use chrono::NaiveDate;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::model::{Degree, Person, Subscription};
use crate::store::{Result, StoreError};

/// The format version, which is the first byte of each value.
pub const FORMAT: u8 = 1;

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

/// A row of the school register, keyed by UAI. The school need not be in any export.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Place {
    pub commune: Option<String>,
    pub postcode: Option<String>,
}

/// A person, keyed by project and identifier.
pub type PersonRecord = ByDegree<Person>;

/// A subscription reduced to one school, for sign-ons. It is keyed by UAI, resource and id.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct SchoolLicence(pub Subscription);

/// A person's assignments, sorted. They are keyed by project and identifier.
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
    Subscription => Subscriptions,
    SchoolLicence => Licences,
    Assignments => Assignments,
    MefRow => Mefs,
    Level => Levels,
    Document => Documents,
    Counter => Counters,
}

/// Encodes a record for storage.
pub fn encode(record: &impl Record) -> Result<Vec<u8>> {
    postcard::to_extend(record, vec![FORMAT]).map_err(unreadable)
}

/// Decodes a stored record, and refuses an unknown format version.
pub fn decode<R: Record>(value: &[u8]) -> Result<R> {
    match value.split_first() {
        Some((&FORMAT, body)) => postcard::from_bytes(body).map_err(unreadable),
        Some((&format, _)) => Err(later_version("a record", format.into(), FORMAT.into())),
        None => Err(unreadable("it is empty")),
    }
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
    /// Whether the running server writes this table. The others change only through imports.
    pub(super) fn is_live(self) -> bool {
        matches!(self, Self::Documents | Self::Counters)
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
