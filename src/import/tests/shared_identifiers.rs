//! Academies that share a guichet. In the sample, `A1` and `Z0` both have a pupil `elv-1`.

use super::*;

const ACADEMY: [&str; 2] = [
    "export/A1_GAR-ENT_Complet_20260901_230000_2D_Eleve_0000.xml",
    "export/A1_GAR-ENT_Complet_20260901_230000_2D_Etab_0000.xml",
];

async fn warnings(
    site: &Site,
    names: &[&str],
    guichets: &[[&str; 3]],
    dry_run: bool,
) -> Vec<String> {
    let shared_guichets = guichets.iter().map(|&[id, a, b]| (id.into(), vec![a.into(), b.into()]));
    let options =
        Options { dry_run, shared_guichets: shared_guichets.collect(), force: true, ..OPTIONS };
    let causes =
        site.run(names, options).await.unwrap().warnings.listed.into_iter().map(|it| it.cause);
    causes.filter(|cause| cause.contains("guichet")).collect()
}

#[tokio::test]
async fn an_identifier_common_to_academies_of_one_guichet_is_counted_and_not_named() {
    let (site, shared) = (Site::empty().await, [["eleves", "A1", "Z0"], ["agents", "Z0", "A1"]]);
    let expected =
        ["the academies A1 and Z0 share the guichet agents and have 1 person identifier \
                     in common: two people with one identifier can sign in as each other"];
    assert_eq!(warnings(&site, &[""], &shared, true).await, expected);
    assert_eq!(warnings(&site, &[""], &shared, false).await, expected);
    // The other academy's people are now read from the directory.
    assert_eq!(warnings(&site, &ACADEMY, &shared, false).await, expected);
    assert_eq!(warnings(&site, &SECOND_DEGREE, &shared, false).await, expected);
    assert!(warnings(&site, &["n_mef.csv"], &shared, false).await.is_empty());

    site.replace(ACADEMY[0], "elv-1", "a1-elv-1");
    assert!(warnings(&site, &ACADEMY, &shared, false).await.is_empty());
}

#[tokio::test]
async fn academies_with_different_guichets_may_use_one_identifier() {
    let apart = [["nord", "A1", "A2"], ["sud", "Z0", "A2"]];
    assert!(warnings(&Site::empty().await, &[""], &apart, false).await.is_empty());
}
