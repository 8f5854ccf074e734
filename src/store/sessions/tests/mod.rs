//! One suite for both back ends, then what is particular to each.

mod conformance;
mod embedded;
mod races;
mod redis;
mod redis_server;
mod small_disk;

use std::{path::Path, time::Duration};

pub use self::small_disk::SmallDisk;
use super::*;
use crate::{
    model::{Participant, PartnerId},
    store::StoreError,
    testing::until,
};

const MAX_PENDING_LOGINS: usize = 3;

type Store = Arc<dyn Sessions>;

/// Two ways into one store: two connections for Redis, as two nodes would have.
type Nodes = [Store; 2];

macro_rules! on_both {
    ($($module:ident::$test:ident,)*) => {
        mod on_embedded {
            $(#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
            async fn $test() {
                let folder = tempfile::tempdir().unwrap();
                let store = super::embedded::open_in(folder.path()).await.unwrap();
                super::$module::$test([store.clone(), store]).await;
            })*
        }
        mod on_redis {
            $(#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
            #[ignore = "needs redis-server"]
            async fn $test() {
                let server = super::redis_server::Server::start(&[]);
                super::$module::$test([server.store().await, server.store().await]).await;
            })*
        }
    };
}

on_both! {
    conformance::a_session_is_stored_changed_and_ended,
    conformance::handles_follow_a_session,
    conformance::expiry_follows_a_session,
    conformance::notices_are_leased_postponed_and_settled,
    conformance::records_expire_and_are_taken_once,
    conformance::attempts_are_limited_and_expired_ones_give_way,
    conformance::the_owner_with_the_most_attempts_loses_their_own,
    conformance::an_ended_record_is_found_until_the_maximum_and_is_not_counted,
    conformance::a_seat_and_its_sessions_change_are_stored_together_or_not_at_all,
    conformance::a_scan_meets_every_session,
    conformance::a_claim_holds_for_its_life,
    conformance::seats_are_limited_renewed_and_lapse,
    conformance::a_seat_is_freed_with_its_holders_last_session,
    conformance::a_sweep_spares_what_is_live,
    races::one_caller_takes_a_record_or_a_claim,
    races::one_caller_ends_a_session,
    races::two_hundred_pupils_get_thirty_seats,
    races::concurrent_updates_lose_nothing,
    races::whoever_joins_an_ending_session_is_told_or_refused,
    races::a_notice_is_leased_to_one_caller,
}

/// The time after so many seconds of a test. It is in the past, so that Redis's clock decides
/// nothing.
fn at(seconds: u64) -> Time {
    "2020-09-01T08:00:00.123456Z".parse::<Time>().unwrap() + Duration::from_secs(seconds)
}

fn ttl(from: u64, until: u64) -> Ttl {
    Ttl { now: at(from), until: at(until) }
}

/// A session of `Z0/elv-1` that expires at 3600, with so many CAS participants.
fn session(id: &str, participants: usize) -> Session {
    let participants =
        (0..participants).map(|n| Participant::sample(&n.to_string()).into()).collect();
    Session { participants, ..Session::sample(id, "elv-1", at(0)) }
}

/// An ending that tells every participant, and keeps no record.
fn tell_all(session: &Session) -> (Vec<Notice>, Option<Session>) {
    (session.notices(None), None)
}

/// Takes a seat through a session that lists no pool and is gone afterwards.
async fn take_seat(store: &Store, pool: &str, holder: &str, seats: u32, ttl: Ttl) -> Result<bool> {
    store.create(Session::sample(holder, "nobody", at(0))).await?;
    let seating = store.take_seat(Seat { pool, holder, seats, ttl }, holder, &|_| true).await?;
    store.end(holder, &tell_all, at(0)).await?;
    Ok(matches!(seating, Seating::Taken | Seating::Renewed))
}

/// A change that always applies.
fn always(
    change: impl Fn(&mut Session) + Send + Sync,
) -> impl Fn(&mut Session) -> bool + Send + Sync {
    move |session| {
        change(session);
        true
    }
}

fn sorted<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort();
    items
}

/// The cause of a result that must be `Unavailable`.
#[track_caller]
fn outage<T>(result: Result<T>) -> String {
    match result.err() {
        Some(StoreError::Unavailable(cause)) => cause,
        other => panic!("expected Unavailable, got {other:?}"),
    }
}
