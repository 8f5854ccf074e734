//! Tests of importing ENT exports.

use super::*;
use crate::import::Stage;
use crate::model::{Labelled, MefQuery};

fn labels(items: &[Labelled]) -> Vec<String> {
    items.iter().map(|item| format!("{}##{}", item.code, item.label)).collect()
}

#[tokio::test]
async fn the_sample_is_read_whole_and_without_a_warning() {
    let site = Site::empty().await;
    let report = site.import(&[""]).await;
    assert_eq!(report.warnings.listed, []);
    let counts = [report.schools, report.people, report.subscriptions, report.assignments];
    assert_eq!(counts, [4, 6, 4, 2].map(added));
    let skipped: Vec<_> = report.skipped.iter().map(|file| PathBuf::from(&file.file)).collect();
    assert_eq!(skipped, [site.path("README.md"), site.path("expected.json")]);

    let pupil = site.person("Z0/elv-1").await.unwrap();
    assert_eq!((&*pupil.last_name, &*pupil.first_name), ("LE GOFF", "Zoé"));
    assert_eq!(pupil.birth_date, "2015-03-04".parse().ok());
    let [school] = &pupil.memberships[..] else { panic!() };
    assert_eq!(labels(&school.divisions), ["6A##6 A"]);
    assert_eq!(labels(&school.groups[0].divisions), ["6A##6 A", "6B##6 B"]);
    assert_eq!(labels(&school.subjects), ["030201##ANGLAIS LV1", "061300##MATHEMATIQUES"]);
    assert_eq!(school.mefs[0].stat11.as_deref(), Some("21110010012"));

    let teacher = site.person("Z0/ens-1").await.unwrap();
    let [home, other] = &teacher.memberships[..] else { panic!() };
    assert_eq!((home.profiles.len(), &home.disciplines[..]), (2, &["L1300".to_owned()][..]));
    assert_eq!(other.profiles[0].as_str(), "National_ens");
    assert_eq!(labels(&other.divisions), ["6A##Seconde 6A"]);
    assert_eq!(labels(&other.subjects), ["061300##MATHS"]);
    assert_eq!(site.person("Z0/elv-4").await.unwrap().memberships[0].levels, ["1121"]);
    assert_eq!(site.person("A1/elv-1").await.unwrap().last_name, "FABRE");

    let directory = &site.directory;
    let school = directory.school("9990003C").await.unwrap().unwrap();
    assert_eq!((&*school.project, school.postcode.as_deref()), ("Z0", Some("01999")));
    for (query, stat11) in [
        (MefQuery::Level("1121".into()), "11210010002"),
        (MefQuery::Code("1031001911".into()), "21160010019"),
    ] {
        assert_eq!(directory.mef_stat11(&query).await.unwrap().as_deref(), Some(stat11));
    }
    let pupil = PersonKey::new("Z0", "elv-1");
    let licences = directory.licences("9990001A", None, &pupil).await.unwrap();
    let licences: Vec<_> = licences.iter().map(|l| (&*l.subscription.id, l.assigned)).collect();
    assert_eq!(licences, [("atlas", true), ("dico", false), ("labo", false), ("maths", false)]);
}

#[tokio::test]
async fn order_and_repetition_change_nothing() {
    let (whole, site) = (Site::with_sample().await, Site::empty().await);
    site.import(&["annuaire.csv", "n_mef.csv"]).await;
    site.import(&["assignments.csv", GROUPE, "subscriptions.csv", "export"]).await;
    assert!(site.dump().await == whole.dump().await);

    let revision = site.directory.revision().await.unwrap();
    let again = site.import(&[""]).await;
    assert_eq!(again.people, Counts { unchanged: 6, ..Counts::default() });
    assert_eq!(again.assignments, Counts { unchanged: 2, ..Counts::default() });
    assert_eq!(site.directory.revision().await.unwrap(), revision);
}

#[tokio::test]
async fn a_dry_run_reports_the_same_difference_and_stores_nothing() {
    let site = Site::with_sample().await;
    site.remove_lines(ELEVE, "elv-1");
    site.replace(ELEVE, "MARTIN", "MARTINS");
    let before = site.dump().await;
    let dry = site.run(&SECOND_DEGREE, Options { dry_run: true, ..OPTIONS }).await.unwrap();
    assert_eq!(dry.people, Counts { added: 0, changed: 1, removed: 1, unchanged: 2 });
    assert_says(&dry, "nothing was stored");
    assert!(site.dump().await == before);
    assert_eq!(site.import(&SECOND_DEGREE).await, Report { dry_run: false, ..dry });
}

