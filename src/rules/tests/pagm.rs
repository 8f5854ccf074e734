//! Tests of granting and requiring rights (PAGM).

use super::strings;
use crate::{
    model::{Application, Release},
    rules::pagm,
};

#[test]
fn a_right_goes_to_everyone_or_to_its_profiles_in_any_case() {
    let rights = [("LIRE".into(), strings(&["*"])), ("GERER".into(), strings(&["National_DIR"]))];
    let release = Release { pagm: rights.into(), ..Release::default() };
    assert_eq!(pagm::granted(&release, &[]), ["LIRE"]);
    assert_eq!(
        pagm::granted(&release, &strings(&["National_ens", "National_dir"])),
        ["GERER", "LIRE"]
    );
}

#[test]
fn an_application_needs_all_of_its_rights() {
    let application = Application {
        audience: "urn:example".into(),
        name: "Exemple".into(),
        url: "https://app.example/".parse().unwrap(),
        require_pagm: strings(&["LIRE", "GERER"]),
        require_any_pagm: Vec::new(),
        require_authn_context: Vec::new(),
        accept: None,
        release: Release::default(),
    };
    let missing = |held| pagm::missing(&application, &strings(held));
    assert_eq!(missing(&["LIRE"]).unwrap(), "GERER");
    assert_eq!(missing(&["GERER", "LIRE"]), None);
}
