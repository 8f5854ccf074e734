//! Takes an identity provider's verified answer, opens the session, and goes on with the sign-on.

use std::{sync::Arc, time::Duration};

use super::{
    adapters::FlowContext,
    answer,
    application::ForwardAuthIdentity,
    context::RequestContext,
    cookies::Cookie,
    identify, issue, keepalive,
    logout::{
        ending::{self, Trigger},
        front_channel,
        progress::{Finish, Propagation},
    },
    partners,
    pending_login::{self, Continuation, PendingLogin},
    refusal::{Code, Refusal},
    request::{SignOnRequest, Target},
    session, sign_on,
    stored_request::StoredRequest,
    verified_authentication::VerifiedAuthentication,
    view::{Outcome, Step},
};
use crate::{
    model::{
        Attributes, Identity, PartnerId, PersonKey, Session, SignOnBasis, UNSPECIFIED_CLASS,
        is_protected,
    },
    protocol::params,
    rules::addresses,
    trace::{Event, Kind},
};

/// Accepts the answer to a login that the connector has verified and closed.
pub async fn receive(
    ctx: &FlowContext,
    authentication: VerifiedAuthentication,
    login: PendingLogin,
) -> Outcome {
    let max_age = Duration::from_secs(login.request.max_age.unwrap_or(0).into());
    let earliest = login.started_at - max_age - ctx.settings().lifetimes.clock_skew;
    if login.request.force && authentication.authenticated_at < earliest {
        let refusal = Code::AuthenticationFailed
            .because(format_args!("{} did not authenticate anew", login.upstream));
        return receive_failure(ctx, login, refusal).await;
    }
    let PendingLogin { request, browser, .. } = login;
    // A POST from the provider's site may come without our cookies. A redirect brings them.
    if !ctx.has_cookie(Cookie::Browser) {
        return Ok(Step::Redirect(
            accept_later(ctx, authentication, request, Some(browser)).await?,
        ));
    }
    pending_login::check_browser(ctx, &browser)?;
    accept(ctx, authentication, ctx.restore(request)?).await
}

/// Accepts a VI that another operator sent without being asked (Interops §2.3.2.1).
pub async fn receive_unsolicited(
    ctx: &RequestContext,
    authentication: VerifiedAuthentication,
    request: SignOnRequest,
) -> Outcome {
    Ok(Step::Redirect(accept_later(ctx, authentication, request.into_stored()?, None).await?))
}

/// Passes a failed login on to the partner that asked for the sign-on (Interops §3.6.2).
pub async fn receive_failure(ctx: &FlowContext, login: PendingLogin, refusal: Refusal) -> Outcome {
    trace_failure(ctx, &login.upstream, &refusal);
    answer::decline(ctx, None, &ctx.restore(login.request)?, refusal).await
}

/// Traces a failed authentication.
pub fn trace_failure(ctx: &RequestContext, upstream: &PartnerId, refusal: &Refusal) {
    let event = ctx.event(Kind::Authentication).partner(upstream).method(UNSPECIFIED_CLASS);
    ctx.trace_anyway(event.failed(refusal));
}

/// Goes on with a sign-on that was waiting for the browser to follow a redirect.
pub async fn resume(ctx: &FlowContext, handle: &str) -> Outcome {
    match pending_login::take_continuation(ctx, handle).await? {
        Continuation::Request(request) => sign_on::start(ctx, ctx.restore(request)?).await,
        Continuation::Authenticated { authentication, request, browser } => {
            browser.map_or(Ok(()), |browser| pending_login::check_browser(ctx, &browser))?;
            accept(ctx, *authentication, ctx.restore(request)?).await
        }
        Continuation::SignedIn { request, session } => {
            match session::of_browser(ctx).await?.filter(|own| own.id == session) {
                Some(session) => answer::send(ctx, &session, &ctx.restore(request)?, true).await,
                None => Err(Code::NoSession.because("the browser did not keep its cookie")),
            }
        }
    }
}

async fn accept_later(
    ctx: &RequestContext,
    authentication: VerifiedAuthentication,
    request: StoredRequest,
    browser: Option<String>,
) -> Result<String, Refusal> {
    let authentication = Box::new(authentication);
    pending_login::resume_url(ctx, Continuation::Authenticated { authentication, request, browser })
        .await
}

