//! The GAR's rules on a subscription's terms, RG1 to RG13, and the lengths of its fields.
//!
//! The parser that imports share already holds RG1, RG4 and RG10. The policies hold RG3.

use chrono::{Days, Months};
use chrono_tz::Tz;

use crate::{
    import::subscriptions::fields::{self, *},
    model::{
        Allocations, Count, Counts, Public, RegisteredSchool, Subscription, SubscriptionRecord,
    },
    rules::licence_counts::Usage,
};

/// The most characters of each field.
const LENGTHS: [(&str, usize); 5] =
    [(ID, 45), (COMMENT, 255), (RESOURCE_ID_TYPE, 50), (LABEL, 255), (PROJECT, 50)];

/// The ids of RG12, then the other routes at the back channel's root, which would hide an id.
const RESERVED_IDS: [&str; 8] = [
    "abonnements",
    "categorie",
    "decompteaffectations",
    "ressourcesDiffusables",
    "validate",
    "serviceValidate",
    "proxyValidate",
    "samlValidate",
];

/// Says which rules a subscription breaks, each with the field to correct.
pub fn broken(record: &SubscriptionRecord, schools: &[RegisteredSchool]) -> Vec<String> {
    let too_long = LENGTHS.into_iter().filter(|(name, most)| {
        fields::values(record, name, Tz::UTC).iter().any(|text| text.chars().count() > *most)
    });
    let too_long = too_long.map(|(name, most)| format!("{name} is longer than {most} characters"));
    let terms = &record.terms;
    let rules = [id(&terms.id), counts(terms), duration(terms), first_degree(terms, schools)];
    too_long.chain(rules.into_iter().flatten()).collect()
}

/// Refuses new counts that leave more of the schools' assignments without a licence than the old.
pub fn below_assignments(
    old: &Subscription,
    new: &Subscription,
    allocations: &Allocations,
) -> Option<String> {
    let usage = Usage::of(new, allocations);
    if usage.without_licence() <= Usage::of(old, allocations).without_licence() {
        return None;
    }
    Some(match usage.exceeded().next() {
        Some(quota) => {
            let (name, allowed) = (quota.public.map_or(GLOBAL, count_of), quota.allowed);
            format!("{name} {} is below the schools' {quota}", allowed.unwrap_or_default())
        }
        None => format!("{} assignments would be in a public with no nbLicence", usage.outsiders),
    })
}

pub fn has_librarians(terms: &Subscription) -> bool {
    let mut publics = terms.publics.iter().copied().chain(counted_publics(terms));
    publics.any(|public| public == Public::Librarian)
}

fn id(id: &str) -> Option<String> {
    if RESERVED_IDS.contains(&id) {
        Some(format!("{ID} may not be {id} (RG12)"))
    } else if id.starts_with('_') {
        Some(format!("{ID} may not start with _ (RG13)"))
    } else if id.contains(|c: char| c.is_whitespace() || c == '/') || id.bytes().all(|b| b == b'.')
    {
        Some(format!("{ID} is part of an address: it may hold no space, no / and not dots alone"))
    } else {
        None
    }
}

fn counts(terms: &Subscription) -> Option<String> {
    if !terms.individual && matches!(terms.counts, Counts::PerPublic(_)) {
        return Some(format!("{TYPE} ETABL takes {GLOBAL} alone (RG6)"));
    }
    let public = counted_publics(terms).find(|public| !terms.publics.contains(public))?;
    Some(format!("{} needs {PUBLICS} {} (RG5)", count_of(public), public.as_str()))
}

fn duration(terms: &Subscription) -> Option<String> {
    // One more day, since clients start now and end with a whole day.
    let latest =
        terms.starts.checked_add_months(Months::new(120))?.checked_add_days(Days::new(1))?;
    let rule = || format!("{END} or {END_YEAR} is more than ten years after {START} (RG7, RG8)");
    (terms.ends > latest).then(rule)
}

fn first_degree(terms: &Subscription, schools: &[RegisteredSchool]) -> Option<String> {
    let school = schools.iter().find(|school| school.is_first_degree)?;
    has_librarians(terms).then(|| {
        let uai = &school.uai;
        format!(
            "{uai} is a first-degree school: no {PUBLICS} DOCUMENTALISTE, no {LIBRARIANS} (RG11)"
        )
    })
}

/// The publics that have a count of their own, other than 0.
fn counted_publics(terms: &Subscription) -> impl Iterator<Item = Public> {
    let counts = match &terms.counts {
        Counts::Global(_) => &[][..],
        Counts::PerPublic(counts) => counts,
    };
    counts.iter().filter(|(_, count)| *count != Count::Limited(0)).map(|(public, _)| *public)
}
