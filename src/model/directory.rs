//! Schools and people, as ENT exports describe them.

use std::fmt;

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

/// Two projects may use one identifier, so a person is the pair.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PersonKey {
    pub project: String,
    pub id: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Degree {
    First,
    Second,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct School {
    /// Upper case: see [`normal_uai`].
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

/// What a person is in one school.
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

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Labelled {
    pub code: String,
    pub label: String,
}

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

/// A question for the N_MEF table, whose answer is a `MEF_STAT_11`.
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
    pub fn membership(&self, uai: &str) -> Option<&Membership> {
        self.memberships.iter().find(|membership| membership.uai == uai)
    }
}

impl Profile {
    /// Reads `National_…` in any case.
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

/// The spelling under which a UAI is stored and compared.
pub fn normal_uai(text: &str) -> String {
    text.trim().to_uppercase()
}
