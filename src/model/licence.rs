//! Subscriptions: what a school has bought, for whom and for how long.

use serde::{Deserialize, Serialize};

use super::{Profile, Time};

/// The licences for one resource that were bought for some schools and for a period.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Subscription {
    pub id: String,
    pub resource: String,
    pub schools: Vec<String>,
    pub starts: Time,
    /// Exclusive: a subscription that ends on a date lasts through that day.
    pub ends: Time,
    /// `INDIV`: only people with an assignment. Otherwise `ETABL`: the whole public.
    pub individual: bool,
    /// `flottante`: the counts bound how many people use it at once.
    pub floating: bool,
    pub publics: Vec<Public>,
    pub counts: Counts,
}

/// A category of users that a subscription covers (`publicCible`).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Public {
    Pupil,
    Teacher,
    Librarian,
    OtherStaff,
}

/// The number of licences in a subscription, in total or for each public.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Counts {
    Global(Count),
    /// A public that is not listed has no licence.
    PerPublic(Vec<(Public, Count)>),
}

/// A number of licences, which may be unlimited.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Count {
    Limited(u32),
    Unlimited,
}

/// A school's subscription, with whether it is assigned to a given person.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Licence {
    /// Its `schools` may be cut down to the school that was asked about.
    pub subscription: Subscription,
    pub assigned: bool,
}

impl Public {
    /// Returns the public that a profile belongs to. A profile that GAR §1.6 does not list has
    /// none.
    pub fn of(profile: &Profile) -> Option<Self> {
        match profile.as_str().strip_prefix("National_")? {
            "elv" => Some(Self::Pupil),
            "ens" => Some(Self::Teacher),
            "doc" => Some(Self::Librarian),
            "dir" | "evs" | "eta" | "col" | "aca" => Some(Self::OtherStaff),
            _ => None,
        }
    }

    /// The name that subscription files use.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Pupil => "ELEVE",
            Self::Teacher => "ENSEIGNANT",
            Self::Librarian => "DOCUMENTALISTE",
            Self::OtherStaff => "AUTRE PERSONNEL",
        }
    }
}
