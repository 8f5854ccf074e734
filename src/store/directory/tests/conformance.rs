//! Tests of what every back end of the directory must do.

use std::io::Cursor;

use futures_util::FutureExt;
use futures_util::future::try_join_all;

use super::*;
use crate::model::Place;
use crate::store::directory::records::SchoolRecord;

pub async fn reads_find_their_own_key_only(directory: Arc<dyn Directory>) {
    directory.ping().await.unwrap();
    assert_eq!(name_of(&directory, "a").await, None);
    change(&directory, |update| {
        name(update, "ab", Some("l'été'); --"))?;
        for uai in ["1A", "2B"] {
            let names = ByDegree { first: Some(format!("École {uai}")), second: None };
            update.set(&Key::of(&[uai]), Some(&SchoolRecord { project: "Z0".into(), names }))?;
        }
        update.set(
            &Key::of(&["2B"]),
            Some(&Place { commune: Some("Ici".into()), ..Place::default() }),
        )
    })
    .await;
    assert_eq!(name_of(&directory, "ab").await.as_deref(), Some("l'été'); --"));
    for other in ["", "a", "abc", "ab\0", "AB", &"a".repeat(10_000)] {
        assert_eq!(name_of(&directory, other).await, None);
    }
    assert_eq!(directory.person(&PersonKey::new("Z0a", "b")).await.unwrap(), None);

    let schools = directory.schools().await.unwrap();
    let listed: Vec<_> = schools.iter().map(|s| (&*s.name, s.commune.as_deref())).collect();
    assert_eq!(listed, [("École 1A", None), ("École 2B", Some("Ici"))]);
    assert_eq!(
        directory.project_of("2B").await.unwrap(),
        Some(schools[schools.len() - 1].project.clone())
    );
    assert_eq!(directory.project_of("2").await.unwrap(), None);
    assert_eq!(directory.school("2B").await.unwrap().as_ref(), schools.last());
}

pub async fn a_large_table_is_changed_and_scanned_in_order(directory: Arc<dyn Directory>) {
    let id = |number: u32| format!("{number:04}");
    let long = "n".repeat(1000);
    change(&directory, move |update| (0..3000).try_for_each(|n| name(update, &id(n), Some(&long))))
        .await;
    change(&directory, move |update| {
        (0..3000).step_by(3).try_for_each(|n| name(update, &id(n), (n % 2 == 1).then_some("odd")))
    })
    .await;

    change(&directory, move |update| {
        let scan = update.scan::<PersonRecord>(&["Z0"]);
        let ids: Vec<_> = scan.map(|entry| entry.unwrap().0.part(1).to_owned()).collect();
        assert_eq!(ids, (0..3000).filter(|n| n % 6 != 0).map(id).collect::<Vec<_>>());
        assert_eq!(update.scan::<PersonRecord>(&["Z"]).count(), 0);
        Ok(())
    })
    .await;
    for n in (0..3000).step_by(7) {
        let expected =
            [None, Some(1000), Some(1000), Some(3), Some(1000), Some(1000)][n as usize % 6];
        assert_eq!(name_of(&directory, &id(n)).await.map(|name| name.len()), expected);
    }
}

pub async fn an_update_is_unseen_until_its_commit(directory: Arc<dyn Directory>) {
    populate(&directory, "a").await;
    let (before, revision) = (dumped(&directory).await, directory.revision().await.unwrap());
    let erase = |update: &mut Update| name(update, "a", None);

    drop(staged(&directory, erase).await);
    change(&directory, move |update| {
        update.discard_writes();
        erase(update)
    })
    .await;
    assert_eq!(dumped(&directory).await, before);

    let update = staged(&directory, erase).await;
    assert!(name_of(&directory, "a").await.is_some());
    assert_eq!(directory.revision().await.unwrap(), revision);
    commit(update).await.unwrap();
    assert_eq!(name_of(&directory, "a").await, None);
    assert_eq!(directory.revision().await.unwrap(), revision + 1);
}

pub async fn updates_take_turns(directory: Arc<dyn Directory>) {
    let add_one = || {
        change(&directory, |update| {
            let count = update.scan::<PersonRecord>(&[]).count();
            name(update, &count.to_string(), Some("next"))
        })
        .map(Ok::<(), ()>)
    };
    try_join_all((0..8).map(|_| add_one())).await.unwrap();
    assert!(name_of(&directory, "7").await.is_some());
}

pub async fn counters_add_up_and_end_with_their_person(directory: Arc<dyn Directory>) {
    change(&directory, |update| name(update, "a", Some("A"))).await;
    let batch = [(who("a"), 1), (who("stranger"), 1), (who("a"), 2)];
    try_join_all((2..22).map(|n| directory.count_accesses(&batch, day(n)))).await.unwrap();
    assert_eq!(directory.accesses(&who("a")).await.unwrap(), Some((day(2), 60)));
    assert_eq!(directory.accesses(&who("stranger")).await.unwrap(), None);

    let update = staged(&directory, |update| name(update, "a", None)).await;
    directory.count_accesses(&batch, day(22)).await.unwrap();
    commit(update).await.unwrap();
    directory.count_accesses(&batch, day(23)).await.unwrap();
    assert_eq!(directory.accesses(&who("a")).await.unwrap(), None);
}

pub async fn documents_are_put_replaced_and_deleted(directory: Arc<dyn Directory>) {
    directory.put_document("idp/2", Some(b"other")).await.unwrap();
    let large = vec![0xFE; 1 << 20];
    for content in [Some(&b"one"[..]), Some(&large), Some(b""), None] {
        directory.put_document("idp", content).await.unwrap();
        assert!(directory.document("idp").await.unwrap().as_deref() == content);
    }
    assert_eq!(directory.revision().await.unwrap(), 0);
}

pub async fn a_dump_replaces_everything(directory: Arc<dyn Directory>) {
    let data = tempfile::tempdir().unwrap();
    let embedded = open(data.path(), None, None).await.unwrap();
    populate(&embedded, "new").await;
    populate(&directory, "old").await;

    let original = dumped(&embedded).await;
    load(&*directory, Cursor::new(original.clone())).await.unwrap();
    assert_eq!(dumped(&directory).await, original);
    assert_eq!(name_of(&directory, "new").await.as_deref(), Some("new"));
    assert_eq!(directory.accesses(&who("new")).await.unwrap(), Some((day(1), 3)));
    assert_eq!(directory.document("new").await.unwrap(), Some(b"new".to_vec()));
    assert_eq!(name_of(&directory, "old").await, None);
}

pub async fn a_damaged_dump_changes_nothing(directory: Arc<dyn Directory>) {
    populate(&directory, "a").await;
    let sound = dumped(&directory).await;
    populate(&directory, "b").await;
    let before = dumped(&directory).await;
    for at in 0..sound.len() {
        let mut flipped = sound.clone();
        flipped[at] ^= 4;
        for damaged in [flipped, sound[..at].to_vec()] {
            let refusal = load(&*directory, Cursor::new(damaged)).await;
            assert!(matches!(refusal, Err(StoreError::Unreadable(_))), "at {at}: {refusal:?}");
        }
    }
    assert_eq!(dumped(&directory).await, before);
}
