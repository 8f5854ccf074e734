//! The jobs that run in the background, with no request.

use std::{sync::atomic::Ordering::SeqCst, time::Duration};

use futures_util::future::try_join_all;
use tokio::time::MissedTickBehavior;

use super::{
    adapters::FlowContext,
    context::RequestContext,
    logout::{
        back_channel,
        ending::{self, Trigger},
    },
    partners,
    refusal::Refusal,
};

/// How many sessions are ended together. They share one write to disk.
const BATCH: usize = 256;

/// Runs the jobs until it is dropped. They run side by side, so a slow partner delays no logout.
/// Each run has a new context, so that the policies and keys from before a reload are freed.
pub async fn run(new_context: impl Fn() -> FlowContext) {
    let ctx = &new_context;
    tokio::join!(
        every(1, "end expired sessions", || async { end_expired_sessions(&ctx()).await }),
        every(1, "send logout notices", || async { back_channel::send_due_notices(&ctx()).await }),
        every(5, "end removed providers' sessions", || async {
            end_untrusted_sessions(&ctx()).await
        }),
        every(5, "sweep", || async { ctx().services.sweep().await }),
        every(5, "refresh metadata", || async { refresh_metadata(&ctx()).await }),
    );
}

/// Runs once the jobs that end sessions and send notices.
#[cfg(test)]
pub async fn run_logout_jobs(ctx: &FlowContext) -> Result<(), Refusal> {
    end_expired_sessions(ctx).await?;
    back_channel::send_due_notices(ctx).await
}

/// Ends the sessions whose provider has left the policies. It reads every session, so it runs
/// only at start-up and after a reload that calls for it.
pub(super) async fn end_untrusted_sessions(ctx: &FlowContext) -> Result<(), Refusal> {
    let must_check = &ctx.services.must_check_upstreams;
    if !must_check.swap(false, SeqCst) {
        return Ok(());
    }
    let scan = async {
        let mut next = Some(0);
        while let Some(cursor) = next {
            let mut sessions;
            (sessions, next) = ctx.sessions().scan(cursor).await?;
            let ctx = &ctx.for_new_job();
            sessions.retain(|it| it.ended.is_none() && !partners::trusts(ctx, &it.identity));
            for batch in sessions.chunks(BATCH) {
                let end = |id| ending::without_browser(ctx, id, Trigger::UpstreamRemoved);
                try_join_all(batch.iter().map(|session| end(&session.id))).await?;
            }
        }
        Ok(())
    };
    scan.await.inspect_err(|_| must_check.store(true, SeqCst))
}

async fn end_expired_sessions(ctx: &FlowContext) -> Result<(), Refusal> {
    loop {
        let ctx = &ctx.for_new_job();
        let expired = ctx.sessions().expired(ctx.now, BATCH).await?;
        try_join_all(expired.iter().map(|id| ending::without_browser(ctx, id, Trigger::Expiry)))
            .await?;
        if expired.len() < BATCH {
            return Ok(());
        }
    }
}

async fn refresh_metadata(ctx: &RequestContext) -> Result<(), Refusal> {
    ctx.services.metadata.tick(ctx.policies(), &ctx.snapshot.http).await;
    Ok(())
}

/// Repeats a job, and logs only its first failure and its recovery.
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
