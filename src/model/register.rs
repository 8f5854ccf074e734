//! What the Ministry's school register says of a school.

use serde::{Deserialize, Serialize};

/// A row of the school register. The school need not be in any export.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Place {
    pub commune: Option<String>,
    pub postcode: Option<String>,
    pub classification: Classification,
}

/// A school's kind and administrative areas, which only the list for distributors shows.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Classification {
    /// The kind of school, as a code of N_NATURE_UAI.
    pub nature: Option<String>,
    pub nature_name: Option<String>,
    pub type_name: Option<String>,
    pub commune_code: Option<String>,
    pub academy: Option<String>,
    pub academy_name: Option<String>,
    pub department: Option<String>,
    pub department_name: Option<String>,
}

/// A school of an export, with its row of the register.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RegisteredSchool {
    pub uai: String,
    pub project: String,
    pub name: String,
    /// Whether only a first-degree export names it.
    pub is_first_degree: bool,
    pub place: Place,
}

impl From<RegisteredSchool> for super::School {
    fn from(RegisteredSchool { uai, project, name, place, .. }: RegisteredSchool) -> Self {
        Self { uai, project, name, commune: place.commune, postcode: place.postcode }
    }
}
