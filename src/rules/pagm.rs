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

/// Drops the rights of a VI that its operator may not grant. `*` accepts any.
pub fn keep_accepted(attributes: &mut Attributes, accepted: &[&str]) {
    if let Some(rights) = attributes.get_mut(ATTRIBUTE) {
        rights.retain(|right| accepted.contains(&"*") || accepted.contains(&right.as_str()));
    }
}

/// The rights among these attributes.
pub fn held(attributes: &Attributes) -> &[String] {
    attributes.get(ATTRIBUTE).map_or(&[], Vec::as_slice)
}

/// Names the first right, or choice of rights, that the application requires and the user lacks.
pub fn missing(application: &Application, held: &[String]) -> Option<String> {
    let (all, any) = (&application.require_pagm, &application.require_any_pagm);
    let has_one = any.is_empty() || any.iter().any(|right| held.contains(right));
    let lacking = all.iter().find(|right| !held.contains(right)).cloned();
    lacking.or_else(|| (!has_one).then(|| any.join(" or ")))
}
