//! Computes the value of each GAR attribute for a user (GAR §4.4.6.4).

use std::collections::BTreeMap;

use base64::{Engine, engine::general_purpose::STANDARD};

use crate::model::{Attributes, Labelled, Mef, MefQuery, Membership, Person, Profile};

/// The directory data from which attributes are computed.
#[derive(Clone, Copy, Debug)]
pub struct Facts<'a> {
    pub project: &'a str,
    pub person: &'a Person,
    /// The person's membership of the school through which the resource is accessed.
    pub membership: &'a Membership,
    /// The answers to [`mef_queries`].
    pub nomenclature: &'a BTreeMap<MefQuery, String>,
}

/// Whether a list of approved attributes covers this one. `GRO` brings `DIV_APP` with it (RG3).
pub fn is_approved(approved: &[String], code: &str) -> bool {
    approved.iter().any(|other| other == code || (other == "GRO" && code == "DIV_APP"))
}

/// Returns the approved attributes that come from the directory. The broker adds `IDO`, `IDC` and
/// `LRA`.
pub fn release(approved: &[String], facts: &Facts) -> Attributes {
    // Approving `GRO` also approves `DIV_APP` (GAR rule RG3).
    let implied = approved.iter().any(|code| code == "GRO").then_some("DIV_APP");
    let mut attributes = Attributes::new();
    for code in approved.iter().map(String::as_str).chain(implied) {
        set(&mut attributes, code, values(code, facts));
    }
    attributes
}

/// Sets an attribute without duplicate values. An attribute with no value stays absent.
pub fn set(attributes: &mut Attributes, code: &str, mut values: Vec<String>) {
    values.retain(|value| !value.is_empty());
    values.sort();
    values.dedup();
    if !values.is_empty() {
        attributes.insert(code.to_owned(), values);
    }
}

/// Lists the look-ups in the N_MEF table that [`release`] will need.
pub fn mef_queries(approved: &[String], membership: &Membership) -> Vec<MefQuery> {
    if !approved.iter().any(|code| code.contains("_MS")) {
        return Vec::new();
    }
    let unresolved = membership.mefs.iter().filter(|mef| mef.stat11.is_none()).map(national_mef);
    unresolved.chain(membership.levels.iter().cloned().map(MefQuery::Level)).collect()
}

fn values(code: &str, facts: &Facts) -> Vec<String> {
    let Facts { project, person, membership, .. } = *facts;
    match code {
        "UAI" => vec![membership.uai.clone()],
        "idENT" => vec![STANDARD.encode(project)],
        "PRO" => membership.profiles.iter().map(|profile| profile.as_str().to_owned()).collect(),
        "DIV" => membership.divisions.iter().map(labelled).collect(),
        "GRO" => membership.groups.iter().map(|group| labelled(&group.name)).collect(),
        "DIV_APP" => (membership.groups.iter())
            .flat_map(|group| group.divisions.iter().map(|division| (&group.name.code, division)))
            .map(|(group, division)| format!("{group}||{}", labelled(division)))
            .collect(),
        "CIV" => Vec::from_iter(person.title.clone()),
        "NOM" => vec![person.last_name.clone()],
        "PRE" => vec![person.first_name.clone()],
        "NPA" => Vec::from_iter(person.birth_name.clone()),
        // Single-valued in the specification, repeated in exports.
        "APR" => vec![person.other_first_names.join(" ")],
        _ => match code.split_once('_') {
            Some(("E", code)) if membership.profiles.iter().any(Profile::is_pupil) => {
                pupil_values(code, facts)
            }
            Some(("P", code)) if !membership.profiles.iter().all(Profile::is_pupil) => {
                staff_values(code, facts)
            }
            _ => Vec::new(),
        },
    }
}

fn pupil_values(code: &str, facts: &Facts) -> Vec<String> {
    match code {
        // The format of the birth date follows GAR rule RG6.
        "NAI" => Vec::from_iter(facts.person.birth_date.map(|date| date.to_string())),
        _ => course_values(code, facts),
    }
}

fn staff_values(code: &str, facts: &Facts) -> Vec<String> {
    match code {
        "DIS" => facts.membership.disciplines.clone(),
        "SPE" => facts.membership.specialities.clone(),
        "MEL" => facts.person.emails.clone(),
        _ => course_values(code, facts),
    }
}

fn course_values(code: &str, facts: &Facts) -> Vec<String> {
    match code {
        "MAT" => facts.membership.subjects.iter().map(labelled).collect(),
        "MEF" => facts.membership.mefs.iter().map(|mef| labelled(&mef.name)).collect(),
        _ => match code.strip_prefix("MS").and_then(|length| length.parse().ok()) {
            Some(length) => {
                stat11s(facts).map(|stat| stat.chars().take(length).collect()).collect()
            }
            None => Vec::new(),
        },
    }
}

/// Returns the statistical course codes of the second degree (GAR rule RG1), then of the first
/// (RG2).
fn stat11s<'a>(facts: &Facts<'a>) -> impl Iterator<Item = &'a String> {
    let Facts { membership, nomenclature, .. } = *facts;
    let of_mef =
        |mef: &'a Mef| mef.stat11.as_ref().or_else(|| nomenclature.get(&national_mef(mef)));
    let of_level = |level: &String| nomenclature.get(&MefQuery::Level(level.clone()));
    membership.mefs.iter().filter_map(of_mef).chain(membership.levels.iter().filter_map(of_level))
}

/// Exports add an eleventh character to the ten of N_MEF.
fn national_mef(mef: &Mef) -> MefQuery {
    MefQuery::Code(mef.parent.as_ref().unwrap_or(&mef.name.code).chars().take(10).collect())
}

fn labelled(Labelled { code, label }: &Labelled) -> String {
    format!("{code}##{label}")
}
