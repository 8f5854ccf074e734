//! Decides what to renew, and when: the scheduled runs, and the fetches between them.

use std::{sync::Arc, time::Duration};

use super::{
    Http,
    renewal::Renewal,
    renewal_state::{FetchReason, Progress},
    schedule::{Schedule, last_due},
    slot::Slot,
};
use crate::{config::Policies, model::Time};

/// A run stays the latest one for at most a day, or 25 hours when summer time ends.
const RUN_CLAIM: Duration = Duration::from_hours(26);
const RETRY_CLAIM: Duration = Duration::from_secs(5);

/// Does the fetches and sends the mail that are due.
pub async fn run(
    renewal: &Renewal,
    policies: &Policies,
    http: &Http,
    slots: Vec<Arc<Slot>>,
    progress: &mut Progress,
) {
    let (clock, revoked) = (&renewal.clock, renewal.revoked.load_full());
    slots.iter().for_each(|slot| slot.recheck_trust(&revoked, clock.now()));
    renewal.catch_up(&slots, &mut progress.revision).await;

    // Runs that fall together are joined, so that an aggregate is downloaded once.
    let mut due = Vec::new();
    for (schedule, done) in &mut progress.runs {
        if claim_run(renewal, *schedule, done).await {
            due.extend(slots.iter().filter(|slot| slot.schedule() == *schedule).cloned());
        }
    }
    renewal.renew_all(policies, http, due, FetchReason::Ordered).await;

    let mut retries = Vec::new();
    for slot in slots {
        let wanted = slot.state.read().wants_retry(clock.now());
        // If the store is down, each node fetches for itself.
        if wanted
            && renewal.claim(&format!("retry:{}", slot.owner), RETRY_CLAIM).await != Some(false)
        {
            retries.push(slot);
        }
    }
    renewal.renew_all(policies, http, retries, FetchReason::Retry).await;
    renewal.forget_old_downloads();
    renewal.send_mail().await;
}

/// Whether a scheduled run is due and this node is the one to do it.
async fn claim_run(renewal: &Renewal, schedule: Schedule, done: &mut Time) -> bool {
    let settings = &renewal.settings;
    let times = &schedule.settings(settings).refresh_at;
    let due = last_due(times, settings.time_zone, renewal.clock.now());
    let Some(due) = due.filter(|due| due > done) else { return false };
    let work = format!("run:{}:{}", schedule.name(), due.timestamp());
    let claim = renewal.claim(&work, RUN_CLAIM).await;
    if claim.is_some() {
        *done = due;
    }
    claim == Some(true)
}
