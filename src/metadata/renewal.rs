//! Keeps the cache filled: schedules, retries, the shared store, and mail about failures.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures_util::{StreamExt, stream};

use super::{
    Cache, Content, Http, Problem, Protocol,
    download::Download,
    notification::{Case, Failure, Fallback},
    renewal_state::FetchReason,
    schedule::last_due,
    slot::{Slot, Snapshot},
    stored::{self, Record},
};
use crate::{
    config::Policies,
    model::Time,
    store::{self, sessions::Ttl},
};

const CONCURRENT_FETCHES: usize = 64;
const CONCURRENT_MAILS: usize = 4;
/// A run stays the latest one for at most a day, or 25 hours when summer time ends.
const RUN_CLAIM: Duration = Duration::from_hours(26);
const RETRY_CLAIM: Duration = Duration::from_secs(5);
/// Restarts and sign-ons do not repeat a mail within this time.
const MAIL_CLAIM: Duration = Duration::from_hours(12);

impl Cache {
    /// Does the fetches and sends the mail that are due. Call it every few seconds from its own
    /// task, because it waits for both.
    pub async fn tick(&self, policies: &Policies, http: &Http) {
        let Ok(mut progress) = self.progress.try_lock() else { return };
        self.forget_all_but(policies);
        let slots = self.slots(policies);
        slots.iter().for_each(|slot| slot.recheck_trust(&self.revoked(), self.clock.now()));
        self.catch_up(&slots, &mut progress.revision).await;

        for (protocol, done) in &mut progress.runs {
            if self.claim_run(*protocol, done).await {
                let mut due = slots.clone();
                due.retain(|slot| slot.source.protocol() == *protocol);
                self.renew_all(policies, http, due, FetchReason::Ordered).await;
            }
        }

        let mut retries = Vec::new();
        for slot in slots {
            let wanted = slot.state.read().wants_retry(self.clock.now());
            // If the store is down, each node fetches for itself.
            if wanted
                && self.claim(&format!("retry:{}", slot.partner), RETRY_CLAIM).await != Some(false)
            {
                retries.push(slot);
            }
        }
        self.renew_all(policies, http, retries, FetchReason::Retry).await;
        self.send_mail().await;
    }

    /// Whether a scheduled run is due and this node is the one to do it.
    async fn claim_run(&self, protocol: Protocol, done: &mut Time) -> bool {
        let times = &protocol.schedule(&self.settings).refresh_at;
        let due = last_due(times, self.settings.time_zone, self.clock.now());
        let Some(due) = due.filter(|due| due > done) else { return false };
        let claim = self.claim(&format!("run:{protocol}:{}", due.timestamp()), RUN_CLAIM).await;
        if claim.is_some() {
            *done = due;
        }
        claim == Some(true)
    }

    /// Claims a task for this node among all nodes. Returns `None` if the store does not answer.
    async fn claim(&self, work: &str, duration: Duration) -> Option<bool> {
        let life = Ttl::of(duration, self.clock.now());
        logged(self.sessions.claim(&format!("metadata-{work}"), life).await)
    }

    /// Loads the copies that other nodes have fetched.
    async fn catch_up(&self, slots: &[Arc<Slot>], seen: &mut Option<Vec<u8>>) {
        let revision = logged(stored::revision(&*self.directory).await);
        let Some(revision) = revision.filter(|revision| revision != seen) else { return };
        let mut complete = true;
        for slot in slots {
            let _turn = slot.turn.lock().await;
            complete &= self.adopt_stored(slot).await;
        }
        if complete {
            *seen = revision;
        }
    }

    /// Renews these partners' metadata in parallel. Partners that share an address share one
    /// download.
    pub(super) async fn renew_all(
        &self,
        policies: &Policies,
        http: &Http,
        slots: Vec<Arc<Slot>>,
        reason: FetchReason,
    ) {
        let mut by_address = BTreeMap::<String, Vec<Arc<Slot>>>::new();
        for slot in slots {
            by_address.entry(slot.source.address()).or_default().push(slot);
        }
        let renew_group = |group: Vec<Arc<Slot>>| async move {
            let (download, mut renewed) = (Download::new(), false);
            for slot in group {
                let _turn = slot.turn.lock().await;
                self.adopt_stored(&slot).await;
                renewed |= self.renew(policies, http, &slot, &download, reason).await;
            }
            renewed
        };
        let groups = Vec::from_iter(by_address.into_values().map(renew_group));
        let renewed: Vec<bool> =
            stream::iter(groups).buffer_unordered(CONCURRENT_FETCHES).collect().await;
        if renewed.contains(&true) {
            self.announce().await;
        }
    }

