//! Where every sign-on starts, whatever its protocol.

use std::sync::Arc;

use super::{
    access,
    adapters::FlowContext,
    answer, application,
    context::RequestContext,
    cookies::Cookie,
    login,
    pending_login::{self, Continuation},
    refusal::{Code, Refusal},
    request::{Delivery, SignOnRequest, Target},
    session,
    stored_request::Login,
    view::{Outcome, Step},
};
use crate::{model::Session, rules::authn_context};

/// Answers from the browser's session if it can serve this request, or else sends the user to
/// authenticate (GAR Auth004, Auth015).
pub async fn start(ctx: &FlowContext, request: SignOnRequest) -> Outcome {
    let session = session::of_browser(ctx).await?;
    // The users of our applications may come from any authentication operator of the sphere.
    let Target::Application { audience, .. } = &request.target else {
        return serve_or_authenticate(ctx, session, request).await;
    };
    match session {
        None => ctx.adapters.discover_operator(ctx, request).await,
        // Another operator's VI opens one application, so each application needs its own.
        Some(session) if application::has_sufficient_vi(ctx, &session, audience) => {
            answer::send(ctx, &session, &request, false).await
        }
        Some(session) if session.identity.is_from_operator() => {
            login::start(ctx, request, session.identity.upstream.partner.clone()).await
        }
        own => serve_or_authenticate(ctx, own, request).await,
    }
}

/// Goes on with a sign-on once discovery has named us as the user's authentication operator.
pub async fn start_as_authentication_operator(
    ctx: &FlowContext,
    request: SignOnRequest,
) -> Outcome {
    serve_or_authenticate(ctx, session::of_browser(ctx).await?, request).await
}

/// Starts a sign-on from a partner's POST. Browsers withhold `SameSite=Lax` cookies from a POST
/// that comes from another site, but send them with the GET that follows a redirect.
pub async fn start_after_post(ctx: &FlowContext, request: SignOnRequest) -> Outcome {
    if ctx.has_cookie(Cookie::Session) {
        return start(ctx, request).await;
    }
    let url = pending_login::resume_url(ctx, Continuation::Request(request.into_stored()?)).await?;
    Ok(Step::Redirect(url))
}

/// Answers a request whose school the user has just chosen, if the browser's session can serve it
/// with no new authentication (GAR Auth004).
pub async fn answer_from_session(
    ctx: &FlowContext,
    request: &SignOnRequest,
) -> Result<Option<Step>, Refusal> {
    let Some(session) = session::of_browser(ctx).await? else { return Ok(None) };
    if must_reauthenticate(ctx, request)
        || needs_stronger_login(ctx, &session, request)
        || !can_serve(ctx, &session, request).await?
    {
        return Ok(None);
    }
    answer::send(ctx, &session, request, false).await.map(Some)
}

async fn serve_or_authenticate(
    ctx: &FlowContext,
    session: Option<Arc<Session>>,
    mut request: SignOnRequest,
) -> Outcome {
    request.check_size()?;
    if let Some(session) = session.as_deref()
        && can_serve(ctx, session, &request).await?
    {
        // The provider's own session is the one that is too weak, so the login must be a new one.
        request.force |= needs_stronger_login(ctx, session, &request);
        // A `max_age` that the session meets asks nothing more of the provider.
        request.max_age = request.max_age.filter(|_| request.force);
        if !must_reauthenticate(ctx, &request) {
            return answer::send(ctx, session, &request, false).await;
        }
        if request.login != Login::Never {
            let resource =
                if let Target::Resource { id, .. } = &request.target { Some(&**id) } else { None };
            request.hints.school =
                access::school_for(ctx, session, resource, &request.hints).map(str::to_owned);
            return login::start(ctx, request, session.identity.upstream.partner.clone()).await;
        }
    }
    if request.login == Login::Allowed {
        return login::choose_provider_and_start(ctx, request).await;
    }
    let refusal = Code::NoSession.because("the browser has no session that serves");
    answer::decline(ctx, None, &request, refusal).await
}

async fn can_serve(
    ctx: &RequestContext,
    session: &Session,
    request: &SignOnRequest,
) -> Result<bool, Refusal> {
    // Another operator's VI was issued for one application, and opens nothing else.
    if session.identity.is_from_operator() {
        return Ok(false);
    }
    // The person that the request asks for may be in another school, with another provider.
    if let Target::Resource { delivery: Delivery::SignOn(responder), .. } = &request.target
        && responder.check_subject(ctx, session).is_err()
    {
        return Ok(false);
    }
    // An organism's people are in no school, so they can open no resource.
    if session.identity.asserted.is_some() {
        return Ok(!request.target.is_resource());
    }
    match &request.hints.school {
        Some(uai) if Some(uai) != session.school.as_ref() => {
            Ok(ctx.directory().project_of(uai).await?.as_ref()
                == Some(&session.identity.person.project))
        }
        _ => Ok(true),
    }
}

/// Whether a member or an application wants a class of authentication that the session lacks.
/// The answer to that login is never sent here again, so a user who cannot do better is refused.
fn needs_stronger_login(ctx: &RequestContext, session: &Session, request: &SignOnRequest) -> bool {
    let actual = &session.identity.method;
    let is_too_weak = match &request.target {
        Target::Application { audience, .. } => {
            ctx.policies().application(audience).is_some_and(|it| !it.accepts_class(actual))
        }
        Target::Service { .. } => request.authn_context.as_ref().is_some_and(|requested| {
            authn_context::is_selective(requested) && !authn_context::is_met(requested, actual)
        }),
        Target::Resource { .. } | Target::Portal => false,
    };
    is_too_weak && request.login == Login::Allowed
}

/// The setting `reauthenticate` (GAR §3.3.5) applies when the user enters a resource. It does not
/// apply to the resource's own request that follows, or the user would authenticate twice.
fn must_reauthenticate(ctx: &RequestContext, request: &SignOnRequest) -> bool {
    let is_entry = match &request.target {
        Target::Resource { delivery: Delivery::Entry { .. }, .. } => true,
        Target::Resource { delivery: Delivery::SignOn(responder), .. } => {
            responder.is_entry(&request.hints)
        }
        Target::Service { .. } | Target::Application { .. } | Target::Portal => false,
    };
    request.force || (is_entry && ctx.settings().session.reauthenticate)
}
