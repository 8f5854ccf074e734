//! A running broker: the shared services, joined to the protocol adapters.

use std::{
    ops::Deref,
    sync::{Arc, atomic::Ordering::SeqCst},
};

use super::{
    adapters::{Adapters, FlowContext},
    context::{Channel, RequestContext},
    cookies::CookieJar,
    partners,
    services::Services,
    snapshot::Snapshot,
    upkeep,
};
use crate::model::Clock;

/// Makes the context of each request, and applies reloads.
pub struct Broker {
    services: Arc<Services>,
    adapters: &'static dyn Adapters,
}

impl Broker {
    /// Opens the stores and the trace. It fetches no metadata: see [`Services::load_metadata`].
    pub async fn open(
        snapshot: Snapshot,
        clock: Clock,
        adapters: &'static dyn Adapters,
    ) -> anyhow::Result<Arc<Self>> {
        Ok(Arc::new(Self { services: Arc::new(Services::open(snapshot, clock).await?), adapters }))
    }

    /// The context of an HTTP request.
    pub fn context(&self, channel: Channel, cookies: CookieJar) -> FlowContext {
        FlowContext::new(RequestContext::new(&self.services, channel, cookies), self.adapters)
    }

    /// The context of a command or a background job, which has no browser.
    pub fn background_context(&self) -> FlowContext {
        self.context(Channel::Public, CookieJar::default())
    }

    /// Puts new policies and keys in force, after fetching the metadata of new partners.
    pub async fn replace(&self, snapshot: Snapshot) {
        // A revocation must not wait for slow partners' metadata.
        self.metadata.set_revoked(snapshot.keys.revoked().clone());
        self.metadata.load_all(&snapshot.policies, &snapshot.http).await;
        self.trace.set_keys(snapshot.keys.clone());
        let snapshot = Arc::new(snapshot);
        let former = self.snapshot.swap(snapshot.clone());
        if partners::withdraws_an_upstream(&former.policies, &snapshot.policies) {
            self.must_check_upstreams.store(true, SeqCst);
            if let Err(refusal) = upkeep::end_untrusted_sessions(&self.background_context()).await {
                tracing::warn!(
                    cause = refusal.cause,
                    "a removed provider's sessions will end later"
                );
            }
        }
    }
}

impl Deref for Broker {
    type Target = Services;

    fn deref(&self) -> &Services {
        &self.services
    }
}
