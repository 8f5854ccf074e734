//! Schools and people, as ENT exports describe them.

use std::fmt;

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

/// Identifies a person by project and identifier, because two projects may use the same identifier.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PersonKey {
    pub project: String,
    pub id: String,
}

/// The level of schooling: first degree (primary) or second degree (secondary).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Degree {
    First,
    Second,
}

/// A school, identified by its UAI.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct School {
    /// The school's national code, in upper case: see [`normal_uai`].
    pub uai: String,
    pub project: String,
    pub name: String,
    pub commune: Option<String>,
    pub postcode: Option<String>,
}

/// All that a sign-on needs to know of one person, with labels already joined to codes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Person {
    pub title: Option<String>,
    pub last_name: String,
    pub first_name: String,
    pub birth_name: Option<String>,
    pub other_first_names: Vec<String>,
    pub birth_date: Option<NaiveDate>,
    pub emails: Vec<String>,
    /// One per school, the home school (`GARPersonStructRattach`) first.
    pub memberships: Vec<Membership>,
}

/// A person's profiles, classes and subjects in one school.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Membership {
    pub uai: String,
    pub profiles: Vec<Profile>,
    pub divisions: Vec<Labelled>,
    pub groups: Vec<Group>,
    /// Subjects followed or taught. Second degree only, like `mefs` and `disciplines`.
    pub subjects: Vec<Labelled>,
    pub mefs: Vec<Mef>,
    pub disciplines: Vec<String>,
    /// `MEFSTAT4Code`s. First degree only, like `specialities`.
    pub levels: Vec<String>,
    pub specialities: Vec<String>,
}

/// A code with its label for display.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Labelled {
    pub code: String,
    pub label: String,
}

/// A teaching group in a school.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Group {
    pub name: Labelled,
    /// The divisions that the group draws its pupils from.
    pub divisions: Vec<Labelled>,
}

/// A second-degree course (module élémentaire de formation).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mef {
    pub name: Labelled,
    /// The national MEF behind a local one (`GARMEFRattach`).
    pub parent: Option<String>,
    pub stat11: Option<String>,
}

/// A look-up in the Ministry's N_MEF table, which returns a `MEF_STAT_11` code.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum MefQuery {
    /// The row of this 10-character MEF code.
    Code(String),
    /// The row whose `MEF_STAT_11` starts with this first-degree level.
    Level(String),
}

/// A national profile, spelled as publishers compare it: `National_` and a lower-case suffix.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Profile(String);

impl PersonKey {
    pub fn new(project: impl Into<String>, id: impl Into<String>) -> Self {
        Self { project: project.into(), id: id.into() }
    }
}

impl fmt::Display for PersonKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.project, self.id)
    }
}

impl std::str::FromStr for PersonKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.split_once('/')
            .filter(|(project, id)| !project.is_empty() && !id.is_empty())
            .map(|(project, id)| Self::new(project, id))
            .ok_or("expected PROJECT/PERSON, such as Z0/elv-1")
    }
}

impl Person {
    /// The person's membership of this school, if any.
    pub fn membership(&self, uai: &str) -> Option<&Membership> {
        self.memberships.iter().find(|membership| membership.uai == uai)
    }
}

impl Profile {
    /// Parses a `National_…` profile, in upper or lower case.
    pub fn parse(text: &str) -> Option<Self> {
        let lower = text.trim().to_ascii_lowercase();
        let suffix = lower.strip_prefix("national_").filter(|suffix| !suffix.is_empty())?;
        Some(Self(format!("National_{suffix}")))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_pupil(&self) -> bool {
        self.0 == "National_elv"
    }
}

/// Returns a UAI in the form in which it is stored and compared.
pub fn normal_uai(text: &str) -> String {
    text.trim().to_uppercase()
}
