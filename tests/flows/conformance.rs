//! The conformance and security pages cite tests by name, in the last column of their tables.

use std::{collections::BTreeSet, fs, path::Path};

use super::harness::files;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

#[test]
fn every_cited_test_exists() {
    let (tests, cited) = (tests(), &cited("conformance") | &cited("security"));
    assert!(cited.len() > 100);
    assert_eq!(Vec::from_iter(cited.difference(&tests)), [""; 0]);
}

#[test]
fn every_numbered_rule_is_mapped_to_a_test_named_after_it() {
    let numbered = [("auth", 3, 28), ("rgidp", 2, 9), ("rgat", 2, 10), ("rg", 1, 6)];
    let rules = numbered.into_iter().flat_map(|(rule, digits, last)| {
        (1..=last).map(move |number| format!("{rule}{number:0digits$}"))
    });
    let cited = cited("conformance.md");
    for rule in rules.chain(["rgprofil", "rgidressource"].map(String::from)) {
        assert!(cited.iter().any(|test| test.starts_with(&rule)), "{rule} has no test");
    }
}

#[test]
fn every_case_of_the_openid_plans_is_listed() {
    let cases = BTreeSet::from_iter(tests().into_iter().filter(|test| test.starts_with("oidcc_")));
    assert!(cases.len() > 40);
    assert_eq!(cited("conformance-openid.md"), cases);
}

/// Collects the tests cited by the pages whose names start with `pages`, in the tables whose last
/// heading is `Test` or `Tests`.
fn cited(pages: &str) -> BTreeSet<String> {
    let mut cited = BTreeSet::new();
    for page in files(&Path::new(ROOT).join("docs")) {
        if !page.file_name().unwrap().to_string_lossy().starts_with(pages) {
            continue;
        }
        let text = fs::read_to_string(page).unwrap();
        for block in text.split("\n\n") {
            let mut cells =
                block.lines().filter_map(|row| row.strip_suffix('|')?.rsplit('|').next());
            if cells.next().is_some_and(|heading| heading.trim().starts_with("Test")) {
                let quoted = cells.flat_map(|cell| cell.split('`').skip(1).step_by(2));
                cited.extend(quoted.filter_map(|name| name.rsplit("::").next()).map(String::from));
            }
        }
    }
    cited
}

/// The functions under a test attribute.
fn tests() -> BTreeSet<String> {
    let sources =
        ["src", "tests"].into_iter().flat_map(|folder| files(&Path::new(ROOT).join(folder)));
    let mut tests = BTreeSet::new();
    for source in sources.filter(|path| path.extension().is_some_and(|it| it == "rs")) {
        let text = fs::read_to_string(source).unwrap();
        let marked =
            ["#[test]", "#[tokio::test"].into_iter().flat_map(|mark| text.split(mark).skip(1));
        let names = marked.filter_map(|rest| rest.split_once("fn ")?.1.split('(').next());
        tests.extend(names.map(String::from));
    }
    tests
}
