//! The contract of [`Sessions`], one caller at a time.

use super::*;

pub async fn a_session_is_stored_changed_and_ended([a, b]: Nodes) {
    a.ping().await.unwrap();
    assert_eq!(b.get("s").await.unwrap(), None);
    a.create(session("s", 1)).await.unwrap();
    assert_eq!(*b.get("s").await.unwrap().unwrap(), session("s", 1));

    let moved = always(|session| session.school = None);
    let changed = a.update("s", &moved).await.unwrap().unwrap();
    assert_eq!(*changed, Session { school: None, ..session("s", 1) });
    let declined = |session: &mut Session| session.participants.pop().is_none();
    assert_eq!(a.update("s", &declined).await.unwrap(), None);
    assert_eq!(a.update_durably("s", &declined).await.unwrap(), None);

    let ended = b.end("s", &tell_all, at(10)).await.unwrap();
    assert_eq!(ended, Some((changed.clone(), changed.notices(None))));
    assert_eq!(a.end("s", &tell_all, at(10)).await.unwrap(), None);
    assert_eq!(a.update("s", &moved).await.unwrap(), None);
    assert_eq!(a.update_durably("s", &moved).await.unwrap(), None);
    assert_eq!(a.get("s").await.unwrap(), None);
    a.flush().await.unwrap();
}

pub async fn handles_follow_a_session([a, b]: Nodes) {
    let (person, provider) = (PersonKey::new("Z0", "elv-1"), PartnerId::Provider("Z0".into()));
    let find = async |handle| sorted(b.find(handle).await.unwrap());
    a.create(session("s", 0)).await.unwrap();
    a.create(session("t", 0)).await.unwrap();
    assert_eq!(find(Handle::Person(&person)).await, ["s", "t"]);
    assert_eq!(find(Handle::Subject(&provider, "name-s")).await, ["s"]);
    assert!(find(Handle::Sid(&provider, "name-s")).await.is_empty());

    let renamed = always(|old| old.identity = session("é\"\\\0😀", 0).identity);
    a.update("s", &renamed).await.unwrap();
    assert!(find(Handle::Subject(&provider, "name-s")).await.is_empty());
    assert_eq!(find(Handle::Subject(&provider, "name-é\"\\\0😀")).await, ["s"]);

    a.end("s", &tell_all, at(0)).await.unwrap();
    assert!(find(Handle::Subject(&provider, "name-é\"\\\0😀")).await.is_empty());
    assert_eq!(find(Handle::Person(&person)).await, ["t"]);
}

pub async fn expiry_follows_a_session([a, b]: Nodes) {
    for id in ["s", "t", "u"] {
        a.create(session(id, 0)).await.unwrap();
    }
    a.update("u", &always(|session| session.expires_at = at(5000))).await.unwrap();
    assert!(b.expired(at(3600) - Duration::from_micros(1), 9).await.unwrap().is_empty());
    assert_eq!(sorted(b.expired(at(3600), usize::MAX).await.unwrap()), ["s", "t"]);
    assert_eq!(b.expired(at(3600), 1).await.unwrap().len(), 1);
    assert_eq!(b.stats(at(3600)).await.unwrap().sessions, 1);
    for (limit, listed) in [(0, 0), (2, 2), (usize::MAX, 3)] {
        assert_eq!(b.list(limit).await.unwrap().len(), listed);
    }

    a.sweep(at(99_999)).await.unwrap();
    assert!(a.end("s", &tell_all, at(0)).await.unwrap().is_some());
    assert_eq!(sorted(b.expired(at(5000), 9).await.unwrap()), ["t", "u"]);
}

pub async fn notices_are_leased_postponed_and_settled([a, b]: Nodes) {
    a.create(session("told", 1)).await.unwrap();
    let initiator = PartnerId::Platform("nord".into());
    assert_eq!(
        a.end("told", &|session| (session.notices(Some(&initiator)), None), at(10))
            .await
            .unwrap()
            .unwrap()
            .1,
        []
    );
    a.create(session("s", 2)).await.unwrap();
    let (_, notices) = a.end("s", &tell_all, at(10)).await.unwrap().unwrap();
    assert_eq!(b.stats(at(0)).await.unwrap().notices, 2);

    assert_eq!(b.lease_notices(at(9), at(20), 9).await.unwrap(), []);
    assert_eq!(b.lease_notices(at(10), at(20), 1).await.unwrap(), notices[..1]);
    assert_eq!(b.lease_notices(at(10), at(20), 9).await.unwrap(), notices[1..]);
    assert_eq!(a.lease_notices(at(19), at(30), 9).await.unwrap(), []);

    let failed = Notice { failures: 1, ..notices[0].clone() };
    b.postpone_notice(&failed, at(50)).await.unwrap();
    assert!(b.settle_notice(&notices[1].id).await.unwrap());
    assert!(!b.settle_notice(&notices[1].id).await.unwrap());
    b.postpone_notice(&notices[1], at(30)).await.unwrap();
    assert_eq!(a.lease_notices(at(49), at(60), 9).await.unwrap(), []);
    assert_eq!(a.lease_notices(at(50), at(60), 9).await.unwrap(), [failed]);
}

