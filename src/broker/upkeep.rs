//! What the broker does with no request arriving.

use std::{sync::Arc, time::Duration};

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

    pub async fn sweep(&self) -> Result<(), Refusal> {
        self.save_counts().await;
        Ok(self.sessions.sweep(self.clock.now()).await?)
    }

    async fn refresh_metadata(&self) -> Result<(), Refusal> {
        let snapshot = self.snapshot();
        self.metadata.tick(&snapshot.policies, &snapshot.http).await;
        Ok(())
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
