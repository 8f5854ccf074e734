//! What one record says about one person.

use serde::{Deserialize, Serialize};

use super::catalogue::UAI;
use crate::import::error::{Checked, Origin};
use crate::import::read::Fields;
use crate::import::read::dates::Written;
use crate::model::{Degree, Person};

const ID: &str = "GARPersonIdentifiant";

/// The content of one record about a person, with its origin.
#[derive(Serialize, Deserialize)]
pub struct Fact {
    pub degree: Degree,
    pub origin: Origin,
    pub about: About,
}

/// Whether a record gives a person's identity or links them to a school.
#[derive(Serialize, Deserialize)]
pub enum About {
    Identity(Box<Identity>),
    SchoolLinks(SchoolLinks),
}

/// A person's names and schools, from their main record.
#[derive(PartialEq, Serialize, Deserialize)]
pub struct Identity {
    /// The person, whose memberships are added later.
    pub person: Person,
    pub home: Option<String>,
    /// Every school that the person belongs to is in one of these.
    pub schools: Vec<SchoolLinks>,
}

/// The codes that link a person to a school.
#[derive(PartialEq, Serialize, Deserialize)]
pub struct SchoolLinks {
    pub uai: String,
    pub codes: Vec<(SchoolLink, String)>,
}

/// The kinds of link between a person and a school.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum SchoolLink {
    Profile,
    Group,
    Subject,
    Mef,
    Level,
    Discipline,
    Speciality,
}

/// Reads a record into a person's identifier and a fact. Returns `None` if it is not about a
/// person.
pub fn read<'a>(kind: &str, fields: Fields<'a>) -> Checked<Option<(&'a str, About)>> {
    let tied = |by: &[SchoolLink]| {
        by.first().map(|main| fields.required(main.element())).transpose()?;
        ties(fields, by).map(About::SchoolLinks)
    };
    let about = match kind {
        "GAREleve" | "GAREnseignant" => About::Identity(Box::new(identity(fields)?)),
        "GARPersonGroupe" => tied(&[SchoolLink::Group])?,
        "GAREleveEnseignement" => tied(&[SchoolLink::Subject])?,
        "GAREnsClasseMatiere" | "GAREnsGroupeMatiere" => {
            tied(&[SchoolLink::Group, SchoolLink::Subject])?
        }
        "GARPersonMEF" => tied(&[SchoolLink::Mef])?,
        "GARPersonMEFSTAT4" => tied(&[SchoolLink::Level])?,
        _ => return Ok(None),
    };
    Ok(Some((fields.required(ID)?, about)))
}

impl SchoolLink {
    /// The name of the XML element that gives this link.
    pub fn element(self) -> &'static str {
        match self {
            Self::Profile => "GARPersonProfil",
            Self::Group => "GARGroupeCode",
            Self::Subject => "GARMatiereCode",
            Self::Mef => "GARMEFCode",
            Self::Level => "GARMEFSTAT4Code",
            Self::Discipline => "GAREnsDisciplinePosteCode",
            Self::Speciality => "GAREnsSpecialitePosteCode",
        }
    }
}

fn identity(fields: Fields<'_>) -> Checked<Identity> {
    let birth_date = fields.optional("GARPersonDateNaissance")?.map(|text| {
        Written::parse(text)
            .map(|written| written.date)
            .ok_or("GARPersonDateNaissance is not a date")
    });
    let person = Person {
        title: fields.owned("GARPersonCivilite")?,
        last_name: fields.required("GARPersonNom")?.to_owned(),
        first_name: fields.owned("GARPersonPrenom")?.unwrap_or_default(),
        birth_name: fields.owned("GARPersonNomPatro")?,
        other_first_names: fields.all("GARPersonAutresPrenoms")?,
        birth_date: birth_date.transpose()?,
        emails: fields.all("GARPersonMail")?,
        memberships: Vec::new(),
    };
    let mut schools = Vec::new();
    for (element, tie) in [
        ("GARPersonProfils", SchoolLink::Profile),
        ("GAREnsDisciplinesPostes", SchoolLink::Discipline),
        ("GAREnsSpecialitesPostes", SchoolLink::Speciality),
    ] {
        for nested in fields.nested(element) {
            schools.push(ties(nested, &[tie])?);
        }
    }
    if fields.nested("GARPersonProfils").next().is_none() {
        return Err("GARPersonProfils is missing".into());
    }
    schools.extend(
        fields.uais("GARPersonEtab")?.into_iter().map(|uai| SchoolLinks { uai, codes: Vec::new() }),
    );
    Ok(Identity { person, home: fields.uais("GARPersonStructRattach")?.pop(), schools })
}

fn ties(fields: Fields<'_>, by: &[SchoolLink]) -> Checked<SchoolLinks> {
    let mut codes = Vec::new();
    for &tie in by {
        codes.extend(fields.all(tie.element())?.into_iter().map(|code| (tie, code)));
    }
    Ok(SchoolLinks { uai: fields.uai(UAI)?, codes })
}