pub async fn records_expire_and_are_taken_once([a, b]: Nodes) {
    let records = [
        (RecordKind::PendingLogin, vec![]),
        (RecordKind::Ticket, vec![0, 255]),
        (RecordKind::Logout, vec![1]),
    ];
    for (kind, value) in &records {
        a.put(*kind, "k", "", b"old".into(), ttl(0, 5)).await.unwrap();
        a.put(*kind, "k", "", value.clone(), ttl(0, 10)).await.unwrap();
    }
    for (kind, value) in records {
        assert_eq!(b.peek(kind, "k", at(10)).await.unwrap(), None);
        assert_eq!(b.peek(kind, "k", at(9)).await.unwrap(), Some(value.clone()));
        assert_eq!(b.take(kind, "k", at(9)).await.unwrap(), Some(value.clone()));
        assert_eq!(a.take(kind, "k", at(9)).await.unwrap(), None);
        a.put(kind, "late", "", value, ttl(0, 10)).await.unwrap();
        assert_eq!(b.take(kind, "late", at(10)).await.unwrap(), None);
    }
}

pub async fn attempts_are_limited_and_expired_ones_give_way([a, b]: Nodes) {
    let put = async |key, ttl| a.put(RecordKind::PendingLogin, key, "", vec![1], ttl).await;
    for (key, until) in [("1", 10), ("2", 99), ("3", 99)] {
        put(key, ttl(0, until)).await.unwrap();
    }
    assert!(matches!(put("4", ttl(9, 99)).await, Err(StoreError::Full(_))));
    put("2", ttl(9, 99)).await.unwrap();
    for key in ["1", "2", "3", "4"] {
        a.put(RecordKind::Ticket, key, "", vec![1], ttl(9, 99)).await.unwrap();
    }
    assert_eq!(b.stats(at(10)).await.unwrap().attempts, 2);

    put("4", ttl(10, 99)).await.unwrap();
    assert!(matches!(put("5", ttl(10, 99)).await, Err(StoreError::Full(_))));
    assert!(b.take(RecordKind::PendingLogin, "2", at(10)).await.unwrap().is_some());
    put("5", ttl(10, 99)).await.unwrap();
}

pub async fn the_owner_with_the_most_attempts_loses_their_own([a, b]: Nodes) {
    let put = async |key, owner, until| {
        a.put(RecordKind::PendingLogin, key, owner, vec![1], ttl(0, until)).await
    };
    let kept = async |key| b.peek(RecordKind::PendingLogin, key, at(0)).await.unwrap().is_some();
    put("early", "pupil", 10).await.unwrap();
    put("1", "flood", 11).await.unwrap();
    put("2", "flood", 12).await.unwrap();
    assert!(matches!(put("3", "flood", 13).await, Err(StoreError::Full(_))));

    put("late", "teacher", 14).await.unwrap();
    assert!(kept("early").await && !kept("1").await && kept("2").await && kept("late").await);
    assert!(matches!(put("3", "flood", 15).await, Err(StoreError::Full(_))));
    assert_eq!(b.stats(at(0)).await.unwrap().attempts, 3);
}

pub async fn an_ended_record_is_found_until_the_maximum_and_is_not_counted([a, b]: Nodes) {
    let live = Session { seats: vec!["pool".into()], ..session("s", 1) };
    a.create(live.clone()).await.unwrap();
    take_seat(&a, "pool", "Z0/elv-1", 1, ttl(0, 99)).await.unwrap();
    let keep = |session: &Session| (session.notices(None), Some(session.ended_record(None)));
    assert_eq!(*a.end("s", &keep, at(10)).await.unwrap().unwrap().0, live);

    let record = b.get("s").await.unwrap().unwrap();
    assert!(!record.is_live(at(0)) && record.participants == live.participants);
    assert_eq!(b.find(Handle::Person(&live.identity.person)).await.unwrap(), ["s"]);
    assert_eq!(b.stats(at(0)).await.unwrap(), StoreStats { notices: 1, ..StoreStats::default() });
    assert_eq!(b.expired(live.expires_at, 9).await.unwrap(), [""; 0]);
    assert_eq!(b.expired(live.ends_at, 9).await.unwrap(), ["s"]);

    b.end("s", &tell_all, at(10)).await.unwrap();
    a.create(session("t", 0)).await.unwrap();
    assert_eq!((a.get("s").await.unwrap(), a.stats(at(0)).await.unwrap().sessions), (None, 1));
}