/// Signs the user in, once we know that this is the browser that started the login.
async fn accept(
    ctx: &FlowContext,
    mut authentication: VerifiedAuthentication,
    request: SignOnRequest,
) -> Outcome {
    let Some(provider) = partners::provider(ctx, &authentication.upstream.partner) else {
        return accept_from_operator(ctx, authentication, request).await;
    };
    if authentication.method() == UNSPECIFIED_CLASS {
        authentication.method = provider.assumed_authn_context(&authentication.attributes);
    }
    let event = ctx
        .event(Kind::Authentication)
        .partner(&provider.partner())
        .method(authentication.method());
    let (identity, school) =
        match identify::person(ctx, provider, &authentication, &request.hints).await {
            Ok(identified) => identified,
            Err(refusal) => {
                let claimed = authentication.person_id().map(|id| PersonKey::new(&provider.id, id));
                ctx.trace_anyway(claimed.iter().fold(event, Event::user).failed(&refusal));
                return answer::decline(ctx, None, &request, refusal).await;
            }
        };
    let left_open = left_open_at_members(ctx, &identity).await?;
    if !left_open.is_empty() {
        return log_out_previous_user(ctx, &left_open, authentication, request).await;
    }
    ctx.trace(event.user(&identity.person))?;
    let session = open_session(ctx, identity, school).await?;

    // The discovery service learns that we are this browser's operator (Interops §2.2.1).
    let Some(service) = ctx.adapters.change_common_cookie(ctx, true).await else {
        return answer::send(ctx, &session, &request, true).await;
    };
    let signed_in =
        Continuation::SignedIn { request: request.into_stored()?, session: session.id.clone() };
    let back = pending_login::resume_url(ctx, signed_in).await?;
    Ok(Step::Redirect(params::with_params(&service, &[("return", &back)])))
}

/// Another operator's VI opens only the application that it was issued for.
async fn accept_from_operator(
    ctx: &FlowContext,
    authentication: VerifiedAuthentication,
    request: SignOnRequest,
) -> Outcome {
    let (Target::Application { audience, .. }, Some(operator)) =
        (&request.target, partners::operator(ctx, &authentication.upstream.partner))
    else {
        return Err(Code::UnknownPartner.because("the upstream is no longer in the policies"));
    };
    let person = PersonKey::new(&operator.peer.entity_id, authentication.upstream.subject_id());
    let identity = authentication.identity(person, Some(Attributes::new()));
    let left_open = left_open_at_members(ctx, &identity).await?;
    if !left_open.is_empty() {
        return log_out_previous_user(ctx, &left_open, authentication, request).await;
    }

    let VerifiedAuthentication { mut attributes, ends_at, assertion_id, .. } = authentication;
    let pixel = attributes.remove(keepalive::ATTRIBUTE).into_iter().flatten().next();
    let pixel = pixel.as_deref().and_then(addresses::parse).filter(is_protected);
    let keepalive_url = pixel.or_else(|| operator.keepalive_url.clone()).map(String::from);
    let told = ForwardAuthIdentity { user: identity.person.id.clone(), attributes, keepalive_url };
    let basis =
        SignOnBasis { method: identity.method.clone(), vi_id: assertion_id, signed_on_at: ctx.now };
    let participant = Arc::new(issue::service_participant(None, audience, told.into_link(basis)));

    let session = open_session(ctx, identity, None).await?;
    ctx.check_trace()?;
    let add_application = |session: &mut Session| {
        session.ends_at = ends_at.map_or(session.ends_at, |ends_at| ends_at.min(session.ends_at));
        session.add_participant(participant.clone());
    };
    let session = session::update(ctx, &session.id, add_application).await?;
    answer::send(ctx, &session, &request, true).await
}

/// The same person keeps their session. Anyone else's session in this browser is ended first.
async fn open_session(
    ctx: &FlowContext,
    identity: Identity,
    school: Option<String>,
) -> Result<Arc<Session>, Refusal> {
    let identity = Arc::new(identity);
    let (own, others): (Vec<_>, Vec<_>) = (session::all_of_browser(ctx).await?.into_iter())
        .partition(|session| session.identity.is_continued_by(&identity));
    for other in others {
        ending::without_browser(ctx, &other.id, Trigger::OtherPerson).await?;
    }
    if let Some(current) = own.into_iter().max_by_key(|session| session.created_at) {
        let renew = |session: &mut Session| session.renew(identity.clone(), school.clone());
        return session::update(ctx, &current.id, renew).await;
    }
    session::create(ctx, identity, school).await
}

/// The ids of other people's sessions in this browser that members of the sphere take part in.
/// Some members can be logged out only through the browser.
async fn left_open_at_members(
    ctx: &RequestContext,
    next: &Identity,
) -> Result<Vec<String>, Refusal> {
    let sessions = session::all_of_browser(ctx)
        .await?
        .into_iter()
        .chain(session::ended_in_browser(ctx).await?);
    let left = sessions.filter(|it| !it.identity.is_continued_by(next) && it.has_members());
    Ok(left.map(|session| session.id.clone()).collect())
}

/// Logs the browser's previous user out everywhere, and then takes this sign-in up again.
async fn log_out_previous_user(
    ctx: &FlowContext,
    sessions: &[String],
    authentication: VerifiedAuthentication,
    request: SignOnRequest,
) -> Outcome {
    let browser = Some(pending_login::browser_id(ctx));
    let next = Some(accept_later(ctx, authentication, request.into_stored()?, browser).await?);
    let ended = ending::with_browser(ctx, sessions, Trigger::OtherPerson).await?;
    Box::pin(front_channel::start(ctx, ended, Propagation::None, Finish::Page { next })).await
}
