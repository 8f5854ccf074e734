//! Each target on its seeds, then on the same mutations of them in every run.

use std::{cell::Cell, fs};

use proptest::{
    prelude::*,
    sample::{Index, select},
    test_runner::{Config, RngSeed, TestRunner},
};

use super::{SPLINTERS, prepare};

const CASES: u32 = 400;

#[test]
fn no_altered_redirect_passes_for_signed() {
    exercise("redirect");
}

#[test]
fn no_altered_response_changes_the_subject_or_an_attribute() {
    exercise("response");
}

#[test]
fn no_altered_metadata_changes_a_signed_key_or_address() {
    exercise("metadata");
}

#[test]
fn whatever_passes_the_gate_is_within_its_limits() {
    exercise("xml");
}

#[test]
fn any_common_cookie_is_written_so_that_it_reads_back() {
    exercise("cookie");
}

#[test]
fn whatever_address_matches_leads_to_the_registered_site() {
    exercise("address");
}

#[test]
fn any_import_ends_in_a_report_or_a_refusal() {
    exercise("import");
}

fn exercise(name: &str) {
    let folder = tempfile::tempdir().unwrap();
    let target = prepare(name, folder.path());
    let seeds = target.seeds();
    assert_eq!(fs::read_dir(folder.path().join("corpus")).unwrap().count(), seeds.len());
    for seed in &seeds {
        assert!(target.run(seed), "refused: {}", String::from_utf8_lossy(seed));
    }

    let rng_seed = RngSeed::Fixed(7);
    let config = Config { cases: CASES, rng_seed, failure_persistence: None, ..Config::default() };
    let edits = prop::collection::vec((any::<Index>(), 0..8usize, select(SPLINTERS)), 1..3);
    let accepted = Cell::new(0);
    let outcome = TestRunner::new(config).run(&(any::<Index>(), edits), |(seed, edits)| {
        let mut input = seed.get(&seeds).clone();
        for (at, length, splinter) in edits {
            let start = at.index(input.len());
            input.splice(start..input.len().min(start + length), splinter.bytes());
        }
        accepted.set(accepted.get() + u32::from(target.run(&input)));
        Ok(())
    });
    outcome.unwrap();
    // Otherwise the promises about what is accepted were never put to the test.
    assert!((1..CASES).contains(&accepted.get()), "{} mutations accepted", accepted.get());
}
