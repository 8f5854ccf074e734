//! Gives the rest of the appliance its partners' metadata. What is missing is left to `renewal`.

use std::{sync::Arc, time::Duration};

use super::{
    Content, Http, OidcProvider, Outcome, Owner, SamlPartner, Status,
    renewal::Renewal,
    renewal_state::{FetchReason, Progress},
    slot::Slot,
    slots::Slots,
    upkeep,
};
use crate::{
    config::{Policies, Settings},
    model::{Clock, PartnerId},
    pki::Revoked,
    store::{Directory, Sessions},
};

/// Limits fetches of a provider's keys, because anyone can send a token with an unknown key.
const KEY_REFETCH_INTERVAL: Duration = Duration::from_secs(2);

const NO_METADATA: &str = "no policy gives it any metadata";

/// The cache of partners' metadata. It survives reloads, so its methods take the current policies
/// and HTTP client.
pub struct Cache {
    slots: Slots,
    renewal: Renewal,
    progress: tokio::sync::Mutex<Progress>,
    clock: Clock,
}

/// The error when a partner has no usable metadata.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the metadata of {owner} is unavailable: {cause}")]
pub struct Unavailable {
    pub owner: Owner,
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
            slots: Slots::default(),
            renewal: Renewal {
                settings: settings.clone(),
                directory,
                sessions,
                clock: clock.clone(),
                revoked: revoked.into(),
                outbox: <_>::default(),
                downloads_for_keys: <_>::default(),
            },
            progress: Progress::starting(clock.now()).into(),
            clock,
        }
    }

    /// Replaces our revocations. They apply at once, also to the copies already in the cache.
    pub fn set_revoked(&self, revoked: Arc<Revoked>) {
        self.renewal.revoked.store(revoked);
    }

    /// Fetches all metadata at start-up or on reload, and uses the last good copy when a fetch
    /// fails.
    pub async fn load_all(&self, policies: &Policies, http: &Http) {
        self.renewal.renew_all(policies, http, self.slots.all(policies), FetchReason::Needed).await;
    }

    /// Does the fetches and sends the mail that are due. Call it every few seconds from its own
    /// task, because it waits for both.
    pub async fn tick(&self, policies: &Policies, http: &Http) {
        let Ok(mut progress) = self.progress.try_lock() else { return };
        self.slots.forget_all_but(policies);
        upkeep::run(&self.renewal, policies, http, self.slots.all(policies), &mut progress).await;
    }

    /// Returns the checked metadata of a SAML partner, or of a platform's further SP.
    pub async fn saml(
        &self,
        policies: &Policies,
        http: &Http,
        owner: impl Into<Owner>,
    ) -> Result<Arc<SamlPartner>, Unavailable> {
        let owner: Owner = owner.into();
        match self.content(policies, http, owner.clone()).await? {
            Content::Saml(found) => match found.distrust() {
                Some(cause) => Err(Unavailable::new(owner, cause)),
                None => Ok(found),
            },
            Content::Oidc(_) => Err(Unavailable::new(owner, "it does not speak SAML")),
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

    /// Fetches a provider's keys again, after a token that none of them verifies. A failure keeps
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
        let timeout = self.renewal.settings.metadata.timeout;
        // Boxed, so that every sign-on's future does not carry a fetch.
        let fetched =
            Box::pin(slot.source.fetch_keys(&provider.configuration, http, timeout)).await;
        // Set the time again, or each caller that waited behind a slow answer would fetch in turn.
        slot.state.write().keys_asked_at = Some(self.clock.now());
        let fetched = fetched
            .map(|provider| Content::Oidc(provider.into()))
            .and_then(|it| super::renewal::check_keys(policies, &partner, &it).map(|()| it));
        slot.amend(fetched.map_err(|problem| Unavailable::new(&partner, problem))?);
        // Read back, so that our revocations apply to the new keys.
        match self.current(&slot) {
            Some(Content::Oidc(provider)) => Ok(provider),
            _ => Ok(known),
        }
    }

    /// Fetches a SAML partner's metadata again from its URL, after a signature by an unknown key.
    /// A failure keeps the known copy.
    pub async fn refetch_saml(
        &self,
        policies: &Policies,
        http: &Http,
        owner: Owner,
    ) -> Result<Arc<SamlPartner>, Unavailable> {
        let slot = self.slot(policies, owner.clone())?;
        self.renewal.look_for_new_keys(policies, http, &slot).await;
        self.saml(policies, http, owner).await
    }

    /// Fetches one partner's metadata now, or everyone's, and mails about each failure.
    pub async fn refresh(
        &self,
        policies: &Policies,
        http: &Http,
        partner: Option<&PartnerId>,
    ) -> Vec<Outcome> {
        let slots = partner
            .map_or_else(|| self.slots.all(policies), |it| self.slots.of_partner(policies, it));
        if let Some(partner) = partner.filter(|_| slots.is_empty()) {
            let (partner, error) = (partner.to_string(), Some(NO_METADATA.into()));
            return vec![Outcome { partner, sp: None, error, usable_until: None }];
        }
        self.renewal.renew_all(policies, http, slots.clone(), FetchReason::Ordered).await;
        self.renewal.send_mail().await;
        slots.iter().map(|slot| slot.status(&self.revoked(), self.clock.now()).into()).collect()
    }

    /// Returns the status of each partner that has metadata, and of each further SP.
    pub fn statuses(&self, policies: &Policies) -> Vec<Status> {
        self.slots
            .all(policies)
            .iter()
            .map(|slot| slot.status(&self.revoked(), self.clock.now()))
            .collect()
    }

    fn revoked(&self) -> Arc<Revoked> {
        self.renewal.revoked.load_full()
    }

    fn current(&self, slot: &Slot) -> Option<Content> {
        slot.content(&self.renewal.revoked.load(), self.clock.now())
    }

    async fn content(
        &self,
        policies: &Policies,
        http: &Http,
        owner: impl Into<Owner>,
    ) -> Result<Content, Unavailable> {
        let slot = self.slot(policies, owner)?;
        if let Some(content) = self.current(&slot) {
            return Ok(content);
        }
        // Boxed, so that every sign-on's future does not carry a fetch.
        Box::pin(self.renewal.fill(policies, http, &slot)).await;
        self.current(&slot).ok_or_else(|| match &slot.state.read().problem {
            Some(problem) => Unavailable::new(slot.owner.clone(), problem),
            None => Unavailable::new(slot.owner.clone(), "it is not in the cache"),
        })
    }

    fn slot(&self, policies: &Policies, owner: impl Into<Owner>) -> Result<Arc<Slot>, Unavailable> {
        let owner = owner.into();
        let slot = self.slots.get(policies, &owner);
        slot.ok_or_else(|| Unavailable::new(owner, NO_METADATA))
    }
}

impl Unavailable {
    fn new(owner: impl Into<Owner>, cause: impl ToString) -> Self {
        Self { owner: owner.into(), cause: cause.to_string() }
    }
}
