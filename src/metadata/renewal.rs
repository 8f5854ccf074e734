//! Renews the copy in a slot: fetches it, shares it through the store, and mails about failures.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use arc_swap::ArcSwap;
use futures_util::{StreamExt, stream};
use parking_lot::Mutex;

use super::{
    Content, Http, Problem,
    download::Download,
    mail::Mail,
    notification::{Case, Failure, Fallback},
    renewal_state::FetchReason,
    slot::{Slot, Snapshot},
    stored::{self, Record},
};
use crate::{
    config::{Policies, Settings},
    model::{Clock, MetadataSource, PartnerId, ProviderProtocol, Time},
    pki::Revoked,
    protocol::oidc::OidcError,
    store::{self, Directory, Sessions, sessions::Ttl},
};

/// Anyone can send a signature by an unknown key, and the metadata may be a large aggregate.
const NEW_KEYS_INTERVAL: Duration = Duration::from_secs(30);
const CONCURRENT_FETCHES: usize = 64;
const CONCURRENT_MAILS: usize = 4;
/// Restarts and sign-ons do not repeat a mail within this time.
const MAIL_CLAIM: Duration = Duration::from_hours(12);
/// A partner's `cacheDuration` cannot make us fetch more often than this.
const SHORTEST_CACHE_DURATION: Duration = Duration::from_mins(5);

/// Fills the slots that it is given. Its callers decide which ones, and when.
pub struct Renewal {
    pub settings: Settings,
    pub directory: Arc<dyn Directory>,
    pub sessions: Arc<dyn Sessions>,
    pub clock: Clock,
    pub revoked: ArcSwap<Revoked>,
    /// Mail waiting for the next tick, so that neither a start nor a sign-on waits for a mail
    /// server.
    pub outbox: Mutex<Vec<Mail>>,
    /// The recent downloads that unknown keys have caused, by address, with their start.
    pub(super) downloads_for_keys: Mutex<BTreeMap<String, (Time, Arc<Download>)>>,
}

impl Renewal {
    /// Fills a slot that a sign-on found empty.
    ///
    /// A platform's metadata is fetched on use (GAR §4.2.1), and so is an operator's. A
    /// provider's server is never called during a sign-on (GAR §3.1.2).
    pub async fn fill(&self, policies: &Policies, http: &Http, slot: &Slot) {
        let is_remote = matches!(slot.source.location(), MetadataSource::Url(_));
        if is_remote && matches!(slot.owner.partner, PartnerId::Provider(_)) {
            if let Ok(_turn) = slot.turn.try_lock() {
                self.adopt_stored(slot).await;
            }
            return;
        }
        let fetches = slot.state.read().fetches;
        let _turn = slot.turn.lock().await;
        // Everyone who waited for one fetch shares its result, good or bad.
        if slot.state.read().fetches != fetches {
            return;
        }
        self.adopt_stored(slot).await;
        let is_empty = slot.state.read().current(self.clock.now()).is_none();
        if is_empty && self.renew(policies, http, slot, &Download::new(), FetchReason::Needed).await
        {
            self.announce().await;
        }
    }

    /// Fetches SAML metadata that has a URL, unless that was just done for the same reason.
    pub async fn look_for_new_keys(&self, policies: &Policies, http: &Http, slot: &Slot) {
        if !matches!(slot.source.location(), MetadataSource::Url(_)) {
            return;
        }
        let _turn = slot.turn.lock().await;
        let asked_at = slot.state.read().keys_asked_at;
        if asked_at.is_some_and(|at| self.clock.now() < at + NEW_KEYS_INTERVAL) {
            return;
        }
        slot.state.write().keys_asked_at = Some(self.clock.now());
        let download = self.download_for_keys(slot.source.address());
        if self.renew(policies, http, slot, &download, FetchReason::Retry).await {
            self.announce().await;
        }
        // The interval runs from the end of a slow fetch.
        slot.state.write().keys_asked_at = Some(self.clock.now());
    }

    /// The partners of one aggregate share a download for a while, or a stranger could cause one
    /// for each of them.
    fn download_for_keys(&self, address: String) -> Arc<Download> {
        self.forget_old_downloads();
        let new = || (self.clock.now(), Arc::default());
        self.downloads_for_keys.lock().entry(address).or_insert_with(new).1.clone()
    }

    pub fn forget_old_downloads(&self) {
        let now = self.clock.now();
        self.downloads_for_keys.lock().retain(|_, (started, _)| now < *started + NEW_KEYS_INTERVAL);
    }

    /// Claims a task for this node among all nodes. Returns `None` if the store does not answer.
    pub async fn claim(&self, work: &str, duration: Duration) -> Option<bool> {
        let life = Ttl::of(duration, self.clock.now());
        logged(self.sessions.claim(&format!("metadata-{work}"), life).await)
    }

