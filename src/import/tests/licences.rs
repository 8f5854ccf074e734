//! Tests of importing subscriptions and assignments.

use super::*;
use crate::model::{Count, Counts as Licences, Public, Subscription};

const SUBSCRIPTIONS: &str = "subscriptions.csv";
const ASSIGNMENTS: &str = "assignments.csv";

const ABONNEMENT: &str = r#"<abonnement xmlns="http://www.atosworldline.com/wsabonnement/v1.0/">
  <idAbonnement>globe</idAbonnement><idRessource>ark:/99999/globe</idRessource>
  <debutValidite>2025-09-01T08:00:00Z</debutValidite><anneeFinValidite>2025-2026</anneeFinValidite>
  <uaiEtab>9990002B</uaiEtab><uaiEtab>9990001a</uaiEtab><typeAffectation>INDIV</typeAffectation>
  <nbLicenceEleve>1</nbLicenceEleve><nbLicenceEnseignant>ILLIMITE</nbLicenceEnseignant>
  <publicCible>ELEVE</publicCible><publicCible>ENSEIGNANT</publicCible>
</abonnement>"#;

impl Site {
    async fn subscriptions(&self, uai: &str, resource: &str) -> Vec<Subscription> {
        let nobody = PersonKey::new("Z0", "nobody");
        let licences = self.directory.licences(uai, Some(resource), &nobody).await.unwrap();
        licences.into_iter().map(|licence| licence.subscription).collect()
    }

    fn assign(&self, rows: &str) {
        self.write(ASSIGNMENTS, format!("idAbonnement,uaiEtab,GARPersonIdentifiant\n{rows}"));
    }
}

#[tokio::test]
async fn xml_subscriptions_come_alone_or_in_a_list() {
    let expected = Subscription {
        id: "globe".into(),
        resource: "ark:/99999/globe".into(),
        schools: vec!["9990001A".into()],
        starts: "2025-09-01T08:00:00Z".parse().unwrap(),
        ends: "2026-08-15T22:00:00Z".parse().unwrap(),
        individual: true,
        floating: false,
        publics: vec![Public::Pupil, Public::Teacher],
        counts: Licences::PerPublic(vec![
            (Public::Pupil, Count::Limited(1)),
            (Public::Teacher, Count::Unlimited),
        ]),
    };
    for xml in [ABONNEMENT.to_owned(), format!("<abonnements>{ABONNEMENT}</abonnements>")] {
        let site = Site::empty().await;
        site.write("any.name", xml);
        assert_says(site.import(&["any.name"]).await, "school 9990001A is in no export yet");
        assert_eq!(
            site.subscriptions("9990001A", "ark:/99999/globe").await,
            std::slice::from_ref(&expected)
        );
    }
}

#[tokio::test]
async fn a_subscription_is_replaced_by_id_and_others_stay() {
    let site = Site::with_sample().await;
    site.remove_lines(SUBSCRIPTIONS, "labo");
    site.replace(SUBSCRIPTIONS, "atlas,9990001A", "atlas,9990002B");
    site.replace(SUBSCRIPTIONS, "99999/dico", "99999/lexique");
    let report = site.import(&[SUBSCRIPTIONS]).await;
    assert_eq!(report.subscriptions, Counts { changed: 2, unchanged: 1, ..Counts::default() });
    assert_eq!(report.assignments.removed, 2);
    for (uai, resource, found) in [
        ("9990001A", "atlas", 0),
        ("9990002B", "atlas", 1),
        ("9990001A", "dico", 0),
        ("9990001A", "lexique", 1),
        ("9990001A", "lex", 0),
    ] {
        assert_eq!(site.subscriptions(uai, &format!("ark:/99999/{resource}")).await.len(), found);
    }
    assert!(site.subscriptions("9990001A", "ark:/99999/labo").await[0].floating);
}

