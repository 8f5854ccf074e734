//! Sends logout notices from server to server, and records what became of them (GAR §6.6).

use std::{
    sync::{Arc, atomic::Ordering::SeqCst},
    time::Duration,
};

use http::Method;
use tokio::{task::JoinHandle, time::timeout};

use crate::{
    broker::{
        adapters::FlowContext,
        context::RequestContext,
        observer::Fact,
        partners,
        refusal::{Code, Refusal},
        view::LogoutResult,
    },
    model::{Notice, Participant, PartnerId, Session, Time},
    trace::Kind,
};

const FIRST_RETRY: Duration = Duration::from_secs(10);
const LEASED_AT_ONCE: usize = 512;
/// Starts the id of a notice that is sent from a live session, and so is in no queue.
const EVICTION: &str = "evicted.";

/// A notice that is being sent. Dropping this does not stop it.
pub struct PendingNotice {
    /// The name that the user sees for the participant.
    service: String,
    /// `None` when the notice has failed already.
    confirmed: Option<JoinHandle<bool>>,
}

/// Waits for the partners' answers, but no longer than the user should be kept waiting.
pub async fn wait_for(ctx: &RequestContext, notices: Vec<PendingNotice>) -> LogoutResult {
    let logout = &ctx.settings().logout;
    let deadline = tokio::time::Instant::now() + logout.patience.min(logout.timeout);
    let mut result = LogoutResult::default();
    for PendingNotice { service, confirmed } in notices {
        let answer = match confirmed {
            Some(answer) => tokio::time::timeout_at(deadline, answer).await.ok(),
            None => None,
        };
        result.add(service, matches!(answer, Some(Ok(true))));
    }
    result
}

/// Sends an adapter's HTTP request, and gives the body of the answer if its status is 2xx.
pub async fn post(
    ctx: &RequestContext,
    request: reqwest::RequestBuilder,
) -> Result<Vec<u8>, Refusal> {
    ctx.observe(Fact::NoticePosted(&request));
    // Our own timeout must come before the client's, because it tells a hang from another fault.
    let answer = ctx.snapshot.http.send(request.timeout(2 * ctx.settings().logout.timeout)).await;
    let answer = answer.map_err(|error| Code::PartnerUnavailable.because(error))?;
    ctx.observe(Fact::NoticeAnswered(&answer));
    if answer.status.is_success() {
        Ok(answer.body)
    } else {
        Err(Code::PartnerUnavailable.because(format_args!("it answered {}", answer.status)))
    }
}

/// Posts a form with one field to a platform's `logout_url`.
pub async fn post_form(
    ctx: &RequestContext,
    platform: &PartnerId,
    field: (&str, String),
) -> Result<(), Refusal> {
    let url = ctx.policies().platform(platform.name()).and_then(|it| it.logout_url.as_ref());
    let url = url.ok_or_else(|| Code::PartnerUnavailable.because("it has no logout_url"))?;
    post(ctx, ctx.snapshot.http.request(Method::POST, url).form(&[field])).await.map(drop)
}

/// Sends the notices that a crash, a busy partner, a retry or an abandoned logout left queued.
pub async fn send_due_notices(ctx: &FlowContext) -> Result<(), Refusal> {
    for notice in ctx.sessions().lease_notices(ctx.now, lease(ctx), LEASED_AT_ONCE).await? {
        send(ctx, notice);
    }
    Ok(())
}

/// Logs out the oldest sign-on to a target that has too many. The participant stays in the session
/// until its partner answers, so after a crash the session's own logout still reaches it.
pub(in crate::broker) fn log_out_evicted(
    ctx: &FlowContext,
    session: &Session,
    participant: &Arc<Participant>,
) {
    if let Some(partner) = &participant.partner {
        let notice = session.notice(partner, participant);
        send(ctx, Notice { id: format!("{EVICTION}{}", notice.id), ..notice });
    }
}

/// Logs a session out at these partners alone. The session itself goes on.
pub fn log_out_at(
    ctx: &FlowContext,
    session: &Session,
    partners: &[PartnerId],
) -> Vec<PendingNotice> {
    let notices = session.notices(None).into_iter().filter(|it| partners.contains(&it.partner));
    notices.map(|it| send(ctx, Notice { id: format!("{EVICTION}{}", it.id), ..it })).collect()
}