    /// Loads the copies that other nodes have fetched.
    pub async fn catch_up(&self, slots: &[Arc<Slot>], seen: &mut Option<Vec<u8>>) {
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
    pub async fn renew_all(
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
    async fn renew(
        &self,
        policies: &Policies,
        http: &Http,
        slot: &Slot,
        download: &Download,
        reason: FetchReason,
    ) -> bool {
        let revoked = self.revoked.load_full();
        let (digest, timeout) = (slot.source.digest(&revoked), self.settings.metadata.timeout);
        slot.state.write().snapshot.take_if(|snapshot| snapshot.digest != digest);
        let fetched =
            slot.source.fetch_sharing(download, http, timeout, &revoked, self.clock.now()).await;
        let now = self.clock.now();
        let with_keys = |(content, documents)| {
            check_keys(policies, &slot.owner.partner, &content).map(|()| (content, documents))
        };
        let (content, documents) = match fetched.and_then(with_keys) {
            Ok(fetched) => fetched,
            Err(problem) => {
                self.fail(policies, slot, problem, reason).await;
                return false;
            }
        };
        let (valid_until, cache_duration) = match &content {
            Content::Saml(partner) => (partner.entity.valid_until, partner.entity.cache_duration),
            Content::Oidc(_) => (None, None),
        };
        let record = Record { digest, fetched_at: now, valid_until, documents, cache_duration };
        log_new_warnings(slot, content.warnings());
        self.install(slot, content, &record);
        slot.state.write().note_fetch(None, now);
        logged(stored::write(&*self.directory, &slot.owner, &record).await);
        true
    }

    async fn fail(&self, policies: &Policies, slot: &Slot, problem: Problem, reason: FetchReason) {
        let (owner, source, now) = (&slot.owner, slot.source.to_string(), self.clock.now());
        tracing::warn!(partner = %owner, source, "metadata not refreshed: {problem}");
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
        let partner = &owner.partner;
        let contacts = policies.terms(partner).map_or(&[][..], |terms| &terms.contacts);
        let (protocol, source, problem) = (slot.source.protocol(), &source, &problem);
        let failure = Failure { partner, contacts, protocol, source, problem, fallback, now };
        let case = failure.case(&self.settings);
        if case == Case::Dropped {
            logged(stored::delete(&*self.directory, owner).await);
        } else if reason == FetchReason::Retry {
            return;
        }
        let is_news = self.claim(&format!("mail:{owner}:{case:?}"), MAIL_CLAIM).await;
        if reason == FetchReason::Ordered || is_news == Some(true) {
            self.outbox.lock().push(failure.mail(&self.settings));
        }
    }

    /// Uses the stored copy if it is newer, and returns false if the store is down. The caller
    /// holds the slot's `turn`.
    async fn adopt_stored(&self, slot: &Slot) -> bool {
        let read = stored::read(&*self.directory, &slot.owner).await;
        let answered = !matches!(read, Err(store::StoreError::Unavailable(_)));
        let ours = slot.state.read().snapshot.as_ref().map(|snapshot| snapshot.fetched_at);
        let revoked = self.revoked.load_full();
        if let Some(record) = logged(read).flatten()
            && Some(record.fetched_at) > ours
            && record.digest == slot.source.digest(&revoked)
        {
            match slot.source.restore(&record.documents, &revoked, self.clock.now()) {
                Ok(content) => self.install(slot, content, &record),
                Err(problem) => {
                    tracing::warn!(partner = %slot.owner, "stored metadata: {problem}")
                }
            }
        }
        answered
    }

    fn install(&self, slot: &Slot, content: Content, record: &Record) {
        let &Record { digest, fetched_at, valid_until, cache_duration, .. } = record;
        let retention = slot.schedule().settings(&self.settings).retention;
        let expires_at = valid_until.unwrap_or(Time::MAX_UTC).min(fetched_at + retention);
        let stale_at =
            cache_duration.map(|it| fetched_at + it.min(retention).max(SHORTEST_CACHE_DURATION));
        let mut state = slot.state.write();
        state.snapshot = Some(Snapshot { content, digest, fetched_at, expires_at, stale_at });
        state.problem = None;
    }

    async fn announce(&self) {
        logged(stored::announce(&*self.directory).await);
    }

    pub async fn send_mail(&self) {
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

fn log_new_warnings(slot: &Slot, warnings: &[String]) {
    let known = std::mem::replace(&mut slot.state.write().warnings, warnings.to_vec());
    for warning in warnings.iter().filter(|warning| !known.contains(warning)) {
        tracing::warn!(partner = %slot.owner, "metadata: {warning}");
    }
}

/// Logs a store error and ignores it: the cache continues from memory.
fn logged<T>(result: store::Result<T>) -> Option<T> {
    result.inspect_err(|error| tracing::warn!("metadata cache: {error}")).ok()
}

/// Refuses an OpenID provider's empty key set, which must not replace a good one, unless the policy
/// lets it sign with the client secret.
pub(super) fn check_keys(
    policies: &Policies,
    partner: &PartnerId,
    content: &Content,
) -> Result<(), Problem> {
    let (Content::Oidc(provider), PartnerId::Provider(id)) = (content, partner) else {
        return Ok(());
    };
    let uses_secret = matches!(
        policies.provider(id).map(|it| &it.protocol),
        Some(ProviderProtocol::Oidc(client))
            if client.id_token_algorithms.iter().any(|it| it.uses_secret())
    );
    if uses_secret || provider.keys.key_ids().next().is_some() {
        return Ok(());
    }
    let skipped = provider.keys.skipped().unwrap_or("it is empty".into());
    Err(OidcError::NoKey(skipped).into())
}