#[tokio::test]
async fn each_bad_subscription_is_refused_with_its_line() {
    let site = Site::empty().await;
    let clean = site.read(SUBSCRIPTIONS);
    for (old, new, cause) in [
        ("2021-08-15", "15/08/21", ":5: finValidite \"15/08/21\" is not a date"),
        ("2021-08-15", "2019-08-15", ":5: the subscription ends before it starts"),
        ("2021-08-15", "", ":5: finValidite or anneeFinValidite is needed"),
        ("INDIV", "PERSO", ":3: typeAffectation \"PERSO\" is not one of ETABL, INDIV"),
        ("flottante", "flotante", ":4: categorieAffectation"),
        ("flottante,2", "flottante,1.000", ":4: nbLicenceGlobale \"1.000\""),
        ("flottante,2", "flottante,-2", ":4: nbLicenceGlobale \"-2\""),
        ("flottante,2", "flottante,", ":4: nbLicenceGlobale or a count for each public"),
        ("DOCUMENTALISTE", "PARENT", ":2: publicCible \"PARENT\""),
        ("labo,9990001A", "labo,", ":4: uaiEtab is missing"),
        ("dico,ark", "labo,ark", "subscriptions.csv:4, on other terms"),
        ("publicCible", "public", ":1: this table of subscriptions has no column publicCible"),
    ] {
        site.write(SUBSCRIPTIONS, clean.replace(old, new));
        assert_says(site.refusal(&[SUBSCRIPTIONS]).await, cause);
    }
}

#[tokio::test]
async fn a_table_replaces_only_the_pairs_that_it_names() {
    let site = Site::with_sample().await;
    site.write("globe.xml", ABONNEMENT);
    site.assign("globe,9990001A,elv-1\n");
    site.import(&[ASSIGNMENTS, "globe.xml"]).await;
    assert_eq!(site.assigned("Z0/elv-1").await, ["atlas", "globe"]);
    assert!(site.assigned("A1/elv-1").await.is_empty());

    site.assign("atlas,9990001A,elv-2\natlas,9990001A,elv-2\natlas,9990001A,ens-1\n");
    let counts = site.import(&[ASSIGNMENTS]).await.assignments;
    assert_eq!(counts, Counts { added: 1, changed: 0, removed: 1, unchanged: 1 });
    assert_eq!(site.assigned("Z0/elv-1").await, ["globe"]);

    site.assign("atlas,9990001A,AUCUN\n");
    assert_eq!(site.import(&[ASSIGNMENTS]).await.assignments.removed, 2);
    assert!(site.assigned("Z0/elv-2").await.is_empty());
}

#[tokio::test]
async fn assignments_that_cannot_stand_are_refused() {
    let site = Site::with_sample().await;
    site.write("globe.xml", ABONNEMENT);
    site.import(&["globe.xml"]).await;
    for (rows, cause) in [
        ("aaa,9990001A,elv-1", ":2: subscription \"aaa\" is not known"),
        ("atlas,9990001A,elv-1\nzzz,9990001A,elv-1", ":3: subscription \"zzz\" is not known"),
        ("atlas,9990001A,", ":2: GARPersonIdentifiant is missing"),
        ("atlas,9990001A,1\natlas,9990001A,2", "2 of 2 rows name nobody known"),
        ("atlas,9990002B,ens-1", "does not cover school 9990002B"),
        (
            "atlas,9990001A,elv-1\natlas,9990001A,elv-2\natlas,9990001A,elv-3",
            "has 3 assignments, over its count of 2",
        ),
        (
            "globe,9990001A,elv-1\nglobe,9990001A,elv-2\nglobe,9990001A,ens-1",
            "2 assignments for ELEVE, over its count of 1",
        ),
    ] {
        site.assign(rows);
        assert_says(site.refusal(&[ASSIGNMENTS]).await, cause);
    }
}

