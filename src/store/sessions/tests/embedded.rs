//! What the embedded store keeps through a restart, a crash and a failing disk.

use std::fs;

use tempfile::{TempDir, tempdir};

use super::{races::race, *};
use crate::model::{Attributes, Link, NameId, Upstream, UpstreamSubject};

pub async fn open_in(folder: &Path) -> Result<Store> {
    open(folder, None, None, MAX_PENDING_LOGINS).await
}

#[tokio::test]
async fn a_second_opening_is_refused_until_the_first_closes() {
    let folder = tempdir().unwrap();
    let first = open_in(folder.path()).await.unwrap();
    assert!(matches!(open_in(folder.path()).await, Err(StoreError::Locked)));
    first.create(session("s", 1)).await.unwrap();
    drop(first);
    let second = open_in(folder.path()).await.unwrap();
    assert_eq!(*second.get("s").await.unwrap().unwrap(), session("s", 1));
}

#[tokio::test]
async fn a_record_is_kept_without_its_spare_room() {
    let folder = tempdir().unwrap();
    let store = open_in(folder.path()).await.unwrap();
    let mut value = Vec::with_capacity(4096);
    value.push(1);
    store.put(RecordKind::PendingLogin, "k", "", value, ttl(0, 10)).await.unwrap();
    assert_eq!(
        store.take(RecordKind::PendingLogin, "k", at(1)).await.unwrap().unwrap().capacity(),
        1
    );
}

#[tokio::test]
async fn each_durable_operation_is_on_disk_when_it_returns() {
    let folder = tempdir().unwrap();
    let store = open_in(folder.path()).await.unwrap();
    store.create(session("s", 1)).await.unwrap();
    store.flush().await.unwrap();

    store.update_durably("s", &always(|session| session.school = None)).await.unwrap();
    assert_eq!(crash(&folder).await.0.get("s").await.unwrap().unwrap().school, None);
    store.claim("k", ttl(0, 10)).await.unwrap();
    assert!(!crash(&folder).await.0.claim("k", ttl(9, 20)).await.unwrap());
    let seat = Seat { pool: "pool", holder: "x", seats: 1, ttl: ttl(0, 10) };
    store.take_seat(seat, "s", &|_| true).await.unwrap();
    assert_eq!(crash(&folder).await.0.seat_holders("pool", at(9)).await.unwrap(), ["x"]);

    store.put(RecordKind::Ticket, "k", "", vec![1], ttl(0, 10)).await.unwrap();
    store.update("s", &always(|session| session.last_entry = Some("late".into()))).await.unwrap();
    let (_, notices) = store.end("s", &tell_all, at(10)).await.unwrap().unwrap();
    let (after, _copy) = crash(&folder).await;
    assert_eq!(after.get("s").await.unwrap(), None);
    assert_eq!(after.lease_notices(at(10), at(20), 9).await.unwrap(), notices);
    assert_eq!(after.take(RecordKind::Ticket, "k", at(0)).await.unwrap(), None);
}

