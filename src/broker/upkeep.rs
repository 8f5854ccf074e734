//! What the broker does with no request arriving.

use std::{
    sync::{Arc, atomic::Ordering::SeqCst},
    time::Duration,
};

use futures_util::future::try_join_all;
use tokio::time::MissedTickBehavior;

use super::{Broker, logout::Trigger, refusal::Refusal};

/// Sessions ended together share one flush.
const BATCH: usize = 256;

impl Broker {
    /// Runs until it is dropped. The jobs are apart so that a slow partner delays no logout.
    pub async fn upkeep(self: &Arc<Self>) {
        tokio::join!(
            every(1, "end expired sessions", || self.end_expired()),
            every(1, "send logout notices", || self.send_due_notices()),
            every(5, "end removed providers' sessions", || self
                .end_sessions_of_removed_upstreams()),
            every(5, "sweep", || self.sweep()),
            every(5, "refresh metadata", || self.refresh_metadata()),
        );
    }

    async fn end_expired(self: &Arc<Self>) -> Result<(), Refusal> {
        loop {
            let errand = self.errand();
            let expired = self.sessions.expired(errand.now, BATCH).await?;
            try_join_all(expired.iter().map(|id| errand.end_unattended(id, Trigger::Expiry)))
                .await?;
            if expired.len() < BATCH {
                return Ok(());
            }
        }
    }

    /// Reads every session, so it runs only at start-up and after a reload that calls for it.
    pub(super) async fn end_sessions_of_removed_upstreams(self: &Arc<Self>) -> Result<(), Refusal> {
        if !self.must_check_upstreams.swap(false, SeqCst) {
            return Ok(());
        }
        let scan = async {
            let mut next = Some(0);
            while let Some(cursor) = next {
                let mut sessions;
                (sessions, next) = self.sessions.scan(cursor).await?;
                let errand = self.errand();
                sessions.retain(|it| it.ended.is_none() && !errand.trusts(&it.identity));
                for batch in sessions.chunks(BATCH) {
                    let end = |id| errand.end_unattended(id, Trigger::UpstreamRemoved);
                    try_join_all(batch.iter().map(|session| end(&session.id))).await?;
                }
            }
            Ok(())
        };
        scan.await.inspect_err(|_| self.must_check_upstreams.store(true, SeqCst))
    }

    pub async fn sweep(&self) -> Result<(), Refusal> {
        self.anonymous_refusals.trace_count(&self.trace);
        self.save_counts().await;
        Ok(self.sessions.sweep(self.clock.now()).await?)
    }

    async fn refresh_metadata(&self) -> Result<(), Refusal> {
        let snapshot = self.snapshot();
        self.metadata.tick(&snapshot.policies, &snapshot.http).await;
        Ok(())
    }
}

#[cfg(test)]
impl Broker {
    /// Runs once the jobs that end sessions and send notices.
    pub async fn run_logout_jobs(self: &Arc<Self>) -> Result<(), Refusal> {
        self.end_expired().await?;
        self.send_due_notices().await
    }

    /// Waits for the notices under way.
    pub async fn finish_tasks(&self) {
        self.tasks.close();
        self.tasks.wait().await;
        self.tasks.reopen();
    }
}

async fn every<F>(seconds: u64, job: &'static str, run: impl Fn() -> F)
where
    F: Future<Output = Result<(), Refusal>>,
{
    let mut ticks = tokio::time::interval(Duration::from_secs(seconds));
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut failing = false;
    loop {
        ticks.tick().await;
        let failure = run().await.err();
        match &failure {
            Some(refusal) if !failing => tracing::error!(job, cause = refusal.cause, "job failed"),
            None if failing => tracing::info!(job, "job works again"),
            _ => {}
        }
        failing = failure.is_some();
    }
}
