//! PAGM: the rights that an authentication operator grants under a convention (Interops §2).

use crate::model::{Application, Attributes, Release};

/// The name of the attribute that carries the rights.
pub const ATTRIBUTE: &str = "PAGM";

/// Returns the rights that a user with these profiles gets.
pub fn granted(release: &Release, profiles: &[String]) -> Vec<String> {
    let holds = |wanted: &String| {
        wanted == "*" || profiles.iter().any(|profile| profile.eq_ignore_ascii_case(wanted))
    };
    let granted = release.pagm.iter().filter(|(_, wanted)| wanted.iter().any(holds));
    granted.map(|(pagm, _)| pagm.clone()).collect()
}

/// Returns the first right that the application requires and the assertion lacks.
pub fn missing<'a>(application: &'a Application, attributes: &Attributes) -> Option<&'a String> {
    let held = attributes.get(ATTRIBUTE).map_or(&[][..], Vec::as_slice);
    application.require_pagm.iter().find(|required| !held.contains(required))
}
