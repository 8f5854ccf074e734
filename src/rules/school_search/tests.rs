//! Tests of the school search.

use super::*;

/// Invented schools; a test names each by the letter that ends its UAI.
fn index() -> SchoolIndex {
    let schools = [
        ("0990001A", "Collège Jeanne d'Arc", "Saint-Malo", "35400"),
        ("0990002B", "École du Sacré-Cœur", "Villeneuve-d’Ascq", "59650"),
        ("0990003C", "LYCEE ST JOSEPH", "Bruz", "35170"),
        ("0990004D", "Collège Stanislas", "Bruz", "35170"),
        ("0990005E", "École Ste Lætitia", "Arcachon", "33120"),
        ("0990006F", "École primaire publique de Bruz", "Bruz", "35170"),
    ];
    let school = |(uai, name, commune, postcode): (&str, &str, &str, &str)| School {
        uai: uai.into(),
        project: "Z0".into(),
        name: name.into(),
        commune: Some(commune.into()),
        postcode: Some(postcode.into()),
    };
    SchoolIndex::new(schools.map(school).into())
}

#[track_caller]
fn assert_finds(queries: &[&str], letters: &str) {
    for query in queries {
        let found: String = index()
            .search(query, 10)
            .0
            .iter()
            .filter_map(|school| school.uai.chars().last())
            .collect();
        assert_eq!(found, letters, "{query}");
    }
}

#[test]
fn finds_by_any_field_in_any_order_and_by_prefix() {
    assert_finds(
        &["jeanne", "malo", "35400", "354", "0990001a", "malo coll", "35 jea COLLEGE"],
        "A",
    );
}

#[test]
fn every_word_must_match_the_start_of_a_word() {
    assert_finds(&["jeanne bruz", "eanne", "5400", "zzz"], "");
}

#[test]
fn ignores_case_accents_and_ligatures() {
    assert_finds(&["sacre coeur", "SACRÉ CŒUR", "sacre\u{301}"], "B");
    assert_finds(&["lycée"], "C");
    assert_finds(&["laetitia"], "E");
}

#[test]
fn ignores_hyphens_and_apostrophes() {
    assert_finds(
        &["jeanne d’arc", "jeanne dʼarc", "jeanne d arc", "darc", "saint malo", "saintmalo"],
        "A",
    );
    assert_finds(&["villeneuve d'ascq", "villeneuve dascq", "sacrecoeur"], "B");
}

#[test]
fn st_is_saint_both_ways_and_still_a_prefix() {
    assert_finds(&["st malo", "St-Malo"], "A");
    assert_finds(&["saint joseph", "st. joseph", "sai jos"], "C");
    assert_finds(&["sainte", "ste"], "E");
    assert_finds(&["st"], "CAD");
}

#[test]
fn little_words_need_not_match_unless_alone() {
    assert_finds(&["le collège de Bruz"], "D");
    assert_finds(&["du"], "B");
}

#[test]
fn whole_words_come_first_then_short_names() {
    assert_finds(&["arc"], "AE");
    assert_finds(&["bruz"], "CDF");
}

#[test]
fn keeps_the_best_and_says_when_there_are_more() {
    let (all, more) = index().search("bruz", 3);
    assert!(!more);
    assert_eq!(index().search("bruz", 2), (all[..2].to_vec(), true));
    assert_eq!(index().search("bruz", 0), (vec![], true));
}

#[test]
fn empty_and_overlong_queries_match_nothing() {
    assert_finds(&[&format!("{:MAX_QUERY_CHARS$}", "jeanne")], "A");
    assert_finds(&["", " -'", &format!("{:MAX_QUERY_CHARS$} ", "jeanne")], "");
    assert_eq!(SchoolIndex::new(Vec::new()).search("bruz", 5), (vec![], false));
}
