use super::*;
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
