//! Tests of single changes of licences, which every back end must pass.

use std::io::Cursor;

use futures_util::future::join_all;

use super::*;
use crate::model::{
    Count, Counts, Holding, Membership, Profile, Public, Sale, Subscription, SubscriptionRecord,
    SubscriptionState,
};
use crate::store::directory::Selection;
use crate::store::directory::records::Assignment;

pub fn record(id: &str, schools: &[&str]) -> SubscriptionRecord {
    let terms = Subscription {
        id: id.into(),
        resource: "atlas".into(),
        schools: schools.iter().map(|uai| uai.to_string()).collect(),
        starts: "2026-09-01T00:00:00Z".parse().unwrap(),
        ends: "2027-09-01T00:00:00Z".parse().unwrap(),
        individual: true,
        floating: false,
        publics: vec![Public::Pupil],
        counts: Counts::Global(Count::Unlimited),
    };
    SubscriptionRecord { terms, sale: Sale { distributor: Some("nord".into()), ..Sale::default() } }
}

pub async fn edit(
    directory: &Arc<dyn Directory>,
    id: &str,
    work: impl FnOnce(&mut SubscriptionState),
) {
    let mut edit = directory.edit(id).await.unwrap();
    work(&mut edit.state);
    edit.commit().await.unwrap();
}

/// Creates a subscription in school 1A if there is none, and assigns it to someone.
pub async fn assign(directory: &Arc<dyn Directory>, id: &str, person: &str) {
    edit(directory, id, |state| {
        state.record.get_or_insert_with(|| record(id, &["1A"]));
        let holders = &mut state.allocations.entry("1A".into()).or_default().holders;
        holders.insert(who(person), Holding::new(vec![Public::Pupil]));
    })
    .await;
}

/// The subscriptions of school 1A that a sign-on finds assigned to someone.
pub async fn held_by(directory: &Arc<dyn Directory>, person: &str) -> Vec<String> {
    let licences = directory.licences("1A", None, &who(person)).await.unwrap().into_iter();
    licences.filter(|licence| licence.assigned).map(|licence| licence.subscription.id).collect()
}

async fn ids(directory: &Arc<dyn Directory>, selection: Selection<'_>) -> Vec<String> {
    let records = directory.subscriptions(selection).await.unwrap();
    records.into_iter().map(|record| record.terms.id).collect()
}

pub async fn an_edit_reaches_every_index_or_none(directory: Arc<dyn Directory>) {
    let empty = dumped(&directory).await;
    let mut dropped = directory.edit("x").await.unwrap();
    dropped.state.record = Some(record("x", &["1A"]));
    drop(dropped);
    assert_eq!(dumped(&directory).await, empty);

    assign(&directory, "x", "a").await;
    assign(&directory, "y", "a").await;
    assert_eq!(held_by(&directory, "a").await, ["x", "y"]);
    for selection in [Selection::All, Selection::School("1A"), Selection::SoldBy("nord")] {
        assert_eq!(ids(&directory, selection).await, ["x", "y"]);
    }

    edit(&directory, "x", |state| state.record = Some(record("x", &["2B"]))).await;
    assert_eq!(ids(&directory, Selection::School("2B")).await, ["x"]);
    edit(&directory, "x", |state| state.record = Some(record("x", &["1A"]))).await;
    assert_eq!(held_by(&directory, "a").await, ["y"]);

    edit(&directory, "y", |state| state.record = None).await;
    assert_eq!(ids(&directory, Selection::SoldBy("nord")).await, ["x"]);
    assert_eq!(ids(&directory, Selection::DeletedBy("nord")).await, ["y"]);
    assign(&directory, "y", "b").await;
    assert!(held_by(&directory, "a").await.is_empty());
}

pub async fn edits_take_turns(directory: Arc<dyn Directory>) {
    let people: Vec<_> = (0..20).map(|number| number.to_string()).collect();
    join_all(people.iter().map(|person| assign(&directory, "x", person))).await;
    let allocations = directory.allocations(&record("x", &["1A"]).terms).await.unwrap();
    assert_eq!(allocations["1A"].holders.len(), 20);
}

pub async fn an_edit_does_not_wait_for_an_update_and_both_are_kept(directory: Arc<dyn Directory>) {
    assign(&directory, "x", "a").await;
    let update = staged(&directory, |update| name(update, "a", Some("A"))).await;
    assign(&directory, "y", "a").await;
    assert_eq!(held_by(&directory, "a").await, ["x", "y"]);
    commit(update).await.unwrap();
    assign(&directory, "z", "a").await;
    assert_eq!(held_by(&directory, "a").await, ["x", "y", "z"]);
    assert_eq!(name_of(&directory, "a").await.as_deref(), Some("A"));
}

/// On the embedded store, these are too many for the journal.
pub async fn an_update_with_many_licences_keeps_earlier_edits(directory: Arc<dyn Directory>) {
    assign(&directory, "x", "a").await;
    change(&directory, |update| {
        update.lock_licences()?;
        let large = vec![Assignment { subscription: "s".repeat(1 << 20), uai: "1A".into() }];
        (10..30).try_for_each(|n| update.set(&Key::of(&["Z0", &n.to_string()]), Some(&large)))
    })
    .await;
    assign(&directory, "y", "a").await;
    assert_eq!(held_by(&directory, "a").await, ["x", "y"]);
    change(&directory, |update| {
        assert_eq!(update.scan::<Vec<Assignment>>(&[]).count(), 21);
        Ok(())
    })
    .await;
}

pub async fn assignments_of_format_1_get_their_allocations(directory: Arc<dyn Directory>) {
    edit(&directory, "x", |state| state.record = Some(record("x", &["1A"]))).await;
    change(&directory, |update| {
        let profiles = Vec::from_iter(Profile::parse("National_ens"));
        let memberships = vec![Membership { uai: "1A".into(), profiles, ..Membership::default() }];
        let person =
            ByDegree { first: None, second: Some(Person { memberships, ..Person::default() }) };
        update.set(&Key::of(&["Z0", "a"]), Some(&person))?;
        let assignments = vec![Assignment { subscription: "x".into(), uai: "1A".into() }];
        update.set(&Key::of(&["Z0", "a"]), Some(&assignments))
    })
    .await;
    let mut old = dumped(&directory).await;
    old["portique directory\n".len()] = 1;
    load(&*directory, Cursor::new(old)).await.unwrap();
    let allocations = directory.allocations(&record("x", &["1A"]).terms).await.unwrap();
    assert_eq!(allocations["1A"].holders[&who("a")].publics, [Public::Teacher]);
}
