//! The part of a logout that the browser carries: to each member, and then back to where it began.

use super::{
    back_channel,
    ending::EndedSession,
    plan,
    progress::{
        Finish, FrontChannelLogout, LIFETIME, LogoutStep, Propagation, Recipient, SentRequest,
    },
};
use crate::{
    broker::{
        adapters::FlowContext,
        context::RequestContext,
        cookies::Cookie,
        operator_choice, partners, paths, records,
        refusal::{Code, Refusal},
        session,
        view::{Choice, LogoutResult, Outcome, Step, View},
    },
    model::OpenSessions,
    pki::random,
    protocol::params::{self, Params},
};

/// Browsers give up after 20 redirects, and each step takes two or more. A page resets the count.
const STEPS_BETWEEN_PAGES: usize = 4;

/// Tells the participants of sessions that have just ended, and sends the browser on its way.
pub async fn start(
    ctx: &FlowContext,
    ended: Vec<EndedSession>,
    propagation: Propagation,
    finish: Finish,
) -> Outcome {
    let mut logout = plan::notify_and_list_steps(ctx, &ended, propagation, finish).await?;
    logout.result.choice_url = operator_choice::link(ctx);
    operator_choice::note_logout(ctx);
    if session::of_browser(ctx).await?.is_none() {
        ctx.clear_cookie(Cookie::Application);
    }
    let forget = ctx.settings().logout.forget_operator;
    let discovery_service =
        if forget { ctx.adapters.change_common_cookie(ctx, false).await } else { None };
    if logout.steps.is_empty() && discovery_service.is_none() {
        return conclude(ctx, logout).await;
    }
    let handle = random::token();
    records::put(ctx, &handle, &logout, LIFETIME).await?;
    ctx.set_cookie(Cookie::Logout, &handle);
    match discovery_service {
        Some(service) => Ok(Step::Redirect(params::with_params(
            &service,
            &[("return", &continue_url(ctx, &handle))],
        ))),
        None => advance(ctx, &handle, true).await,
    }
}

/// Goes on with a logout after one of our own pages.
pub async fn continue_after_page(ctx: &FlowContext, params: &Params) -> Outcome {
    advance(ctx, params.get("tour").unwrap_or_default(), true).await
}

/// Finds the request that a partner is answering, by the handle that it sends back.
pub async fn awaited_request(ctx: &RequestContext, handle: &str) -> Result<SentRequest, Refusal> {
    let sent = records::peek::<SentRequest>(ctx, handle).await?.filter(|it| it.confirmed.is_none());
    sent.ok_or_else(|| Code::InvalidMessage.because("no logout is waiting for this answer"))
}

/// Records a partner's answer, and sends the browser to the next partner.
pub async fn record_answer(
    ctx: &FlowContext,
    handle: &str,
    mut sent: SentRequest,
    confirmed: bool,
) -> Outcome {
    sent.confirmed = Some(confirmed);
    records::put(ctx, handle, &sent, LIFETIME).await?;
    let logout = find(ctx, &sent.logout).await?;
    let step = logout.steps.iter().find(|step| step.handle == handle);
    if let Some(LogoutStep { recipient: Recipient::Member(notice), .. }) = step {
        back_channel::settle(
            ctx,
            notice,
            if confirmed { Ok(()) } else { Err("it did not confirm") },
        )
        .await?;
    }
    if sent.framed {
        Ok(Step::Show(View::LogoutFrameDone))
    } else {
        advance(ctx, &sent.logout, false).await
    }
}

/// Goes on with the logout that this browser left unfinished, if there is one.
pub(super) async fn resume(ctx: &FlowContext) -> Result<Option<Step>, Refusal> {
    for handle in ctx.cookie_values(Cookie::Logout) {
        if records::peek::<FrontChannelLogout>(ctx, handle).await?.is_some() {
            return advance(ctx, handle, true).await.map(Some);
        }
    }
    Ok(None)
}

