//! The broker, with what only its listeners need: pages and TLS.

use std::sync::Arc;

use arc_swap::ArcSwap;
use rustls::ServerConfig;
use tokio_util::sync::CancellationToken;

use super::{adapters::AllAdapters, pages::Pages};
use crate::{
    broker::{Broker, snapshot::Snapshot},
    config::Settings,
    model::Clock,
    pki::ClientVerifier,
    rate_limit::{RateLimiter, Subscriber},
};

/// One Portique: its broker, its pages and its TLS settings.
pub struct Appliance {
    pub broker: Arc<Broker>,
    pub(super) listener_config: ArcSwap<ListenerConfig>,
    pub(super) request_rate: RateLimiter<Subscriber>,
    /// Set once partners' metadata has been tried.
    pub(super) ready: CancellationToken,
    reloading: tokio::sync::Mutex<()>,
}

/// What the listeners need. A reload replaces it, along with the broker's snapshot.
pub(super) struct ListenerConfig {
    pub pages: Pages,
    pub public_tls: Option<Arc<ServerConfig>>,
    pub backchannel_tls: Arc<ServerConfig>,
    pub gate: Arc<ClientVerifier>,
}

impl Appliance {
    /// Reads the policies and opens the stores. It does not listen yet.
    pub async fn open(settings: Settings, clock: Clock) -> anyhow::Result<Arc<Self>> {
        let (snapshot, listener_config) = load(Arc::new(settings)).await?;
        Ok(Arc::new(Self {
            broker: Broker::open(snapshot, clock, &AllAdapters).await?,
            listener_config: ArcSwap::from_pointee(listener_config),
            request_rate: RateLimiter::per(1),
            ready: CancellationToken::new(),
            reloading: tokio::sync::Mutex::default(),
        }))
    }

    /// Reads policies, certificates and page overrides again. On any fault the old ones stay.
    pub async fn reload(&self) -> anyhow::Result<()> {
        let _one_at_a_time = self.reloading.lock().await;
        let loaded = load(self.broker.snapshot().settings.clone()).await;
        let (snapshot, listener_config) = loaded.inspect_err(|error| {
            tracing::error!("reload refused, the old policies and certificates stay: {error:#}");
        })?;
        // A revocation must not wait for slow partners' metadata.
        self.listener_config.store(Arc::new(listener_config));
        self.broker.replace(snapshot).await;
        tracing::info!("policies and certificates reloaded");
        Ok(())
    }
}

async fn load(settings: Arc<Settings>) -> anyhow::Result<(Snapshot, ListenerConfig)> {
    tokio::task::spawn_blocking(move || {
        let snapshot = Snapshot::load(settings)?;
        ListenerConfig::load(&snapshot).map(|listener_config| (snapshot, listener_config))
    })
    .await?
}

impl ListenerConfig {
    fn load(Snapshot { settings, policies, keys, .. }: &Snapshot) -> anyhow::Result<Self> {
        let terms = policies.partners().filter_map(|partner| policies.terms(&partner));
        let gate = keys.client_verifier(terms.flat_map(|terms| terms.client_certificates.clone()));
        Ok(Self {
            pages: Pages::load(
                &settings.dir,
                &settings.name,
                settings.profile,
                settings.time_zone,
            )?,
            public_tls: settings.tls.then(|| keys.public_tls()).transpose()?.map(Arc::new),
            backchannel_tls: Arc::new(keys.backchannel_tls(gate.clone())?),
            gate,
        })
    }
}