#[tokio::test]
async fn someone_who_leaves_is_erased_with_their_assignments_and_counter() {
    let site = Site::with_sample().await;
    let [gone, namesake] = ["Z0", "A1"].map(|project| PersonKey::new(project, "elv-1"));
    let accesses = [(gone.clone(), 1), (namesake.clone(), 1)];
    site.directory.count_accesses(&accesses, "2026-09-02".parse().unwrap()).await.unwrap();

    site.remove_lines(ELEVE, "elv-1");
    assert_eq!(site.import(&SECOND_DEGREE).await.assignments.removed, 1);
    assert_eq!(site.person("Z0/elv-1").await, None);
    assert!(site.assigned("Z0/elv-1").await.is_empty());
    assert_eq!(site.directory.accesses(&gone).await.unwrap(), None);
    assert!(site.directory.accesses(&namesake).await.unwrap().is_some());
    assert!(site.person("Z0/elv-4").await.is_some(), "the other degree stays");

    let files = site.root.path().join("data/directory").read_dir().unwrap();
    let bytes: Vec<u8> = files.flat_map(|file| fs::read(file.unwrap().path())).flatten().collect();
    let on_disk = String::from_utf8_lossy(&bytes);
    assert!(on_disk.contains("MARTIN") && !on_disk.contains("LE GOFF"));
}

#[tokio::test]
async fn a_person_in_both_degrees_has_both_memberships() {
    let site = Site::empty().await;
    site.replace(&ELEVE.replace("2D", "1D"), "elv-4", "elv-2");
    site.import(&["export"]).await;
    let schools =
        |person: Person| person.memberships.into_iter().map(|m| m.uai).collect::<Vec<_>>();
    assert_eq!(schools(site.person("Z0/elv-2").await.unwrap()), ["9990001A", "9990003C"]);
    site.remove_lines(ELEVE, "elv-2");
    site.import(&SECOND_DEGREE).await;
    assert_eq!(schools(site.person("Z0/elv-2").await.unwrap()), ["9990003C"]);
}

#[tokio::test]
async fn an_export_that_looks_like_an_accident_needs_force() {
    let site = Site::with_sample().await;
    assert_says(site.refusal(&[ELEVE, ENSEIGNANT, ETAB]).await, "has no Groupe file");
    site.remove_lines(ELEVE, "elv-");
    assert_says(
        site.refusal(&SECOND_DEGREE).await,
        "deletes 3 of 4 people: if that is meant, add --force",
    );
    let dry = site.run(&SECOND_DEGREE, Options { dry_run: true, ..OPTIONS }).await.unwrap();
    assert_says(dry, "will need --force");
    let forced = site.run(&SECOND_DEGREE, Options { force: true, ..OPTIONS }).await.unwrap();
    assert_eq!(forced.people.removed, 3);
}

#[tokio::test]
async fn a_large_project_may_lose_a_fifth_without_force() {
    let site = Site::empty().await;
    let original = site.read(ELEVE);
    let pupil = original.lines().nth(2).unwrap();
    let with_extra = |count: u32| {
        let pupils: String = (0..count).map(|n| pupil.replace("elv-1", &format!("p{n}"))).collect();
        site.write(ELEVE, original.replace(pupil, &format!("{pupil}{pupils}")));
    };
    with_extra(196);
    site.import(&SECOND_DEGREE).await;
    with_extra(155);
    assert_says(site.refusal(&SECOND_DEGREE).await, "deletes 41 of 200");
    with_extra(156);
    assert_eq!(site.import(&SECOND_DEGREE).await.people.removed, 40);
}

