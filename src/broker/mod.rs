//! Sign-on and logout, whatever the protocols at their two ends.
//!
//! A [`Broker`] holds what lasts. Each request is a [`Visit`], and every flow is a method of it:
//! `downstream` reads a partner's request into a neutral one and issues the answer, `upstream`
//! obtains an identity, and `sign_on` is the part in the middle that exists once.

mod access;
mod anonymous_refusals;
mod attempt;
mod cookies;
mod cores;
mod counter;
mod discovery;
pub mod downstream;
pub mod explain;
mod issue;
mod keepalive;
pub mod logout;
mod opaque;
mod publication;
mod records;
pub mod refusal;
mod release;
mod request;
mod resource_choice;
mod saml;
mod session;
mod sign_on;
pub mod stats;
mod upkeep;
mod upstream;
pub mod view;
mod visit;
mod wayf;

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::SeqCst},
};

use arc_swap::ArcSwap;
use tokio_util::task::TaskTracker;

pub use self::{
    saml::Role,
    visit::{Channel, Outcome, Step, Visit},
};
use crate::{
    config::{Policies, Settings},
    metadata,
    model::Clock,
    pki::{KeyPair, Keys},
    store::{self, Directory, Sessions},
    trace::{Retention, Trace},
};

pub struct Broker {
    pub clock: Clock,
    pub sessions: Arc<dyn Sessions>,
    pub directory: Arc<dyn Directory>,
    pub metadata: metadata::Cache,
    pub trace: Trace,
    pub stats: stats::Stats,
    snapshot: ArcSwap<Snapshot>,
    counter: counter::Counter,
    schools: wayf::Schools,
    courier: logout::Courier,
    faulty_vis: upstream::FaultyVis,
    anonymous_refusals: anonymous_refusals::AnonymousRefusals,
    /// Set when some sessions may come from a provider that has left the policies.
    must_check_upstreams: AtomicBool,
    cores: cores::Cores,
    /// Work that outlives its request, and that a graceful stop waits for.
    tasks: TaskTracker,
}

/// All that a reload replaces, at once. A visit keeps the one it started with.
pub struct Snapshot {
    pub settings: Arc<Settings>,
    pub policies: Policies,
    pub keys: Arc<Keys>,
    pub http: metadata::Http,
    aggregate: publication::Aggregate,
}

impl Snapshot {
    pub fn load(settings: Arc<Settings>) -> anyhow::Result<Self> {
        let policies = Policies::load(&settings)?;
        let keys = Arc::new(Keys::load(&settings.certs_dir())?);
        let http = metadata::Http::for_partners(&keys, &policies)?;
        Ok(Self { settings, policies, keys, http, aggregate: publication::Aggregate::default() })
    }

    fn decryption_keys(&self) -> Vec<&KeyPair> {
        self.keys.decrypting().iter().map(|key| &**key).collect()
    }
}

impl Broker {
    /// Opens the stores and the trace. Partners' metadata is left to [`Self::load_metadata`].
    pub async fn open(snapshot: Snapshot, clock: Clock) -> anyhow::Result<Arc<Self>> {
        let settings = &snapshot.settings;
        let (data, stores) = (settings.data_dir(), &settings.store);
        let redis = stores.sessions.as_ref().map(|url| url.reveal());
        let postgres = stores.directory.as_ref().map(|url| url.reveal());
        let authority = stores.authority.as_deref();
        let sessions =
            store::sessions::open(&data, redis, authority, settings.limits.pending_logins).await?;
        let directory = store::directory::open(&data, postgres, authority).await?;
        let retention = Retention {
            keep: settings.trace.retention,
            max_file_bytes: settings.trace.max_file_bytes,
        };
        Ok(Arc::new(Self {
            metadata: metadata::Cache::new(
                settings,
                directory.clone(),
                sessions.clone(),
                snapshot.keys.revoked().clone(),
                clock.clone(),
            ),
            trace: Trace::open(&data, retention, snapshot.keys.clone(), clock.clone())?,
            stats: stats::Stats::new(clock.now()),
            clock,
            sessions,
            directory,
            snapshot: ArcSwap::from_pointee(snapshot),
            counter: counter::Counter::default(),
            schools: wayf::Schools::default(),
            courier: logout::Courier::default(),
            faulty_vis: upstream::FaultyVis::default(),
            anonymous_refusals: anonymous_refusals::AnonymousRefusals::default(),
            must_check_upstreams: AtomicBool::new(true),
            cores: cores::Cores::start()?,
            tasks: TaskTracker::new(),
        }))
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.load_full()
    }

    pub async fn load_metadata(&self) {
        let snapshot = self.snapshot();
        self.metadata.load_all(&snapshot.policies, &snapshot.http).await;
    }

    /// New partners' metadata is fetched before their policies come into force.
    pub async fn replace(self: &Arc<Self>, snapshot: Snapshot) {
        self.metadata.set_revoked(snapshot.keys.revoked().clone());
        self.metadata.load_all(&snapshot.policies, &snapshot.http).await;
        self.trace.set_keys(snapshot.keys.clone());
        let snapshot = Arc::new(snapshot);
        let former = self.snapshot.swap(snapshot.clone());
        if session::withdraws_an_upstream(&former.policies, &snapshot.policies) {
            self.must_check_upstreams.store(true, SeqCst);
            if let Err(refusal) = self.end_sessions_of_removed_upstreams().await {
                tracing::warn!(
                    cause = refusal.cause,
                    "a removed provider's sessions will end later"
                );
            }
        }
    }

    /// Fails, with the cause, when a sign-on would.
    pub async fn check_health(&self) -> anyhow::Result<()> {
        tokio::try_join!(self.sessions.ping(), self.directory.ping())?;
        anyhow::ensure!(self.trace.is_healthy(), "the trace cannot be written");
        Ok(())
    }

    /// Waits for the notices under way, then makes everything durable.
    pub async fn close(&self) -> anyhow::Result<()> {
        self.tasks.close();
        self.tasks.wait().await;
        self.save_counts().await;
        self.anonymous_refusals.trace_count(&self.trace);
        let flushed = self.sessions.flush().await;
        self.trace.close()?;
        Ok(flushed?)
    }
}
