//! Parses one subscription from XML or from a table. Both use the same field names.

use chrono::NaiveDate;
use chrono_tz::Tz;

use crate::import::error::Checked;
use crate::import::read::dates::{self, Written};
use crate::import::read::table::{Kind, Shape};
use crate::import::read::{Fields, fold, whole_number};
use crate::model::{Count, Counts, Public, Subscription, Time};

const ID: &str = "idAbonnement";
const RESOURCE: &str = "idRessource";
const SCHOOLS: &str = "uaiEtab";
const START: &str = "debutValidite";
const END: &str = "finValidite";
const END_YEAR: &str = "anneeFinValidite";
const TYPE: &str = "typeAffectation";
const CATEGORY: &str = "categorieAffectation";
const PUBLICS: &str = "publicCible";
const GLOBAL: &str = "nbLicenceGlobale";
const PUPILS: &str = "nbLicenceEleve";
const TEACHERS: &str = "nbLicenceEnseignant";
const LIBRARIANS: &str = "nbLicenceProfDoc";
const OTHERS: &str = "nbLicenceAutrePersonnel";

const COUNTS: [(Public, &str); 4] = [
    (Public::Pupil, PUPILS),
    (Public::Teacher, TEACHERS),
    (Public::Librarian, LIBRARIANS),
    (Public::OtherStaff, OTHERS),
];

/// The columns of a table of subscriptions.
pub const SHAPE: Shape = Shape {
    kind: Kind::Subscriptions,
    name: "subscriptions",
    required: &[ID, RESOURCE, SCHOOLS, START, TYPE, PUBLICS],
    optional: &[END, END_YEAR, CATEGORY, GLOBAL, PUPILS, TEACHERS, LIBRARIANS, OTHERS],
    lists: &[SCHOOLS, PUBLICS],
};

/// Parses and checks a subscription. Dates with no zone are read in `zone`.
pub fn subscription(fields: Fields<'_>, zone: Tz) -> Checked<Subscription> {
    let (id, resource) = (fields.required(ID)?.to_owned(), fields.required(RESOURCE)?.to_owned());
    let (starts, ends) = validity(fields, zone)?;
    let schools = fields.uais(SCHOOLS)?;
    if schools.is_empty() {
        return Err(format!("{SCHOOLS} is missing or empty"));
    }
    let individual = keyword(TYPE, fields.required(TYPE)?, &[("ETABL", false), ("INDIV", true)])?;
    let category = fields.optional(CATEGORY)?.unwrap_or("transferable");
    let categories = [("transferable", false), ("non transferable", false), ("flottante", true)];
    let floating = keyword(CATEGORY, category, &categories)?;
    let (publics, counts) = (publics(fields)?, counts(fields)?);
    Ok(Subscription { id, resource, schools, starts, ends, individual, floating, publics, counts })
}

fn validity(fields: Fields<'_>, zone: Tz) -> Checked<(Time, Time)> {
    let date = |name: &str, text: &str| {
        Written::parse(text)
            .ok_or_else(|| format!("{name} {text:?} is not a date: {}", dates::EXPECTED))
    };
    let start = date(START, fields.required(START)?)?;
    let end = match (fields.optional(END)?, fields.optional(END_YEAR)?) {
        (Some(text), _) => date(END, text)?,
        (None, Some(text)) => end_of_school_year(text)
            .ok_or_else(|| format!("{END_YEAR} {text:?} is not a school year such as 2025-2026"))?,
        (None, None) => return Err(format!("{END} or {END_YEAR} is needed")),
    };
    let period = start.start(zone).zip(end.end(zone)).filter(|(starts, ends)| starts < ends);
    period.ok_or_else(|| "the subscription ends before it starts".into())
}

fn end_of_school_year(text: &str) -> Option<Written> {
    let (first, second) = text.split_once(['-', '/', '–'])?;
    let (first, second): (u16, i32) = (first.trim().parse().ok()?, second.trim().parse().ok()?);
    let follows = second == i32::from(first) + 1 && (1000..=9999).contains(&second);
    NaiveDate::from_ymd_opt(second, 8, 15).filter(|_| follows).map(Written::day)
}

fn publics(fields: Fields<'_>) -> Checked<Vec<Public>> {
    let known = COUNTS.map(|(public, _)| (public.as_str(), public));
    let names = fields.all(PUBLICS)?;
    let mut publics =
        names.iter().map(|name| keyword(PUBLICS, name, &known)).collect::<Checked<Vec<_>>>()?;
    publics.sort();
    publics.dedup();
    if publics.is_empty() { Err(format!("{PUBLICS} is missing or empty")) } else { Ok(publics) }
}

/// Reads the global licence count, or else one for each public. Exporters fill the counts that do
/// not apply with zeros.
fn counts(fields: Fields<'_>) -> Checked<Counts> {
    const NONE: Count = Count::Limited(0);
    let mut each = Vec::new();
    for (public, name) in COUNTS {
        each.extend(count(fields, name)?.map(|count| (public, count)));
    }
    match count(fields, GLOBAL)? {
        None if each.is_empty() => Err(format!("{GLOBAL} or a count for each public is needed")),
        Some(global) if each.iter().all(|(_, count)| *count == NONE) => Ok(Counts::Global(global)),
        None | Some(NONE) => Ok(Counts::PerPublic(each)),
        Some(_) => Err(format!("{GLOBAL} and counts for each public are both given: keep one")),
    }
}

fn count(fields: Fields<'_>, name: &str) -> Checked<Option<Count>> {
    let Some(text) = fields.optional(name)? else { return Ok(None) };
    if fold(text) == "illimite" {
        return Ok(Some(Count::Unlimited));
    }
    let number = whole_number(text).and_then(|digits| digits.parse().ok());
    let cause =
        || format!("{name} {text:?} is neither ILLIMITE nor a whole number in plain digits");
    number.map(|number| Some(Count::Limited(number))).ok_or_else(cause)
}

fn keyword<T: Copy>(name: &str, text: &str, known: &[(&str, T)]) -> Checked<T> {
    let folded = fold(text);
    known.iter().find(|(word, _)| fold(word) == folded).map(|(_, value)| *value).ok_or_else(|| {
        let words: Vec<_> = known.iter().map(|(word, _)| *word).collect();
        format!("{name} {text:?} is not one of {}", words.join(", "))
    })
}
