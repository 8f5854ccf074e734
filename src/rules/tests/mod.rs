//! What the sample district cannot show. `tests/flows` has each rule end to end.

mod addresses;
mod attributes;
mod entitlement;
mod pagm;
mod resource_choice;

use proptest::test_runner::{Config, RngSeed};

use crate::model::{Membership, Profile, Resource};

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

fn resource(url: &str) -> Resource {
    Resource {
        id: url.into(),
        title: "Manuel".into(),
        platform: "editeur".into(),
        url: url.parse().unwrap(),
        attributes: Vec::new(),
        attributes_approved: true,
        distributors: Vec::new(),
        catalogue: Default::default(),
        native: Vec::new(),
        callers: Vec::new(),
        families: Vec::new(),
        calls: Vec::new(),
    }
}

/// `profiles` are the suffixes of national ones.
fn member(profiles: &[&str]) -> Membership {
    let profile = |suffix| Profile::parse(&format!("National_{suffix}")).unwrap();
    Membership { profiles: profiles.iter().map(profile).collect(), ..Membership::default() }
}

fn strings(texts: &[&str]) -> Vec<String> {
    texts.iter().map(|&text| text.into()).collect()
}
