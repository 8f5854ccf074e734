//! The contract of [`Sessions`], with many callers at once.

use tokio::{sync::Barrier, task::JoinSet};

use super::*;

pub async fn one_caller_takes_a_record_or_a_claim(nodes: Nodes) {
    nodes[0].put(RecordKind::Ticket, "k", "", vec![1], ttl(0, 10)).await.unwrap();
    let taken =
        race(
            &nodes,
            50,
            |store, _| async move { store.take(RecordKind::Ticket, "k", at(0)).await },
        );
    assert_eq!(taken.await.into_iter().flatten().count(), 1);
    let claimed = race(&nodes, 50, |store, _| async move { store.claim("k", ttl(0, 10)).await });
    assert_eq!(claimed.await.into_iter().filter(|won| *won).count(), 1);
}

pub async fn one_caller_ends_a_session(nodes: Nodes) {
    nodes[0].create(session("s", 3)).await.unwrap();
    let ended =
        race(&nodes, 50, |store, _| async move { store.end("s", &tell_all, at(10)).await }).await;
    assert_eq!(ended.into_iter().flatten().count(), 1);
    assert_eq!(nodes[1].stats(at(0)).await.unwrap().notices, 3);
}

pub async fn two_hundred_pupils_get_thirty_seats(nodes: Nodes) {
    let seated = race(&nodes, 200, |store, n| async move {
        let holder = format!("Z0/elv-{n}");
        Ok(take_seat(&store, "pool", &holder, 30, ttl(0, 10)).await?.then_some(holder))
    });
    let seated = sorted(seated.await.into_iter().flatten().collect());
    assert_eq!(seated.len(), 30);
    assert_eq!(sorted(nodes[0].seat_holders("pool", at(0)).await.unwrap()), seated);
}

pub async fn concurrent_updates_lose_nothing(nodes: Nodes) {
    nodes[0].create(session("s", 0)).await.unwrap();
    race(&nodes, 60, |store, n| async move {
        let change = always(move |session| session.seats.push(format!("{n:02}")));
        if n % 3 == 0 { store.update_durably("s", &change) } else { store.update("s", &change) }
            .await
    })
    .await;
    let seats = nodes[1].get("s").await.unwrap().unwrap().seats.clone();
    assert_eq!(sorted(seats), (0..60).map(|n| format!("{n:02}")).collect::<Vec<_>>());
}

pub async fn whoever_joins_an_ending_session_is_told_or_refused(nodes: Nodes) {
    for round in 1..=10 {
        nodes[0].create(session("s", 0)).await.unwrap();
        let joined = race(&nodes, 20, |store, n| async move {
            if n == round {
                return store.end("s", &tell_all, at(0)).await.map(|_| None);
            }
            let id = format!("{round}-{n}");
            let join = always(|session| session.participants.push(Participant::sample(&id).into()));
            Ok(store.update("s", &join).await?.map(|_| format!("s.{id}")))
        });
        let joined = sorted(joined.await.into_iter().flatten().collect());
        let notices = nodes[1].lease_notices(at(0), at(10), 99).await.unwrap();
        assert_eq!(sorted(notices.into_iter().map(|notice| notice.id).collect()), joined);
        assert_eq!(nodes[1].get("s").await.unwrap(), None);
    }
}

pub async fn a_notice_is_leased_to_one_caller(nodes: Nodes) {
    nodes[0].create(session("s", 40)).await.unwrap();
    let (_, notices) = nodes[0].end("s", &tell_all, at(10)).await.unwrap().unwrap();
    let leased =
        race(&nodes, 20, |store, _| async move { store.lease_notices(at(10), at(20), 3).await });
    let ids = |notices: Vec<Notice>| sorted(notices.into_iter().map(|notice| notice.id).collect());
    assert_eq!(ids(leased.await.concat()), ids(notices));
}

/// Lets callers go all at once, on each node in turn.
pub async fn race<T, F>(nodes: &Nodes, callers: usize, caller: impl Fn(Store, usize) -> F) -> Vec<T>
where
    T: Send + 'static,
    F: Future<Output = Result<T>> + Send + 'static,
{
    let start = Arc::new(Barrier::new(callers));
    let tasks = (0..callers).map(|n| {
        let (start, call) = (start.clone(), caller(nodes[n % 2].clone(), n));
        async move {
            start.wait().await;
            call.await.unwrap()
        }
    });
    tasks.collect::<JoinSet<_>>().join_all().await
}