#[tokio::test]
async fn a_count_covers_all_of_a_subscriptions_schools() {
    let site = Site::with_sample().await;
    site.replace(SUBSCRIPTIONS, "atlas,9990001A", "atlas,9990001A|9990004D");
    site.import(&[SUBSCRIPTIONS]).await;
    site.assign("atlas,9990004D,elv-1");
    assert_says(site.refusal(&[ASSIGNMENTS]).await, "has 3 assignments, over its count of 2");
    site.replace(SUBSCRIPTIONS, "INDIV,transferable", "INDIV,flottante");
    assert_eq!(site.import(&[SUBSCRIPTIONS, ASSIGNMENTS]).await.assignments, added(1));
}

#[tokio::test]
async fn an_unknown_person_or_a_lowered_count_only_warns() {
    let site = Site::with_sample().await;
    site.replace(SUBSCRIPTIONS, "transferable,2", "transferable,1");
    assert_says(site.import(&[SUBSCRIPTIONS]).await.warnings, "over its count of 1");
    site.assign("atlas,9990001A,elv-2\natlas,9990001A,elv-4\n");
    let warnings = site.import(&[ASSIGNMENTS]).await.warnings;
    assert_eq!(warnings.listed.iter().map(|warning| warning.line).collect::<Vec<_>>(), [Some(3)]);
    assert_eq!(site.assigned("Z0/elv-2").await, ["atlas"]);
}

#[tokio::test]
async fn ids_that_start_alike_keep_their_own_assignments() {
    let site = Site::with_sample().await;
    let ids = ["g", "g1", "g10", "g2", "gé"];
    let list: String =
        ids.iter().map(|id| ABONNEMENT.replace(">globe<", &format!(">{id}<"))).collect();
    site.write("list.xml", format!("<abonnements>{list}</abonnements>"));
    for person in ["elv-2", "elv-3"] {
        site.assign(&ids.map(|id| format!("{id},9990001A,{person}\n")).concat());
        site.import(&["list.xml", ASSIGNMENTS]).await;
    }
    assert!(site.assigned("Z0/elv-2").await.is_empty());
    let mut assigned = site.assigned("Z0/elv-3").await;
    assigned.sort();
    assert_eq!(assigned, ids);
}

#[tokio::test]
async fn assignments_without_effect_are_named() {
    let site = Site::with_sample().await;
    site.write("globe.xml", ABONNEMENT.replace("Enseignant>", "AutrePersonnel>"));
    site.assign("globe,9990001A,ens-1\nmaths,9990001A,elv-2\n");
    let warnings = site.import(&["globe.xml", ASSIGNMENTS]).await.warnings;
    assert_says(&warnings, ":2: subscription \"globe\" is assigned to 1 outside its publics");
    assert_says(&warnings, ":3: subscription \"maths\" is ETABL");
}

#[tokio::test]
async fn a_change_with_no_school_keeps_its_schools_and_its_distributor() {
    let site = Site::with_sample().await;
    let sold = "<idDistributeurCom>nord</idDistributeurCom><debutValidite>";
    site.write("globe.xml", ABONNEMENT.replace("<debutValidite>", sold));
    site.assign("globe,9990001A,elv-1\n");
    site.import(&["globe.xml", ASSIGNMENTS]).await;
    site.write(
        "change.csv",
        "idAbonnement,idRessource,debutValidite,finValidite,typeAffectation,nbLicenceGlobale,publicCible\n\
         globe,ark:/99999/globe,2025-09-01,2027-08-15,INDIV,9,ELEVE\n",
    );
    assert_eq!(site.import(&["change.csv"]).await.subscriptions.changed, 1);
    let record = site.directory.subscription("globe").await.unwrap().unwrap();
    assert_eq!(record.terms.schools, ["9990001A", "9990002B"]);
    assert_eq!(record.terms.counts, Licences::Global(Count::Limited(9)));
    assert!(record.is_sold_by("nord"));
    assert_eq!(site.assigned("Z0/elv-1").await, ["atlas", "globe"]);
}

