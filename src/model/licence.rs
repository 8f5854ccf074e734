//! Subscriptions: what a school has bought, for whom and for how long.

use serde::{Deserialize, Serialize};

use super::{Membership, Profile, Time};

/// The licences for one resource that were bought for some schools and for a period.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Subscription {
    pub id: String,
    pub resource: String,
    /// Sorted.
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

/// All that is stored about a subscription.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SubscriptionRecord {
    pub terms: Subscription,
    pub sale: Sale,
}

/// The fields of a subscription that no sign-on needs.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sale {
    /// `idDistributeurCom`: the only partner that may see and change the subscription.
    pub distributor: Option<String>,
    /// `commentaireAbonnement`.
    pub comment: Option<String>,
    /// `typeIdRessource`.
    pub resource_id_type: Option<String>,
    /// `libelleRessource`.
    pub label: Option<String>,
    /// `codeProjetRessource`.
    pub project_code: Option<String>,
    /// `codeNatureUAI`: the kinds of school that its schools were chosen by.
    pub school_natures: Vec<String>,
    /// `non transferable`: a licence that has been used cannot be taken back.
    pub non_transferable: bool,
    /// The end was given as a last day, with no time, so it is shown as that day's last second.
    pub ends_with_a_day: bool,
    pub created: Option<Time>,
    pub modified: Option<Time>,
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

impl SubscriptionRecord {
    pub fn is_sold_by(&self, distributor: &str) -> bool {
        self.sale.distributor.as_deref() == Some(distributor)
    }
}

impl Subscription {
    pub fn covers(&self, uai: &str) -> bool {
        self.schools.binary_search_by(|school| school.as_str().cmp(uai)).is_ok()
    }
}

impl Public {
    pub const ALL: [Self; 4] = [Self::Pupil, Self::Teacher, Self::Librarian, Self::OtherStaff];

    /// The publics that a person belongs to in these memberships, sorted.
    pub fn among<'a>(memberships: impl IntoIterator<Item = &'a Membership>) -> Vec<Self> {
        let profiles = memberships.into_iter().flat_map(|membership| &membership.profiles);
        let mut publics: Vec<_> = profiles.filter_map(Self::of).collect();
        publics.sort();
        publics.dedup();
        publics
    }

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
