//! Decides how each partner learns of a logout when a browser is there.

use super::{
    back_channel,
    ending::EndedSession,
    progress::{Finish, FrontChannelLogout, LIFETIME, LogoutStep, Propagation, Recipient},
};
use crate::{
    broker::{
        adapters::{FlowContext, LogoutRedirect},
        context::RequestContext,
        cookies::Cookie,
        partners,
        refusal::Refusal,
        view::LogoutResult,
    },
    model::{ProviderKind, Session, Upstream},
};

/// Sends the back-channel notices, waits for their answers, and lists the browser's steps.
pub async fn notify_and_list_steps(
    ctx: &FlowContext,
    ended: &[EndedSession],
    propagation: Propagation,
    finish: Finish,
) -> Result<FrontChannelLogout, Refusal> {
    let (mut steps, mut pending) = (Vec::new(), Vec::new());
    for EndedSession { session, notices, initiator } in ended {
        for notice in notices.iter().cloned() {
            if ctx.logout_sender(&notice)?.uses_front_channel(ctx, &notice.partner).await {
                ctx.sessions().postpone_notice(&notice, ctx.now + LIFETIME).await?;
                steps.push(LogoutStep::to(Recipient::Member(notice)));
            } else {
                pending.push(back_channel::send(ctx, notice));
            }
        }
        pending.extend(back_channel::failed_earlier(ctx, session, initiator.as_ref()));
    }
    let no_session = ended.is_empty();
    let result = LogoutResult { no_session, ..back_channel::wait_for(ctx, pending).await };
    // A session too old to be remembered may have come from an operator that is still open.
    let had_session = ctx.has_cookie(Cookie::Session) || ctx.has_cookie(Cookie::Ended);
    let must_show = no_session
        && had_session
        && propagation != Propagation::None
        && partners::has_upstream_in_sphere(ctx);
    let sessions = ended.iter().map(|ended| ended.session.id.clone()).collect();
    let mut logout = FrontChannelLogout { steps, result, finish, must_show, sessions };
    for ended in ended {
        add_applications(ctx, &mut logout.result, &ended.session);
    }
    if propagation != Propagation::None {
        add_upstreams(ctx, &mut logout, ended, propagation).await;
    }
    Ok(logout)
}

/// Our applications need no notice, because `/auth` refuses as soon as the session has ended.
fn add_applications(ctx: &RequestContext, result: &mut LogoutResult, session: &Session) {
    let sign_ons = session.participants.iter().filter(|it| it.partner.is_none());
    for application in sign_ons.filter_map(|it| ctx.policies().application(&it.target)) {
        result.add(application.name.clone(), true);
    }
}

/// Each provider or operator that the sessions came from is asked once, or is named as still open.
async fn add_upstreams(
    ctx: &FlowContext,
    logout: &mut FrontChannelLogout,
    ended: &[EndedSession],
    propagation: Propagation,
) {
    let sessions = ended.iter().map(|ended| &ended.session);
    let open = sessions.filter(|it| it.is_upstream_open());
    let mut upstreams = Vec::from_iter(open.flat_map(|it| it.upstreams().cloned()));
    while let Some(latest) = upstreams.first().cloned() {
        let earlier =
            upstreams.extract_if(.., |other| other.partner == latest.partner).skip(1).collect();
        add_upstream(ctx, logout, latest, earlier, propagation).await;
    }
}

/// Redirect to the identity provider last: it may not send the browser back.
async fn add_upstream(
    ctx: &FlowContext,
    logout: &mut FrontChannelLogout,
    upstream: Upstream,
    earlier: Vec<Upstream>,
    propagation: Propagation,
) {
    // An authentication operator has no provider's policy. It is in the sphere, and is always told.
    let provider = partners::provider(ctx, &upstream.partner);
    let in_sphere = provider.is_none_or(|provider| provider.kind == ProviderKind::Organism);
    let is_told = provider.is_none_or(|provider| provider.propagate_logout)
        && (in_sphere || propagation == Propagation::Always);
    // An ENT has registered no address of ours to return to after a logout (GAR §2.1.2).
    let one_way = ctx
        .connector(&upstream.partner)
        .ok()
        .filter(|it| !in_sphere && !it.always_returns_from_logout());
    match one_way {
        None if is_told => {
            return logout.steps.push(LogoutStep::to(Recipient::Upstream(upstream, earlier)));
        }
        Some(connector) if is_told && !matches!(logout.finish, Finish::Provider { .. }) => {
            match connector.logout_redirect(ctx, &upstream, &earlier, None).await {
                Ok(LogoutRedirect { url, .. }) => logout.finish = Finish::Provider { url },
                Err(refusal) => ctx.log(&refusal),
            }
        }
        _ => {}
    }
    logout.result.add_open_provider(&partners::display_name(ctx, &upstream.partner));
    // An ENT's own page sends users to our logout, and expects them back without a stop.
    logout.must_show |= in_sphere;
}