    /// Fetches one partner's metadata, and returns true if there is a new copy. The caller holds
    /// the slot's `turn`.
    pub(super) async fn renew(
        &self,
        policies: &Policies,
        http: &Http,
        slot: &Slot,
        download: &Download,
        reason: FetchReason,
    ) -> bool {
        let revoked = self.revoked();
        let (digest, timeout) = (slot.source.digest(&revoked), self.settings.metadata.timeout);
        slot.state.write().snapshot.take_if(|snapshot| snapshot.digest != digest);
        let fetched =
            slot.source.fetch_sharing(download, http, timeout, &revoked, self.clock.now()).await;
        let now = self.clock.now();
        let (content, documents) = match fetched {
            Ok(fetched) => fetched,
            Err(problem) => {
                self.fail(policies, slot, problem, reason).await;
                return false;
            }
        };
        let valid_until = match &content {
            Content::Saml(partner) => partner.entity.valid_until,
            Content::Oidc(_) => None,
        };
        let record = Record { digest, fetched_at: now, valid_until, documents };
        self.install(slot, content, &record);
        slot.state.write().note_fetch(None, now);
        logged(stored::write(&*self.directory, &slot.partner, &record).await);
        true
    }

    async fn fail(&self, policies: &Policies, slot: &Slot, problem: Problem, reason: FetchReason) {
        let (partner, source, now) = (&slot.partner, slot.source.to_string(), self.clock.now());
        tracing::warn!(%partner, source, "metadata not refreshed: {problem}");
        let fallback = {
            let mut state = slot.state.write();
            state.note_fetch(Some(problem.clone()), now);
            match (state.snapshot.take_if(|snapshot| snapshot.expires_at <= now), &state.snapshot) {
                (Some(Snapshot { fetched_at, .. }), _) => Fallback::Dropped { fetched_at },
                (None, &Some(Snapshot { fetched_at, expires_at, .. })) => {
                    Fallback::Kept { fetched_at, expires_at }
                }
                (None, None) => Fallback::Nothing,
            }
        };
        let contacts = policies.terms(partner).map_or(&[][..], |terms| &terms.contacts);
        let (protocol, source, problem) = (slot.source.protocol(), &source, &problem);
        let failure = Failure { partner, contacts, protocol, source, problem, fallback, now };
        let case = failure.case(&self.settings);
        if case == Case::Dropped {
            logged(stored::delete(&*self.directory, partner).await);
        } else if reason == FetchReason::Retry {
            return;
        }
        let is_news = self.claim(&format!("mail:{partner}:{case:?}"), MAIL_CLAIM).await;
        if reason == FetchReason::Ordered || is_news == Some(true) {
            self.outbox.lock().push(failure.mail(&self.settings));
        }
    }

    /// Uses the stored copy if it is newer, and returns false if the store is down. The caller
    /// holds the slot's `turn`.
    pub(super) async fn adopt_stored(&self, slot: &Slot) -> bool {
        let read = stored::read(&*self.directory, &slot.partner).await;
        let answered = !matches!(read, Err(store::StoreError::Unavailable(_)));
        let ours = slot.state.read().snapshot.as_ref().map(|snapshot| snapshot.fetched_at);
        let revoked = self.revoked();
        if let Some(record) = logged(read).flatten()
            && Some(record.fetched_at) > ours
            && record.digest == slot.source.digest(&revoked)
        {
            match slot.source.restore(&record.documents, &revoked, self.clock.now()) {
                Ok(content) => self.install(slot, content, &record),
                Err(problem) => {
                    tracing::warn!(partner = %slot.partner, "stored metadata: {problem}")
                }
            }
        }
        answered
    }

    fn install(&self, slot: &Slot, content: Content, record: &Record) {
        let &Record { digest, fetched_at, valid_until, .. } = record;
        let retention = slot.source.protocol().schedule(&self.settings).retention;
        let expires_at = valid_until.unwrap_or(Time::MAX_UTC).min(fetched_at + retention);
        let mut state = slot.state.write();
        state.snapshot = Some(Snapshot { content, digest, fetched_at, expires_at });
        state.problem = None;
    }

    pub(super) async fn announce(&self) {
        logged(stored::announce(&*self.directory).await);
    }

    pub(super) async fn send_mail(&self) {
        let mails = std::mem::take(&mut *self.outbox.lock());
        let deliveries =
            stream::iter(mails).for_each_concurrent(CONCURRENT_MAILS, |mail| async move {
                if let Err(error) = mail.deliver(&self.settings).await {
                    tracing::error!(subject = mail.subject, "mail lost: {error:#}");
                }
            });
        deliveries.await;
    }
}

/// Logs a store error and ignores it: the cache continues from memory.
fn logged<T>(result: store::Result<T>) -> Option<T> {
    result.inspect_err(|error| tracing::warn!("metadata cache: {error}")).ok()
}