#[tokio::test]
async fn an_incomplete_or_mixed_export_is_refused() {
    let site = Site::empty().await;
    assert_says(site.refusal(&[ELEVE, GROUPE]).await, "has no Etab file");
    for (old, new, cause) in [
        ("20260901", "20260902", "cannot be mixed with the 2D export of Z0 dated 20260901_230000"),
        ("Groupe_0000", "Groupe_0002", "lacks its file Groupe_0000"),
        ("2D", "1D", "disagree on the degree"),
        ("Complet", "Delta", "only complete exports are read"),
        ("Z0_GAR-ENT", "copy", "the name gives an export's project"),
    ] {
        let renamed = GROUPE.replace(old, new);
        site.write(&renamed, site.read(GROUPE));
        assert_says(site.refusal(&[ELEVE, ETAB, &renamed]).await, cause);
    }
}

#[tokio::test]
async fn an_older_name_takes_its_degree_from_the_namespace() {
    let (whole, site) = (Site::with_sample().await, Site::empty().await);
    for name in SECOND_DEGREE {
        fs::rename(site.path(name), site.path(&name.replace("_2D", ""))).unwrap();
    }
    site.import(&[""]).await;
    assert!(site.dump().await == whole.dump().await);
}

#[tokio::test]
async fn a_school_has_one_project_and_may_move() {
    let site = Site::with_sample().await;
    let academy = [ELEVE, ETAB].map(|name| name.replace("Z0", "A1"));
    academy.iter().for_each(|name| site.replace(name, "9990004D", "9990002B"));
    let refusal = site.refusal(&[&academy[0], &academy[1]]).await;
    assert_says(refusal, "Etab_0000.xml:3: school 9990002B is claimed by both Z0 and A1");

    site.remove_lines(ETAB, "9990002B");
    site.import(&["export"]).await;
    assert_eq!(site.directory.school("9990002B").await.unwrap().unwrap().project, "A1");
    assert_eq!(site.directory.school("9990004D").await.unwrap(), None);
    assert_eq!(site.person("Z0/ens-1").await.unwrap().memberships.len(), 1);
}

#[tokio::test]
async fn bad_records_are_reported_together_and_name_no_pupil() {
    let site = Site::with_sample().await;
    site.replace(ELEVE, "2015-03-04", "LE GOFF");
    site.replace(ELEVE, "<men:GARPersonNom>MARTIN</men:GARPersonNom>", "");
    site.replace(GROUPE, ">GROUPE<", ">CLUB<");
    site.replace(ENSEIGNANT, "Hélène</men:GARPersonPrenom>", "</men:GARPersonPrenom Hélène>");
    let refusal = site.refusal(&[""]).await;
    assert_says(&refusal, "Eleve_0000.xml:3: GARPersonDateNaissance is not a date");
    assert_says(&refusal, "Eleve_0000.xml:5: GARPersonNom is missing");
    assert_says(&refusal, "Groupe_0000.xml:6: GARGroupeStatut");
    assert_says(&refusal, "Enseignant_0000.xml:3: the XML is malformed");
    assert!(!["GOFF", "MARTIN", "Hélène"].iter().any(|name| refusal.contains(name)));
}

#[tokio::test]
async fn each_kind_of_unusable_xml_is_refused() {
    let site = Site::with_sample().await;
    let (deep, long, huge) = ("<a>".repeat(9), "a".repeat(1025), "a".repeat(9 << 20));
    for (file, old, new, cause) in [
        (ELEVE, "</men:GAR-ENT-Eleve>", "", "cut short"),
        (ELEVE, "</men:GAR-ENT-Eleve>", "</men:GAR-ENT-Eleve><b/>", "a second root"),
        (ELEVE, "?>", "?><!DOCTYPE a [<!ENTITY e 'x'>]>", "DOCTYPE"),
        (ELEVE, "Zoé", "&eacute;", "not one of XML's own"),
        (ELEVE, "Zoé", "a&#27;b", "control character"),
        (ELEVE, "Zoé", &deep, "nested too deeply"),
        (ELEVE, "Zoé", &long, "limit of 1024 bytes"),
        (ELEVE, "Zoé", &huge, "limit of 8 MiB"),
        (ELEVE, "UTF-8", "EBCDIC", "\"EBCDIC\" is not known"),
        (ELEVE, "ns/gar", "ns/other", "the namespace is neither"),
        (ELEVE, "elv-2", "elv-1", "also that of a different record"),
        (ETAB, "9990002B", "9990001A", "listed twice"),
        (GROUPE, ">6B<", ">6A<", "has the code of another"),
    ] {
        let original = site.read(file);
        site.replace(file, old, new);
        assert_says(site.refusal(&["export"]).await, cause);
        site.write(file, original);
    }
    site.write(GROUPE, windows_1252(&site.read(GROUPE).replace("Anglais", "Théâtre")));
    assert_says(site.refusal(&["export"]).await, "Groupe_0000.xml:6: the text is not valid UTF-8");
    site.write(GROUPE, "");
    assert_says(site.refusal(&["export"]).await, "the file is empty");
}

