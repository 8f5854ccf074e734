//! The fields of the GAR's `abonnement`, which files, the subscription service and commands share.

use chrono::{NaiveTime, SecondsFormat, TimeDelta};
use chrono_tz::Tz;
use serde_json::{Map, Value, json};

use crate::model::{Count, Counts, Public, Sale, SubscriptionRecord, Time};

pub const ID: &str = "idAbonnement";
pub const COMMENT: &str = "commentaireAbonnement";
pub const DISTRIBUTOR: &str = "idDistributeurCom";
pub const RESOURCE: &str = "idRessource";
pub const RESOURCE_ID_TYPE: &str = "typeIdRessource";
pub const LABEL: &str = "libelleRessource";
pub const START: &str = "debutValidite";
pub const END: &str = "finValidite";
pub const END_YEAR: &str = "anneeFinValidite";
pub const SCHOOLS: &str = "uaiEtab";
pub const NATURES: &str = "codeNatureUAI";
pub const CATEGORY: &str = "categorieAffectation";
pub const TYPE: &str = "typeAffectation";
pub const TEACHERS: &str = "nbLicenceEnseignant";
pub const PUPILS: &str = "nbLicenceEleve";
pub const LIBRARIANS: &str = "nbLicenceProfDoc";
pub const OTHERS: &str = "nbLicenceAutrePersonnel";
pub const GLOBAL: &str = "nbLicenceGlobale";
pub const PUBLICS: &str = "publicCible";
pub const PROJECT: &str = "codeProjetRessource";

/// Every field, in the order in which the GAR's clients write and read them.
pub const ALL: [&str; 20] = [
    ID,
    COMMENT,
    DISTRIBUTOR,
    RESOURCE,
    RESOURCE_ID_TYPE,
    LABEL,
    START,
    END,
    END_YEAR,
    SCHOOLS,
    NATURES,
    CATEGORY,
    TYPE,
    TEACHERS,
    PUPILS,
    LIBRARIANS,
    OTHERS,
    GLOBAL,
    PUBLICS,
    PROJECT,
];

/// The fields that may have several values.
pub const LISTS: &[&str] = &[SCHOOLS, PUBLICS];

/// Fields with their values.
pub type Listed = Vec<(&'static str, Vec<String>)>;

/// The field that holds the licence count of a public.
pub fn count_of(public: Public) -> &'static str {
    match public {
        Public::Pupil => PUPILS,
        Public::Teacher => TEACHERS,
        Public::Librarian => LIBRARIANS,
        Public::OtherStaff => OTHERS,
    }
}

/// The fields that a subscription has, with their values. Times are written in `zone`.
pub fn of(record: &SubscriptionRecord, zone: Tz) -> Listed {
    let fields = ALL.into_iter().map(|name| (name, values(record, name, zone)));
    fields.filter(|(_, values)| !values.is_empty()).collect()
}

/// Writes fields as JSON texts. Those that may have several values are always arrays.
pub fn as_json(fields: Listed) -> Map<String, Value> {
    let entry = |(name, values): (&str, Vec<String>)| {
        (name.to_owned(), if LISTS.contains(&name) { json!(values) } else { json!(values.first()) })
    };
    fields.into_iter().map(entry).collect()
}

/// The values of one field.
pub fn values(record: &SubscriptionRecord, name: &str, zone: Tz) -> Vec<String> {
    let SubscriptionRecord { terms, sale } = record;
    let time = |time: Time| time.with_timezone(&zone).to_rfc3339_opts(SecondsFormat::Millis, false);
    let value = match name {
        SCHOOLS => return terms.schools.clone(),
        PUBLICS => return terms.publics.iter().map(|public| public.as_str().into()).collect(),
        ID => Some(terms.id.clone()),
        COMMENT => sale.comment.clone(),
        DISTRIBUTOR => sale.distributor.clone(),
        RESOURCE => Some(terms.resource.clone()),
        RESOURCE_ID_TYPE => sale.resource_id_type.clone(),
        LABEL => sale.label.clone(),
        START => Some(time(terms.starts)),
        END => Some(time(end(record, zone))),
        CATEGORY if terms.floating => Some("flottante".into()),
        CATEGORY if sale.non_transferable => Some("non transferable".into()),
        CATEGORY => Some("transferable".into()),
        TYPE => Some(if terms.individual { "INDIV" } else { "ETABL" }.into()),
        PROJECT => sale.project_code.clone(),
        _ => count(&terms.counts, name).map(|count| match count {
            Count::Limited(count) => count.to_string(),
            Count::Unlimited => "ILLIMITE".into(),
        }),
    };
    Vec::from_iter(value)
}

/// The end as `finValidite` gives it.
pub fn end(SubscriptionRecord { terms, sale }: &SubscriptionRecord, zone: Tz) -> Time {
    // The first release did not store how an end was given, and midnight nearly always ends a day.
    let is_midnight = terms.ends.with_timezone(&zone).time() == NaiveTime::MIN;
    let ends_with_a_day = sale.ends_with_a_day || (is_midnight && *sale == Sale::default());
    terms.ends - TimeDelta::seconds(ends_with_a_day.into())
}

fn count(counts: &Counts, name: &str) -> Option<Count> {
    match counts {
        Counts::Global(count) => (name == GLOBAL).then_some(*count),
        Counts::PerPublic(counts) => {
            counts.iter().find(|(public, _)| count_of(*public) == name).map(|(_, count)| *count)
        }
    }
}
