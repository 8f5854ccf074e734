//! Chooses the identity provider to which a user is sent (GAR §3.5).

use serde::{Deserialize, Serialize};

use crate::model::{Academy, Profile};

/// The category of user, by which an academy chooses its guichet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Population {
    Pupil,
    Staff,
}

/// The ENT or the academy that a school belongs to.
#[derive(Clone, Copy, Debug)]
pub enum Project<'a> {
    Ent(&'a str),
    Academy(&'a Academy),
}

/// The result of routing: where to send the user next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route<'a> {
    ChooseSchool,
    ChooseGuichet,
    Provider(&'a str),
}

impl Population {
    /// Reads the profile given in an access link (GAR rule RGprofil).
    pub fn parse(profile: &str) -> Option<Self> {
        match profile.trim().to_ascii_uppercase().as_str() {
            "ELV" => Some(Self::Pupil),
            "AGT" => Some(Self::Staff),
            _ => Profile::parse(profile)
                .map(|profile| if profile.is_pupil() { Self::Pupil } else { Self::Staff }),
        }
    }
}

/// Applies the GAR routing rules RGIDP01 to RGIDP05. For a native app, which gives no hint, they
/// amount to RGIDP06 to RGIDP09.
pub fn route<'a>(
    project: Option<Project<'a>>,
    hint: Option<&str>,
    population: Option<Population>,
) -> Route<'a> {
    match project {
        None => Route::ChooseSchool,
        Some(Project::Ent(provider)) => Route::Provider(provider),
        Some(Project::Academy(Academy { pupils, staff, .. })) => {
            let hinted = [pupils, staff].into_iter().find(|guichet| hint == Some(guichet));
            let deduced = population.map(|population| match population {
                Population::Pupil => pupils,
                Population::Staff => staff,
            });
            hinted.or(deduced).map_or(Route::ChooseGuichet, |guichet| Route::Provider(guichet))
        }
    }
}