/// Imports, and assigns the atlas to one person in a single change while the files are being read.
async fn import_during_an_edit(
    site: &Site,
    names: &[&str],
    person: &str,
) -> Result<Report, ImportError> {
    let (started, has_started) = std::sync::mpsc::sync_channel(1);
    let (resume, resumed) = std::sync::mpsc::channel::<()>();
    let pause = move |_| {
        let _ = started.try_send(());
        let _ = resumed.recv();
    };
    let paths = names.iter().map(|name| site.path(name)).collect();
    let import = tokio::spawn(run(paths, OPTIONS, site.directory.clone(), pause));
    tokio::task::spawn_blocking(move || has_started.recv()).await.unwrap().unwrap();
    let mut edit = site.directory.edit("atlas").await.unwrap();
    let holders = &mut edit.state.allocations.get_mut("9990001A").unwrap().holders;
    holders.insert(person.parse().unwrap(), crate::model::Holding::new(vec![Public::Pupil]));
    edit.commit().await.unwrap();
    drop(resume);
    import.await.unwrap()
}

#[tokio::test]
async fn an_assignment_made_during_an_import_is_kept_unless_its_person_leaves() {
    let site = Site::with_sample().await;
    site.remove_lines(ELEVE, "elv-3");
    site.remove_lines(GROUPE, "elv-3");
    let report = import_during_an_edit(&site, &SECOND_DEGREE, "Z0/elv-3").await.unwrap();
    assert_eq!((report.people.removed, report.assignments.removed), (1, 1));
    assert!(site.assigned("Z0/elv-3").await.is_empty());

    site.replace(ELEVE, "Zoé", "Zoë");
    let report = import_during_an_edit(&site, &SECOND_DEGREE, "Z0/elv-2").await.unwrap();
    assert_eq!(report.people.changed, 1);
    assert_eq!(site.assigned("Z0/elv-2").await, ["atlas"]);
}

#[tokio::test]
async fn an_import_counts_the_assignments_made_while_it_ran() {
    let site = Site::with_sample().await;
    site.replace(SUBSCRIPTIONS, "atlas,9990001A", "atlas,9990001A|9990004D");
    site.replace(SUBSCRIPTIONS, "transferable,2", "transferable,3");
    site.import(&[SUBSCRIPTIONS]).await;
    site.assign("atlas,9990004D,elv-1");
    let refusal = import_during_an_edit(&site, &[ASSIGNMENTS], "Z0/elv-2").await.unwrap_err();
    assert_says(refusal, "has 4 assignments, over its count of 3");
}

#[tokio::test]
async fn rows_of_one_id_may_differ_in_their_comments_and_not_lack_a_school() {
    let site = Site::with_sample().await;
    let table = |rows: [(&str, &str); 2]| {
        let header = "idAbonnement,idRessource,debutValidite,finValidite,typeAffectation,\
                      nbLicenceGlobale,publicCible,uaiEtab,commentaireAbonnement\n";
        let row =
            |(uai, comment)| format!("g,r,2025-09-01,2027-08-15,INDIV,9,ELEVE,{uai},{comment}\n");
        site.write("g.csv", header.to_owned() + &rows.map(row).concat());
    };
    table([("9990001A", "\"deux\nlignes\""), ("9990002B", &"long ".repeat(300))]);
    site.import(&["g.csv"]).await;
    let record = site.directory.subscription("g").await.unwrap().unwrap();
    assert_eq!(
        (record.terms.schools.len(), record.sale.comment.as_deref()),
        (2, Some("deux lignes"))
    );
    table([("9990001A", ""), ("", "")]);
    assert_says(site.refusal(&["g.csv"]).await, ":3: uaiEtab is missing");
}

#[tokio::test]
async fn a_file_takes_a_distributor_s_id_only_by_force() {
    let site = Site::with_sample().await;
    let sold_by = |id| {
        ABONNEMENT
            .replace("<debutV", &format!("<idDistributeurCom>{id}</idDistributeurCom><debutV"))
    };
    site.write("globe.xml", sold_by("nord"));
    site.import(&["globe.xml"]).await;
    for other in [sold_by("sud"), ABONNEMENT.replace("99999/globe", "99999/autre")] {
        site.write("globe.xml", other);
        assert_says(site.refusal(&["globe.xml"]).await, "\"globe\" is nord's");
    }
}
