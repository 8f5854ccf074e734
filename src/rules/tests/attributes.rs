//! Tests of attribute values.

use std::collections::BTreeMap;

use super::{member, strings};
use crate::{
    model::{ATTRIBUTE_CODES, Attributes, Labelled, Mef, MefQuery, Membership, Person},
    rules::attributes::{Facts, mef_queries, release},
};

fn mef(code: &str, parent: Option<&str>, stat11: Option<&str>) -> Mef {
    let name = Labelled { code: code.into(), label: "6EME".into() };
    Mef { name, parent: parent.map(Into::into), stat11: stat11.map(Into::into) }
}

fn released(profile: &str) -> Attributes {
    let label = Labelled { code: "A".into(), label: "a".into() };
    let person = Person {
        title: Some("Mme".into()),
        last_name: "ROCHE".into(),
        first_name: "Lina".into(),
        birth_name: Some("PETIT".into()),
        other_first_names: strings(&["Anne", "Ève"]),
        birth_date: "2015-03-04".parse().ok(),
        emails: strings(&["a@example.org"]),
        memberships: Vec::new(),
    };
    let membership = Membership {
        uai: "9990001A".into(),
        divisions: vec![label.clone()],
        groups: vec![crate::model::Group { name: label.clone(), divisions: vec![label.clone()] }],
        subjects: vec![label],
        mefs: vec![mef("1", None, Some("21110010012")), mef("2", None, Some("21160010019"))],
        disciplines: strings(&["L1300"]),
        specialities: strings(&["G0000"]),
        ..member(&[profile])
    };
    let facts = Facts {
        project: "Z0",
        person: &person,
        membership: &membership,
        nomenclature: &BTreeMap::new(),
    };
    release(&strings(ATTRIBUTE_CODES), &facts)
}

#[test]
fn every_code_has_a_value_for_its_own_public_alone() {
    for (profile, others) in [("elv", "P_"), ("ens", "E_"), ("dir", "E_")] {
        let released = released(profile);
        for code in ATTRIBUTE_CODES.iter().filter(|code| !["IDO", "IDC", "LRA"].contains(code)) {
            assert_eq!(
                released.contains_key(*code),
                !code.starts_with(others),
                "{code} for {profile}"
            );
        }
    }
}

#[test]
fn values_are_distinct_and_other_first_names_are_one() {
    let released = released("ens");
    assert_eq!(released["P_MS3"], ["211"]);
    assert_eq!(released["P_MS4"], ["2111", "2116"]);
    assert_eq!(released["P_SPE"], ["G0000"]);
    assert_eq!(released["APR"], ["Anne Ève"]);
}

#[test]
fn n_mef_is_asked_only_what_the_export_leaves_out() {
    let mefs = vec![
        mef("10010012110", None, Some("21110010012")),
        mef("1031001999A", Some("10310019110"), None),
        mef("20010015110", None, None),
    ];
    let membership = Membership { mefs, ..member(&["elv"]) };
    let asked = ["1031001911", "2001001511"].map(|code| MefQuery::Code(code.into()));
    assert_eq!(mef_queries(&strings(&["E_MS4"]), &membership), asked);
    assert_eq!(mef_queries(&strings(&["E_MEF"]), &membership), []);
}