/// Starts sending a notice in the background.
pub(super) fn send(ctx: &FlowContext, notice: Notice) -> PendingNotice {
    let service =
        service_name(ctx, &notice.partner, notice.participants.iter().map(|it| &*it.target));
    let mut job = ctx.for_new_job();
    job.id.clone_from(&ctx.id);
    let confirmed = ctx.services.tasks.spawn(async move {
        deliver(&job, notice).await.inspect_err(|refusal| job.log(refusal)).unwrap_or(false)
    });
    PendingNotice { service, confirmed: Some(confirmed) }
}

/// The sign-ons that failed to confirm a notice before this logout, to be reported with the others.
pub(super) fn failed_earlier(
    ctx: &RequestContext,
    session: &Session,
    initiator: Option<&PartnerId>,
) -> Vec<PendingNotice> {
    let others = session.unconfirmed.iter().filter(|it| Some(&it.partner) != initiator);
    let names = others.map(|it| service_name(ctx, &it.partner, [&*it.target]));
    names.map(|service| PendingNotice { service, confirmed: None }).collect()
}

/// The time until which only this node may send a notice. It allows one timeout to wait for the
/// partner's limit, and another for the answer.
pub(super) fn lease(ctx: &RequestContext) -> Time {
    ctx.now + 2 * ctx.settings().logout.timeout + Duration::from_secs(2)
}

/// Takes a notice off the queue, and records whether the partner confirmed it.
pub(super) async fn settle(
    ctx: &RequestContext,
    notice: &Notice,
    result: Result<(), &str>,
) -> Result<(), Refusal> {
    let record = |session: &mut Session| session.record_notice(notice, result.is_ok());
    ctx.sessions().update(&notice.session, &record).await?;
    if notice.id.starts_with(EVICTION) || ctx.sessions().settle_notice(&notice.id).await? {
        let event = ctx.event(Kind::LogoutNotice).user(&notice.person).partner(&notice.partner);
        ctx.trace_anyway(match result {
            Ok(()) => event,
            Err(cause) => event.failed(format_args!("not reached: {cause}")),
        });
    }
    Ok(())
}

/// Sends a notice once, and says whether the partner confirmed it.
async fn deliver(ctx: &FlowContext, mut notice: Notice) -> Result<bool, Refusal> {
    let (limit, patience) =
        (ctx.services.notice_limits.of(&notice.partner), ctx.settings().logout.timeout);
    let silent = || Code::PartnerUnavailable.because("it did not answer in time");
    let result = match timeout(patience, limit.permits.acquire()).await {
        Ok(_permit) => {
            let sending = async { ctx.logout_sender(&notice)?.send_notice(ctx, &notice).await };
            let sent = timeout(patience, sending).await;
            limit.hanging.store(sent.is_err(), SeqCst);
            sent.unwrap_or_else(|_| Err(silent()))
        }
        // Notices would pile up without end if they waited for a partner that hangs.
        Err(_) if limit.hanging.load(SeqCst) => Err(silent()),
        // The partner is only busy. The notice comes up again when its lease runs out.
        Err(_) => return Ok(false),
    };
    ctx.observe(Fact::NoticeEnded(&notice.partner, result.as_ref().err()));
    let Err(refusal) = result else { return settle(ctx, &notice, Ok(())).await.map(|()| true) };
    tracing::info!(request_id = ctx.id, partner = %notice.partner, cause = refusal.cause, "logout not confirmed");

    let retries = ctx.policies().terms(&notice.partner).map_or(0, |terms| terms.logout_retries);
    if notice.failures < retries {
        let due = ctx.now + FIRST_RETRY * (1 << notice.failures.min(8));
        notice.failures += 1;
        ctx.sessions().postpone_notice(&notice, due).await?;
    } else {
        settle(ctx, &notice, Err(&refusal.cause)).await?;
    }
    Ok(false)
}

/// Users know a resource by its title, and not by the name of its platform.
fn service_name<'a>(
    ctx: &RequestContext,
    partner: &PartnerId,
    targets: impl IntoIterator<Item = &'a str>,
) -> String {
    let resources = targets.into_iter().filter_map(|target| ctx.policies().resource(target));
    let mut titles: Vec<_> = resources.map(|resource| resource.title.as_str()).collect();
    titles.sort_unstable();
    titles.dedup();
    if titles.is_empty() { partners::display_name(ctx, partner) } else { titles.join(", ") }
}