pub async fn a_seat_and_its_sessions_change_are_stored_together_or_not_at_all([a, b]: Nodes) {
    let seat = |holder| Seat { pool: "pool", holder, seats: 1, ttl: ttl(0, 99) };
    let list = always(|session| session.seats = vec!["pool".into()]);
    let holders = async || b.seat_holders("pool", at(0)).await.unwrap();
    a.create(session("s", 0)).await.unwrap();
    a.create(Session::sample("t", "elv-2", at(0))).await.unwrap();
    for (id, change) in [("gone", &list as Change), ("s", &|_| false)] {
        assert_eq!(a.take_seat(seat("Z0/elv-1"), id, change).await.unwrap(), Seating::NoSession);
    }
    assert_eq!(holders().await, [""; 0]);

    for seating in [Seating::Taken, Seating::Renewed] {
        assert_eq!(a.take_seat(seat("Z0/elv-1"), "s", &list).await.unwrap(), seating);
    }
    assert_eq!(b.take_seat(seat("Z0/elv-2"), "t", &list).await.unwrap(), Seating::Full);
    assert_eq!(b.get("t").await.unwrap().unwrap().seats, [""; 0]);

    let person = PersonKey::new("Z0", "elv-1");
    b.free_seat("pool", &person).await.unwrap();
    assert_eq!(holders().await, ["Z0/elv-1"]);
    a.update("s", &always(|session| session.seats.clear())).await.unwrap();
    b.free_seat("pool", &person).await.unwrap();
    assert_eq!(holders().await, [""; 0]);
}

pub async fn a_scan_meets_every_session([a, b]: Nodes) {
    for n in 0..1200 {
        a.create(Session::sample(&n.to_string(), &n.to_string(), at(0))).await.unwrap();
    }
    let (mut ids, mut next) = (std::collections::HashSet::new(), Some(0));
    while let Some(cursor) = next {
        let page;
        (page, next) = b.scan(cursor).await.unwrap();
        ids.extend(page.iter().map(|session| session.id.clone()));
    }
    assert_eq!(ids.len(), 1200);
}

pub async fn a_claim_holds_for_its_life([a, b]: Nodes) {
    assert!(!b.is_claimed("k", at(0)).await.unwrap());
    assert!(a.claim("k", ttl(0, 10)).await.unwrap());
    assert!(b.is_claimed("k", at(9)).await.unwrap() && !b.is_claimed("k", at(10)).await.unwrap());
    assert!(!b.claim("k", ttl(9, 99)).await.unwrap());
    assert!(b.claim("other", ttl(9, 99)).await.unwrap());
    assert!(b.claim("k", ttl(10, 20)).await.unwrap());
    assert!(!a.claim("k", ttl(19, 30)).await.unwrap());
}

pub async fn seats_are_limited_renewed_and_lapse([a, b]: Nodes) {
    let take = async |holder, seats, ttl| take_seat(&a, "pool", holder, seats, ttl).await.unwrap();
    assert!(!take("x", 0, ttl(0, 10)).await);
    assert!(take("x", 2, ttl(0, 10)).await);
    assert!(take("y", 2, ttl(0, 10)).await);
    assert!(!take("z", 2, ttl(9, 30)).await);
    assert!(take_seat(&a, "other", "z", 1, ttl(9, 30)).await.unwrap());
    assert!(take("x", 2, ttl(9, 30)).await);
    assert!(take("x", 2, ttl(9, 10)).await, "a shorter life leaves the longer one");
    assert_eq!(b.seat_holders("pool", at(10)).await.unwrap(), ["x"]);

    assert!(take("z", 2, ttl(10, 40)).await);
    assert!(!take("y", 2, ttl(10, 40)).await);
    assert_eq!(b.stats(at(10)).await.unwrap().seats, [("other".into(), 1), ("pool".into(), 2)]);
    assert_eq!(b.stats(at(30)).await.unwrap().seats, [("pool".into(), 1)]);
}

pub async fn a_seat_is_freed_with_its_holders_last_session([a, b]: Nodes) {
    a.create(session("unseated", 0)).await.unwrap();
    for id in ["s", "t"] {
        a.create(Session { seats: vec!["pool".into()], ..session(id, 0) }).await.unwrap();
    }
    for holder in ["Z0/elv-1", "Z0/elv-2"] {
        assert!(take_seat(&a, "pool", holder, 2, ttl(0, 99)).await.unwrap());
    }
    b.end("s", &tell_all, at(0)).await.unwrap();
    assert_eq!(a.seat_holders("pool", at(0)).await.unwrap().len(), 2);
    b.end("t", &tell_all, at(0)).await.unwrap();
    assert_eq!(a.seat_holders("pool", at(0)).await.unwrap(), ["Z0/elv-2"]);
}

pub async fn a_sweep_spares_what_is_live([a, b]: Nodes) {
    for (key, until) in [("old", 10), ("new", 11)] {
        a.put(RecordKind::PendingLogin, key, "", vec![1], ttl(0, until)).await.unwrap();
        take_seat(&a, key, "x", 1, ttl(0, until)).await.unwrap();
        a.claim(key, ttl(0, until)).await.unwrap();
    }
    b.sweep(at(10)).await.unwrap();
    // Looking back shows what is really gone.
    let left = StoreStats { attempts: 1, seats: vec![("new".into(), 1)], ..StoreStats::default() };
    assert_eq!(a.stats(at(0)).await.unwrap(), left);
    assert_eq!(a.peek(RecordKind::PendingLogin, "old", at(0)).await.unwrap(), None);
    assert!(!a.claim("new", ttl(10, 20)).await.unwrap());
}
