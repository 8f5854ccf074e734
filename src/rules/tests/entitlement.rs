//! Tests of the licence rules.

use super::{member, resource};
use crate::{
    model::{Count, Counts, Licence, Public, Subscription, Time},
    rules::entitlement::{Denial, Entitlement, Pool, entitlement},
};

fn year(year: u32) -> Time {
    format!("{year}-01-01T00:00:00Z").parse().unwrap()
}

/// Makes a licence that is in force for everyone, then applies the change.
fn licence(change: impl FnOnce(&mut Subscription)) -> Licence {
    let mut subscription = Subscription {
        id: "abo".into(),
        resource: "manuel".into(),
        schools: Vec::new(),
        starts: year(2020),
        ends: year(2030),
        individual: false,
        floating: false,
        publics: vec![Public::Pupil, Public::Teacher, Public::Librarian, Public::OtherStaff],
        counts: Counts::Global(Count::Limited(5)),
    };
    change(&mut subscription);
    Licence { subscription, assigned: false }
}

fn decide(profiles: &[&str], licences: &[Licence]) -> Result<Entitlement, Denial> {
    entitlement(&resource("https://editeur.example/"), &member(profiles), licences, year(2026))
}

#[test]
fn each_profile_belongs_to_one_public_or_none() {
    let others = ["dir", "evs", "eta", "col", "aca"];
    for (public, covered) in [
        (Public::Pupil, &["elv"][..]),
        (Public::Teacher, &["ens"]),
        (Public::Librarian, &["doc"]),
        (Public::OtherStaff, &others),
    ] {
        let licences = [licence(|it| it.publics = vec![public])];
        for profile in ["elv", "ens", "doc", "tut"].into_iter().chain(others) {
            assert_eq!(
                decide(&[profile], &licences).is_ok(),
                covered.contains(&profile),
                "{profile}"
            );
        }
    }
}

#[test]
fn one_good_licence_is_enough_and_otherwise_the_nearest_miss_is_told() {
    let (ended, unassigned) =
        (licence(|it| it.ends = year(2026)), licence(|it| it.individual = true));
    assert_eq!(decide(&["elv"], &[]), Err(Denial::NoSubscription));
    assert_eq!(decide(&["elv"], &[licence(|it| it.starts = year(2027))]), Err(Denial::NotStarted));
    assert_eq!(decide(&["elv"], &[ended.clone(), unassigned]), Err(Denial::Ended));
    assert_eq!(
        decide(&["elv"], &[ended, licence(|it| it.starts = year(2026))]),
        Ok(Entitlement::Outright)
    );
}

#[test]
fn no_seat_is_taken_where_another_licence_needs_none() {
    let floating = licence(|it| it.floating = true);
    let unlimited =
        licence(|it| (it.floating, it.counts) = (true, Counts::Global(Count::Unlimited)));
    for other in [licence(|_| ()), unlimited] {
        assert_eq!(decide(&["elv"], &[floating.clone(), other]), Ok(Entitlement::Outright));
    }
}

#[test]
fn counts_per_public_are_separate_pools_and_a_public_without_one_has_no_licence() {
    let counts = vec![(Public::Pupil, Count::Limited(30)), (Public::Teacher, Count::Limited(0))];
    let licences = [licence(|it| (it.floating, it.counts) = (true, Counts::PerPublic(counts)))];
    let pool = Pool { name: "abo/ELEVE".into(), seats: 30 };
    assert_eq!(decide(&["elv"], &licences), Ok(Entitlement::Floating(vec![pool])));
    assert_eq!(decide(&["ens", "doc"], &licences), Err(Denial::OtherPublic));
}
