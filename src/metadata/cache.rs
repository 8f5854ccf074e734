//! Gives the rest of the appliance its partners' metadata, from a cache that `renewal` keeps
//! filled.

use std::{collections::HashMap, sync::Arc, time::Duration};

use arc_swap::ArcSwap;
use parking_lot::{Mutex, RwLock};

use super::{
    Content, Http, OidcProvider, Outcome, Problem, SamlPartner, Source, Status,
    download::{Download, download_keys},
    mail::Mail,
    renewal_state::{FetchReason, Progress},
    slot::Slot,
};
use crate::{
    config::{Policies, Settings},
    model::{Clock, MetadataSource, PartnerId},
    pki::Revoked,
    protocol::oidc::KeySet,
    store::{Directory, Sessions},
};

/// Limits fetches of a provider's keys, because anyone can send a token with an unknown key.
const KEY_REFETCH_INTERVAL: Duration = Duration::from_secs(2);

/// The cache of partners' metadata. It survives reloads, so its methods take the current policies
/// and HTTP client.
pub struct Cache {
    pub(super) settings: Settings,
    pub(super) directory: Arc<dyn Directory>,
    pub(super) sessions: Arc<dyn Sessions>,
    pub(super) clock: Clock,
    revoked: ArcSwap<Revoked>,
    /// During a reload a partner has a slot for its old policy and one for its new.
    slots: RwLock<HashMap<PartnerId, Vec<Arc<Slot>>>>,
    /// Mail waiting for the next tick, so that neither a start nor a sign-on waits for a mail
    /// server.
    pub(super) outbox: Mutex<Vec<Mail>>,
    pub(super) progress: tokio::sync::Mutex<Progress>,
}

/// The error when a partner has no usable metadata.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the metadata of {partner} is unavailable: {cause}")]
pub struct Unavailable {
    pub partner: PartnerId,
    pub cause: String,
}

impl Cache {
    pub fn new(
        settings: &Settings,
        directory: Arc<dyn Directory>,
        sessions: Arc<dyn Sessions>,
        revoked: Arc<Revoked>,
        clock: Clock,
    ) -> Self {
        Self {
            settings: settings.clone(),
            directory,
            sessions,
            revoked: revoked.into(),
            slots: RwLock::default(),
            outbox: Mutex::default(),
            progress: Progress::starting(clock.now()).into(),
            clock,
        }
    }

    /// Replaces our revocations. They apply at once, also to the copies already in the cache.
    pub fn set_revoked(&self, revoked: Arc<Revoked>) {
        self.revoked.store(revoked);
    }

    /// Fetches all metadata at start-up or on reload, and uses the last good copy when a fetch
    /// fails.
    pub async fn load_all(&self, policies: &Policies, http: &Http) {
        self.renew_all(policies, http, self.slots(policies), FetchReason::Needed).await;
    }

    /// Returns a SAML partner's checked metadata.
    pub async fn saml(
        &self,
        policies: &Policies,
        http: &Http,
        partner: &PartnerId,
    ) -> Result<Arc<SamlPartner>, Unavailable> {
        match self.content(policies, http, partner).await? {
            Content::Saml(found) => match found.distrust() {
                Some(cause) => Err(Unavailable::new(partner, cause)),
                None => Ok(found),
            },
            Content::Oidc(_) => Err(Unavailable::new(partner, "it does not speak SAML")),
        }
    }

    /// Returns an OpenID provider's configuration and keys.
    pub async fn oidc(
        &self,
        policies: &Policies,
        http: &Http,
        provider_id: &str,
    ) -> Result<Arc<OidcProvider>, Unavailable> {
        let partner = PartnerId::Provider(provider_id.into());
        match self.content(policies, http, &partner).await? {
            Content::Oidc(found) => Ok(found),
            Content::Saml(_) => Err(Unavailable::new(&partner, "it does not speak OIDC")),
        }
    }

    /// Fetches a provider's keys again, after a token signed with an unknown key. A failure keeps
    /// the known keys.
    pub async fn refetch_oidc_keys(
        &self,
        policies: &Policies,
        http: &Http,
        provider_id: &str,
    ) -> Result<Arc<OidcProvider>, Unavailable> {
        let partner = PartnerId::Provider(provider_id.into());
        let slot = self.slot(policies, &partner)?;
        // Read before locking `turn`, because a cache miss locks it too.
        let known = self.oidc(policies, http, provider_id).await?;
        let _turn = slot.turn.lock().await;
        let now = self.clock.now();
        let Some(Content::Oidc(provider)) = self.current(&slot) else { return Ok(known) };
        if slot.state.read().keys_asked_at.is_some_and(|at| now < at + KEY_REFETCH_INTERVAL) {
            return Ok(provider);
        }
        slot.state.write().keys_asked_at = Some(now);
        let configuration = provider.configuration.clone();
        let keys = download_keys(&configuration, http, self.settings.metadata.timeout).await;
        // Set the time again, or each caller that waited behind a slow answer would fetch in turn.
        slot.state.write().keys_asked_at = Some(self.clock.now());
        let keys = keys.and_then(|keys| KeySet::parse(&keys).map_err(Problem::from));
        let keys = keys.map_err(|problem| Unavailable::new(&partner, problem))?;
        slot.amend(Content::Oidc(OidcProvider::new(configuration, keys).into()));
        // Read back, so that our revocations apply to the new keys.
        match self.current(&slot) {
            Some(Content::Oidc(provider)) => Ok(provider),
            _ => Ok(known),
        }
    }