#[tokio::test]
async fn other_writes_reach_the_disk_unasked() {
    let folder = tempdir().unwrap();
    let store = open_in(folder.path()).await.unwrap();
    store.create(session("s", 1)).await.unwrap();
    until(async || crash(&folder).await.0.get("s").await.unwrap().is_some()).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_file_of_claims_shrinks_and_keeps_the_live_ones() {
    let folder = tempdir().unwrap();
    let size = || fs::metadata(folder.path().join("sessions/claims")).unwrap().len();
    let store = open_in(folder.path()).await.unwrap();
    let claim = |store: Store, n| async move { store.claim(&format!("{n}"), ttl(0, 10)).await };
    // One more than the file's slack. With more, the writer could shrink it in mid-sweep.
    race(&[store.clone(), store.clone()], 16_385, claim).await;
    store.claim("before", ttl(0, 99)).await.unwrap();
    assert!(size() > 16 * 16_385);

    store.sweep(at(10)).await.unwrap();
    store.flush().await.unwrap();
    assert_eq!(size(), 32);
    store.claim("after", ttl(10, 99)).await.unwrap();
    let (after, _copy) = crash(&folder).await;
    assert!(!after.claim("before", ttl(10, 99)).await.unwrap());
    assert!(!after.claim("after", ttl(10, 99)).await.unwrap());
}

#[tokio::test]
async fn a_claim_that_cannot_be_written_is_refused_until_it_can() {
    let folder = tempdir().unwrap();
    let obstacle = folder.path().join("sessions/claims.new");
    fs::create_dir_all(&obstacle).unwrap();
    let store = open_in(folder.path()).await.unwrap();
    outage(store.claim("k", ttl(0, 10)).await);
    outage(store.claim("k", ttl(0, 10)).await);
    outage(store.ping().await);

    fs::remove_dir(obstacle).unwrap();
    until(async || store.ping().await.is_ok()).await;
    assert!(store.claim("other", ttl(0, 10)).await.unwrap());
}

#[tokio::test]
#[ignore = "needs the right to mount a tmpfs"]
async fn a_full_disk_stops_writes_until_there_is_room() {
    let disk = SmallDisk::mount();
    let store = open_in(disk.path()).await.unwrap();
    store.create(session("kept", 1)).await.unwrap();
    store.create(session("ended", 1)).await.unwrap();
    // Or a write behind could meet the disk as it fills, and fail with another cause.
    store.flush().await.unwrap();

    disk.fill();
    assert!(outage(store.end("ended", &tell_all, at(0)).await).contains("the disk is full"));
    outage(store.end("ended", &tell_all, at(0)).await);
    outage(store.ping().await);
    outage(store.create(session("refused", 0)).await);
    outage(store.claim("k", ttl(0, 10)).await);
    outage(store.put(RecordKind::Ticket, "k", "", vec![1], ttl(0, 10)).await);
    disk.make_room();
    until(async || store.ping().await.is_ok()).await;
    store.end("ended", &tell_all, at(0)).await.unwrap();

    drop(store);
    let store = open_in(disk.path()).await.unwrap();
    assert_eq!(store.expired(at(3600), 9).await.unwrap(), ["kept"]);
    assert_eq!(store.stats(at(0)).await.unwrap().notices, 1);
}

/// The fixture is never rewritten: a change of format needs a new version that reads this one.
#[tokio::test]
async fn version_1_is_still_read() {
    let folder = tempdir().unwrap();
    restore(&folder, include_str!("version-1.txt"));
    let store = open_in(folder.path()).await.unwrap();
    assert_eq!(*store.get("s").await.unwrap().unwrap(), every_kind_of_field());
    assert_eq!(store.find(Handle::Person(&PersonKey::new("Z0", "elv-1"))).await.unwrap(), ["s"]);
    assert_eq!(store.seat_holders("pool", at(9)).await.unwrap(), ["Z0/elv-1"]);
    assert_eq!(
        store.lease_notices(at(10), at(20), 9).await.unwrap(),
        session("t", 1).notices(None)
    );
    assert!(!store.claim("k", ttl(9, 20)).await.unwrap());

    // Removing each row shows that keys, too, are spelt as they were.
    store.end("s", &tell_all, at(99)).await.unwrap();
    store.settle_notice("t.0").await.unwrap();
    drop(store);
    let stats = open_in(folder.path()).await.unwrap().stats(at(0)).await.unwrap();
    assert_eq!(stats, StoreStats { notices: 3, ..StoreStats::default() });
}

#[tokio::test]
async fn a_later_version_or_a_damaged_record_is_refused() {
    let later_claims = format!("claims {}02", hex::encode("portique claims"));
    for (fixture, cause) in [
        ("01 0300", "format version 3"),
        (&later_claims, "format version 2"),
        ("01 0100", "cannot be read"),
        ("claims 00", "no header"),
    ] {
        let folder = tempdir().unwrap();
        restore(&folder, fixture);
        let error = open_in(folder.path()).await.err().unwrap();
        assert!(matches!(error, StoreError::Unreadable(_)) && error.to_string().contains(cause));
    }
}

fn every_kind_of_field() -> Session {
    let attributes = Attributes::from([("PRO".into(), vec!["National_elv".into()])]);
    let name_id = NameId {
        value: "name".into(),
        format: Some("format".into()),
        name_qualifier: Some("idp".into()),
        sp_name_qualifier: Some("sp".into()),
        sp_provided_id: None,
    };
    let mut session = session("s", 4);
    Arc::make_mut(&mut session.identity).asserted = Some(attributes.clone());
    session.last_entry = Some("atlas".into());
    session.seats = vec!["pool".into()];
    let subject = UpstreamSubject::Plain {
        id: "sub".into(),
        session: Some("sid".into()),
        logout_hint: "jwt".into(),
    };
    session.earlier = vec![Upstream { partner: PartnerId::Operator("urn:o".into()), subject }];
    let [_, saml, oidc, own] = &mut session.participants[..] else { panic!() };
    let [saml, oidc, own] = [saml, oidc, own].map(Arc::make_mut);
    saml.link = Link::Saml { name_id, session_index: "index".into() };
    oidc.link =
        Link::Oidc { client_id: "c".into(), native: false, redirect_uri: "r".into(), refreshes: 2 };
    oidc.revoked = true;
    own.link = Link::Application { user: "u".into(), attributes, keepalive_url: Some("k".into()) };
    own.partner = None;
    session
}

/// Each line is a sled key and its value, or `claims` and that file, in hexadecimal.
fn restore(folder: &TempDir, fixture: &str) {
    let path = folder.path().join("sessions");
    let db = sled::Config::new().path(&path).segment_size(2 << 20).open().unwrap();
    for (key, value) in fixture.lines().map(|line| line.split_once(' ').unwrap()) {
        let value = hex::decode(value).unwrap();
        match key {
            "claims" => fs::write(path.join(key), value).unwrap(),
            _ => drop(db.insert(hex::decode(key).unwrap(), value).unwrap()),
        }
    }
    db.flush().unwrap();
}

/// Opens a copy of a running store's files: what a killed process would leave.
async fn crash(folder: &TempDir) -> (Store, TempDir) {
    let copy = tempdir().unwrap();
    fs::create_dir(copy.path().join("sessions")).unwrap();
    for file in ["sessions/conf", "sessions/db", "sessions/claims"] {
        if folder.path().join(file).exists() {
            fs::copy(folder.path().join(file), copy.path().join(file)).unwrap();
        }
    }
    (open_in(copy.path()).await.unwrap(), copy)
}
