//! Which identity provider a person goes to (GAR §3.5).

use serde::{Deserialize, Serialize};

use crate::model::{Academy, Profile};

/// What an academy needs to know to choose a guichet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Population {
    Pupil,
    Staff,
}

/// What a known school is attached to.
#[derive(Clone, Copy, Debug)]
pub enum Project<'a> {
    Ent(&'a str),
    Academy(&'a Academy),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route<'a> {
    ChooseSchool,
    ChooseGuichet,
    Provider(&'a str),
}

impl Population {
    /// RGprofil.
    pub fn parse(profile: &str) -> Option<Self> {
        match profile.trim().to_ascii_uppercase().as_str() {
            "ELV" => Some(Self::Pupil),
            "AGT" => Some(Self::Staff),
            _ => Profile::parse(profile)
                .map(|profile| if profile.is_pupil() { Self::Pupil } else { Self::Staff }),
        }
    }
}

/// RGIDP01 to 05. A native app gives no hint, which makes them RGIDP06 to 09.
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
