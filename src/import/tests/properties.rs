//! Whatever is done to a file, an import ends in a report or a refusal.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed, TestRunner};

use super::*;
use crate::import::read::dates::Written;

const SPLINTERS: &[&[u8]] = &[
    b"",
    b"\"",
    b"<",
    b">",
    b"</a>",
    b"&#0;",
    b"&",
    b";",
    b",",
    b"|",
    b"\n",
    b"\r",
    b"\0",
    b"\xFF\xFE",
    b"\xC3",
    b"\xC3\xA9",
    b"<![CDATA[",
    b"99999999999999999999",
    b"-",
];

fn config(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(35), failure_persistence: None, ..Config::default() }
}

#[test]
fn no_damage_to_any_kind_of_file_causes_a_panic() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let site = runtime.block_on(Site::with_sample());
    let tables = ["subscriptions.csv", "assignments.csv", "annuaire.csv", "n_mef.csv"];
    let mut files: Vec<_> = SECOND_DEGREE
        .iter()
        .chain(&tables)
        .map(|name| (*name, site.read(name).into_bytes()))
        .collect();
    files.push(("book.xlsx", tables::xlsx(&site.read("subscriptions.csv"))));
    files.push(("tables.tar.gz", archives::pack(tables.map(|name| (name, site.read(name))))));

    let edits = prop::collection::vec((any::<Index>(), 0..12usize, select(SPLINTERS)), 1..4);
    let outcome =
        TestRunner::new(config(300)).run(&(select(files), edits), |((name, clean), edits)| {
            let mut bytes = clean.clone();
            for (at, length, splinter) in edits {
                let start = at.index(bytes.len());
                bytes.splice(start..bytes.len().min(start + length), splinter.iter().copied());
            }
            site.write(name, bytes);
            let names = if SECOND_DEGREE.contains(&name) { &SECOND_DEGREE[..] } else { &[name] };
            let result = runtime.block_on(site.run(names, Options { dry_run: true, ..OPTIONS }));
            site.write(name, clean);
            prop_assert!(matches!(result, Ok(_) | Err(ImportError::Refused(_))), "{result:?}");
            Ok(())
        });
    outcome.unwrap();
}

proptest! {
    #![proptest_config(config(2000))]

    #[test]
    fn a_date_that_is_understood_starts_no_later_than_it_ends(
        text in "[0-9]{1,4}[-/ ](0?[1-9]|1[0-2]|août|é)[-/ ][0-9]{1,4}([T ][0-2][0-9]:[0-6]0)?(Z|[+-][0-9]{2}:[0-9]0|\\PC)?"
    ) {
        if let Some(written) = Written::parse(&text) {
            let (start, end) = (written.start(OPTIONS.time_zone), written.end(OPTIONS.time_zone));
            prop_assert!(start.is_some() && start <= end);
        }
    }
}