    /// Fetches one partner's metadata now, or everyone's, and mails about each failure.
    pub async fn refresh(
        &self,
        policies: &Policies,
        http: &Http,
        partner: Option<&PartnerId>,
    ) -> Vec<Outcome> {
        let slots = match partner.map(|partner| self.slot(policies, partner)) {
            None => self.slots(policies),
            Some(Ok(slot)) => vec![slot],
            Some(Err(Unavailable { partner, cause })) => {
                let partner = partner.to_string();
                return vec![Outcome { partner, error: Some(cause), usable_until: None }];
            }
        };
        self.renew_all(policies, http, slots.clone(), FetchReason::Ordered).await;
        self.send_mail().await;
        slots.iter().map(|slot| slot.status(&self.revoked(), self.clock.now()).into()).collect()
    }

    /// Returns the status of each partner that has metadata.
    pub fn statuses(&self, policies: &Policies) -> Vec<Status> {
        self.slots(policies)
            .iter()
            .map(|slot| slot.status(&self.revoked(), self.clock.now()))
            .collect()
    }

    pub(super) fn revoked(&self) -> Arc<Revoked> {
        self.revoked.load_full()
    }

    fn current(&self, slot: &Slot) -> Option<Content> {
        slot.content(&self.revoked.load(), self.clock.now())
    }

    async fn content(
        &self,
        policies: &Policies,
        http: &Http,
        partner: &PartnerId,
    ) -> Result<Content, Unavailable> {
        let slot = self.slot(policies, partner)?;
        if let Some(content) = self.current(&slot) {
            return Ok(content);
        }
        // Boxed, so that every sign-on's future does not carry a fetch.
        Box::pin(self.fill(policies, http, &slot)).await;
        self.current(&slot).ok_or_else(|| match &slot.state.read().problem {
            Some(problem) => Unavailable::new(partner, problem),
            None => Unavailable::new(partner, "it is not in the cache"),
        })
    }

    /// A platform's metadata is fetched on use (GAR §4.2.1), and so is an operator's. A
    /// provider's server is never called during a sign-on (GAR §3.1.2).
    async fn fill(&self, policies: &Policies, http: &Http, slot: &Slot) {
        let is_remote = matches!(slot.source.location(), MetadataSource::Url(_));
        if is_remote && matches!(slot.partner, PartnerId::Provider(_)) {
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
        if self.current(slot).is_none()
            && self.renew(policies, http, slot, &Download::new(), FetchReason::Needed).await
        {
            self.announce().await;
        }
    }

    fn slot(&self, policies: &Policies, partner: &PartnerId) -> Result<Arc<Slot>, Unavailable> {
        let source = Source::of(policies, partner)
            .ok_or_else(|| Unavailable::new(partner, "no policy gives it any metadata"))?;
        let find = |slots: &Vec<Arc<Slot>>| slots.iter().find(|it| it.source == source).cloned();
        if let Some(slot) = self.slots.read().get(partner).and_then(find) {
            return Ok(slot);
        }
        let mut all = self.slots.write();
        let slots = all.entry(partner.clone()).or_default();
        Ok(find(slots).unwrap_or_else(|| {
            let slot = Arc::new(Slot::new(partner.clone(), source.clone()));
            slots.push(slot.clone());
            slot
        }))
    }

    pub(super) fn slots(&self, policies: &Policies) -> Vec<Arc<Slot>> {
        policies.partners().filter_map(|partner| self.slot(policies, &partner).ok()).collect()
    }

    /// Drops what earlier policies left behind. A slot dropped in the middle of a reload is
    /// filled again from the store.
    pub(super) fn forget_all_but(&self, policies: &Policies) {
        self.slots.write().retain(|partner, slots| {
            let source = Source::of(policies, partner);
            slots.retain(|slot| Some(&slot.source) == source.as_ref());
            !slots.is_empty()
        });
    }
}

impl Unavailable {
    fn new(partner: &PartnerId, cause: impl ToString) -> Self {
        Self { partner: partner.clone(), cause: cause.to_string() }
    }
}