#[tokio::test]
async fn dangling_references_are_left_out_with_a_warning() {
    let site = Site::empty().await;
    site.remove_lines(GROUPE, "6 B");
    site.remove_lines(ETAB, "ANGLAIS");
    site.remove_lines(ELEVE, "N'DIAYE");
    let warnings = site.import(&["export"]).await.warnings;
    assert_says(&warnings, "GARGroupeCode \"6B\" is not known at school 9990001A");
    assert_says(&warnings, "GARGroupeDivAppartenance \"6B\"");
    assert_says(&warnings, "GARMatiereCode \"030201\"");
    assert_says(&warnings, "this person is in no Eleve or Enseignant file");
    assert_eq!(site.person("Z0/elv-2").await, None);
    let pupil = site.person("Z0/elv-1").await.unwrap();
    assert_eq!(labels(&pupil.memberships[0].subjects), ["061300##MATHEMATIQUES"]);
}

#[tokio::test]
async fn xml_may_be_written_in_any_way_that_means_the_same() {
    let site = Site::with_sample().await;
    let clean = site.read(ELEVE);
    for variant in [
        windows_1252(&clean.replace("UTF-8", "ISO-8859-1")),
        utf16(&format!("\u{FEFF}{}", clean.replace("UTF-8", "UTF-16")), u16::to_be_bytes),
        format!("\u{FEFF}{}", clean.replace("><", ">\r\n\t<")).into(),
        clean.replace("men:", "").replace(":men", "").into(),
        clean
            .replace("Zoé", "Z<!-- -->o&#233;")
            .replace("N'DIAYE", "N&apos;<![CDATA[DIAYE]]>")
            .into(),
        clean.replace("Zoé", " Zoe\u{301}\n").replace("-03-04", "-03-04+01:00").into(),
        clean.replace("LE GOFF", "LE\u{A0}GOFF").into(),
        clean.replace("9990001A", "9990001a").replace("_elv", "_ELV").into(),
        clean.replace("StructRattach>9990001A<", "StructRattach><").into(),
    ] {
        site.write(ELEVE, variant);
        assert_eq!(
            site.import(&SECOND_DEGREE).await.people,
            Counts { unchanged: 4, ..Counts::default() }
        );
    }
}

#[tokio::test]
async fn what_is_named_outright_must_be_importable() {
    let site = Site::empty().await;
    assert_says(site.refusal(&["export", "README.md"]).await, "README.md: not an ENT export");
    assert_says(site.refusal(&["export", "absent.csv"]).await, "absent.csv: No such file");
    fs::create_dir(site.path("nothing")).unwrap();
    assert_says(site.refusal(&["nothing"]).await, "nothing here to import");
    fs::File::create(site.path("huge.csv")).unwrap().set_len(17 << 30).unwrap();
    assert_says(site.refusal(&["huge.csv"]).await, "over the limit of 16 GiB");
}

#[tokio::test]
async fn of_two_imports_at_once_the_second_sees_the_first() {
    let site = Site::empty().await;
    let (one, other) = tokio::join!(site.import(&[""]), site.import(&[""]));
    let mut added = [one.people.added, other.people.added];
    added.sort_unstable();
    assert_eq!(added, [0, 6]);
}

#[tokio::test]
async fn progress_counts_every_byte_and_then_stores() {
    let site = Site::empty().await;
    let (sender, seen) = std::sync::mpsc::channel();
    let report = move |progress| sender.send(progress).unwrap();
    run(vec![site.path(ETAB)], OPTIONS, site.directory.clone(), report).await.unwrap();
    let size = site.read(ETAB).len() as u64;
    let seen: Vec<_> =
        seen.iter().map(|progress| (progress.stage, progress.done, progress.total)).collect();
    assert_eq!(seen, [(Stage::Reading, size, size), (Stage::Storing, 0, 0)]);
}