/// Goes to the first partner that has not been asked yet. `after_page` says that the browser's
/// count of redirects starts here.
async fn advance(ctx: &FlowContext, handle: &str, after_page: bool) -> Outcome {
    let (logout, mut frames) = (find(ctx, handle).await?, Vec::new());
    for (position, step) in logout.steps.iter().enumerate() {
        let framed =
            ctx.settings().logout.parallel && matches!(step.recipient, Recipient::Member(_));
        let was_asked = records::peek::<SentRequest>(ctx, &step.handle).await?.is_some();
        if was_asked || (!framed && !frames.is_empty()) {
            continue;
        }
        if !after_page && position % STEPS_BETWEEN_PAGES == 0 {
            return Ok(Step::Show(View::LogoutPause { next: continue_url(ctx, handle) }));
        }
        match send_request(ctx, handle, step, framed).await? {
            Some(url) if framed => frames
                .push(Choice { value: url, name: partners::display_name(ctx, step.partner()) }),
            Some(url) => return Ok(Step::Redirect(url)),
            None => {}
        }
    }
    if frames.is_empty() {
        return conclude(ctx, logout).await;
    }
    // Without JavaScript the frames start to load only after a second.
    let seconds = ctx.settings().logout.timeout.as_secs().max(3);
    Ok(Step::Show(View::LogoutFrames { frames, next: continue_url(ctx, handle), seconds }))
}

/// Gives the address that asks a partner to log out. If none can be made, the partner is recorded
/// as unconfirmed.
async fn send_request(
    ctx: &FlowContext,
    logout: &str,
    step: &LogoutStep,
    framed: bool,
) -> Result<Option<String>, Refusal> {
    let redirect = async {
        match &step.recipient {
            Recipient::Member(notice) => {
                ctx.logout_sender(notice)?.logout_redirect(ctx, notice, &step.handle).await
            }
            Recipient::Upstream(upstream, earlier) => {
                ctx.connector(&upstream.partner)?
                    .logout_redirect(ctx, upstream, earlier, Some(&step.handle))
                    .await
            }
        }
    };
    let redirect = redirect.await.inspect_err(|refusal| ctx.log(refusal)).ok();
    let (url, request_id) = redirect.map(|it| (it.url, it.request_id)).unzip();
    let sent = SentRequest {
        logout: logout.to_owned(),
        partner: step.partner().clone(),
        request_id: request_id.flatten(),
        framed,
        confirmed: url.is_none().then_some(false),
        open: OpenSessions::default(),
    };
    records::put(ctx, &step.handle, &sent, LIFETIME).await?;
    Ok(url)
}

/// Adds up the partners' answers, and shows the result or passes it on.
async fn conclude(ctx: &FlowContext, logout: FrontChannelLogout) -> Outcome {
    let FrontChannelLogout { steps, mut result, finish, mut must_show, sessions } = logout;
    for step in &steps {
        let sent = records::peek::<SentRequest>(ctx, &step.handle).await?;
        let confirmed = sent.as_ref().and_then(|sent| sent.confirmed) == Some(true);
        result.add(partners::display_name(ctx, step.partner()), confirmed);
        let OpenSessions { services, providers } = sent.map(|it| it.open).unwrap_or_default();
        services.into_iter().for_each(|service| result.add(service, false));
        providers.iter().for_each(|provider| result.add_open_provider(provider));
        must_show |= !providers.is_empty();
        if let (Recipient::Member(notice), false) = (&step.recipient, confirmed) {
            back_channel::settle(ctx, notice, Err("it did not answer")).await?;
        }
    }
    // The user is about to learn the result, so the ended records are no longer needed.
    for id in &sessions {
        ctx.sessions().end(id, &|_| (Vec::new(), None), ctx.now).await?;
    }
    ctx.clear_cookie(Cookie::Logout);
    if !matches!(finish, Finish::Answer(_)) || !sessions.is_empty() {
        ctx.clear_cookie(Cookie::Ended);
    }
    let complete = result.unconfirmed.is_empty() && !must_show;
    let upstream_closed = result.still_open_at.is_none() && !result.no_session;
    match finish {
        Finish::Provider { url } => Ok(Step::Redirect(url)),
        Finish::Page { next: Some(next) } if complete => Ok(Step::Redirect(next)),
        Finish::App { next: Some(next) } if complete && upstream_closed => Ok(Step::Redirect(next)),
        Finish::Page { next } | Finish::App { next } => {
            Ok(Step::Show(View::LoggedOut(LogoutResult { next, ..result })))
        }
        Finish::Answer(stored) => ctx.adapters.answer_logout(ctx, stored, result).await,
    }
}

async fn find(ctx: &RequestContext, handle: &str) -> Result<FrontChannelLogout, Refusal> {
    let logout = records::peek(ctx, handle).await?;
    logout.ok_or_else(|| Code::BadRequest.because("no such logout is under way"))
}

fn continue_url(ctx: &RequestContext, handle: &str) -> String {
    params::with_params(&ctx.url(paths::CONTINUE_LOGOUT), &[("tour", handle)])
}
