//! What all requests share: the stores, the trace, the metadata cache and the counters.

use std::sync::{Arc, OnceLock, atomic::AtomicBool};

use arc_swap::ArcSwap;
use tokio_util::task::TaskTracker;

use super::{
    active_users::ActiveUsers, logout::partner_limits::PartnerLimits, observer::Observer,
    refusal::Refusal, signing_pool::SigningPool, snapshot::Snapshot, stats::Stats,
    trace_limits::TraceLimits,
};
use crate::{
    metadata,
    model::{Clock, Time},
    rules::school_search::SchoolIndex,
    store::{self, Directory, Sessions},
    trace::{Retention, Trace},
};

/// When another server was last checked, and whether it was up.
pub type LatestCheck = tokio::sync::Mutex<Option<(Time, bool)>>;

/// The parts of the broker that last as long as the process.
pub struct Services {
    pub clock: Clock,
    pub sessions: Arc<dyn Sessions>,
    pub directory: Arc<dyn Directory>,
    pub metadata: metadata::Cache,
    pub trace: Trace,
    pub trace_limits: TraceLimits,
    pub stats: Stats,
    /// Only the demo sets it.
    pub observer: OnceLock<Box<dyn Observer>>,
    /// The WAYF's search index, with the revision of the directory that it was built from.
    pub school_index: tokio::sync::Mutex<Option<(u64, Arc<SchoolIndex>)>>,
    /// The state of the discovery service, at its `read_url` and at its `write_url`.
    pub discovery_read: LatestCheck,
    pub discovery_write: LatestCheck,
    pub(super) snapshot: ArcSwap<Snapshot>,
    pub(super) active_users: ActiveUsers,
    pub(super) notice_limits: PartnerLimits,
    pub(super) signing_pool: SigningPool,
    /// Set when some sessions may come from a provider that has left the policies.
    pub(super) must_check_upstreams: AtomicBool,
    /// Work that outlives its request. A graceful stop waits for it.
    pub(super) tasks: TaskTracker,
}

impl Services {
    pub(super) async fn open(snapshot: Snapshot, clock: Clock) -> anyhow::Result<Self> {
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
        Ok(Self {
            metadata: metadata::Cache::new(
                settings,
                directory.clone(),
                sessions.clone(),
                snapshot.keys.revoked().clone(),
                clock.clone(),
            ),
            trace: Trace::open(&data, retention, snapshot.keys.clone(), clock.clone())?,
            trace_limits: TraceLimits::default(),
            stats: Stats::new(clock.now()),
            observer: OnceLock::new(),
            clock,
            sessions,
            directory,
            school_index: tokio::sync::Mutex::default(),
            discovery_read: LatestCheck::default(),
            discovery_write: LatestCheck::default(),
            snapshot: ArcSwap::from_pointee(snapshot),
            active_users: ActiveUsers::default(),
            notice_limits: PartnerLimits::default(),
            signing_pool: SigningPool::start()?,
            must_check_upstreams: AtomicBool::new(true),
            tasks: TaskTracker::new(),
        })
    }

    /// The settings, policies and keys in force now.
    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.load_full()
    }

    /// Fetches every partner's metadata.
    pub async fn load_metadata(&self) {
        let snapshot = self.snapshot();
        self.metadata.load_all(&snapshot.policies, &snapshot.http).await;
    }

    /// Fails, with the cause, when a sign-on would fail.
    pub async fn check_health(&self) -> anyhow::Result<()> {
        tokio::try_join!(self.sessions.ping(), self.directory.ping())?;
        anyhow::ensure!(self.trace.is_healthy(), "the trace cannot be written");
        Ok(())
    }

    /// Saves the counts that are kept in memory, and drops expired records from the session store.
    pub async fn sweep(&self) -> Result<(), Refusal> {
        self.save_counts().await;
        Ok(self.sessions.sweep(self.clock.now()).await?)
    }

    /// Waits for the logout notices under way, then writes everything to disk.
    pub async fn close(&self) -> anyhow::Result<()> {
        self.tasks.close();
        self.tasks.wait().await;
        self.save_counts().await;
        let flushed = self.sessions.flush().await;
        self.trace.close()?;
        Ok(flushed?)
    }

    /// Waits for the logout notices under way.
    #[cfg(test)]
    pub async fn finish_tasks(&self) {
        self.tasks.close();
        self.tasks.wait().await;
        self.tasks.reopen();
    }

    async fn save_counts(&self) {
        self.trace_limits.trace_count(&self.trace);
        let today =
            self.clock.now().with_timezone(&self.snapshot().settings.time_zone).date_naive();
        self.active_users.save(&*self.directory, today).await;
    }
}
