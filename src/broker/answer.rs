//! Answers a sign-on request for a user who has a session, or tells the partner why not.

use super::{
    access::{self, AccessGrant},
    access_count,
    adapters::FlowContext,
    application,
    context::RequestContext,
    cookies::Cookie,
    grain::Grain,
    issue, operator_choice, partners, paths,
    refusal::{Code, Refusal},
    request::{Delivery, SignOnRequest, Target},
    session,
    stored_request::{Hints, Login},
    tokens::{self, Purpose, Token},
    view::{Outcome, Step},
    way_on,
};
use crate::{
    model::{Resource, Session},
    rules::authn_context,
    trace::{Event, Kind},
};

/// Checks the access, has the adapter prepare its answer, and records the sign-on.
/// `just_authenticated` says that the user comes back from the provider for this very request.
pub async fn send(
    ctx: &FlowContext,
    session: &Session,
    request: &SignOnRequest,
    just_authenticated: bool,
) -> Outcome {
    // Unless the login was forced, the provider may have answered from its own session.
    let reauthenticated = just_authenticated && request.force;
    match issue_to_target(ctx, session, request, reauthenticated).await {
        Ok(step) => {
            count_sign_on(ctx, &request.target);
            Ok(step)
        }
        Err(refusal) => decline(ctx, Some(session), request, refusal).await,
    }
}

/// Tells the partner of a refusal in its own protocol if that is possible, and else shows the
/// error page (GAR Auth024).
pub async fn decline(
    ctx: &RequestContext,
    session: Option<&Session>,
    request: &SignOnRequest,
    refusal: Refusal,
) -> Outcome {
    trace_refusal(ctx, session, &request.target, &refusal);
    if let Ok(stored) = request.clone().into_stored() {
        way_on::note(ctx, &stored);
    }
    let passive = request.login == Login::Never;
    // Show our own error page for a lack of seats (GAR §4.4.4.2) and for internal errors.
    if !passive && (refusal.code == Code::NoSeat || refusal.code.is_our_fault()) {
        return Err(refusal);
    }
    let Some(responder) = request.target.responder() else { return Err(refusal) };
    match responder.decline(ctx, refusal.code, passive).await? {
        Some(step) => {
            ctx.log(&refusal);
            Ok(step)
        }
        None => Err(refusal),
    }
}

async fn issue_to_target(
    ctx: &FlowContext,
    session: &Session,
    request: &SignOnRequest,
    reauthenticated: bool,
) -> Outcome {
    check_authn_context(session, request)?;
    match &request.target {
        Target::Resource { id, delivery: Delivery::Entry { grain } } => {
            let grant = grant_access(ctx, session, id, &request.hints).await?;
            lead_to_resource(ctx, &grant, grain.as_ref()).await
        }
        Target::Resource { id, delivery: Delivery::SignOn(responder) } => {
            responder.check_subject(ctx, session)?;
            let grant = grant_access(ctx, session, id, &request.hints).await?;
            let prepared = responder.prepare(ctx, &grant, reauthenticated).await?;
            let step = issue::to_resource(ctx, &grant, prepared).await?;
            access_count::of_sign_on(ctx, &grant, &**responder).await;
            Ok(step)
        }
        Target::Service { audience, responder } => {
            let prepared = responder.prepare(ctx, session, audience).await?;
            issue::to_service(ctx, session, Some(responder.partner()), audience, prepared).await
        }
        Target::Application { audience, url } => {
            let prepared = application::prepare(ctx, session, audience, url).await?;
            let step = issue::to_service(ctx, session, None, audience, prepared).await?;
            let token = tokens::seal(ctx, Purpose::Application, &Token::new(&session.id, ""));
            ctx.set_cookie(Cookie::Application, &token);
            operator_choice::note_success(ctx, session);
            Ok(step)
        }
        Target::Portal => Ok(Step::Redirect(ctx.url(paths::PORTAL))),
    }
}

async fn grant_access<'a>(
    ctx: &'a RequestContext,
    session: &'a Session,
    resource: &str,
    hints: &Hints,
) -> Result<AccessGrant<'a>, Refusal> {
    let school = access::school_for(ctx, session, Some(resource), hints);
    let mut grant = access::grant(ctx, session, school, access::resource(ctx, resource)?).await?;
    grant.names_school = hints.school.is_some();
    Ok(grant)
}

/// Redirects the user who followed a link to the resource's own URL (GAR Auth012, Auth013).
async fn lead_to_resource(
    ctx: &RequestContext,
    grant: &AccessGrant<'_>,
    grain: Option<&Grain>,
) -> Outcome {
    let Resource { id, url, .. } = grant.resource;
    // The seat is taken when the resource signs on, which it may never do.
    access::check_seat(ctx, &grant.user.key, &grant.pools).await?;
    let enter = |session: &mut Session| {
        grant.note_school(session);
        session.enter(id, &grant.user.membership.uai);
    };
    session::update(ctx, &grant.session.id, enter).await?;
    access_count::of_link(ctx, grant).await;
    Ok(Step::Redirect(grain.map_or_else(|| url.to_string(), |grain| grain.added_to(url.as_str()))))
}

fn check_authn_context(session: &Session, request: &SignOnRequest) -> Result<(), Refusal> {
    let actual = &session.identity.method;
    match &request.authn_context {
        // An application's classes are checked against its own sign-on, and as they are now.
        _ if matches!(request.target, Target::Application { .. }) => Ok(()),
        Some(requested) if !authn_context::is_met(requested, actual) => {
            let (comparison, classes) = (requested.comparison, requested.classes.join(" "));
            let cause = format!("{actual:.100} does not meet {comparison:?} {classes:.200}");
            Err(Code::AuthnContextNotMet.because(cause))
        }
        _ => Ok(()),
    }
}

/// The metrics count sign-ons here, because in the trace one can look like a later release.
fn count_sign_on(ctx: &RequestContext, target: &Target) {
    let (protocol, partner) = match target {
        Target::Resource { id, delivery: Delivery::SignOn(responder) } => {
            (responder.protocol(), ctx.policies().resource(id).map(Resource::partner))
        }
        Target::Service { responder, .. } => {
            (responder.protocol(), Some(responder.partner().clone()))
        }
        Target::Application { .. } => ("application", None),
        Target::Resource { delivery: Delivery::Entry { .. }, .. } | Target::Portal => return,
    };
    ctx.services.stats.count_sign_on(protocol, partner, ctx.now);
}

pub(super) fn trace_refusal(
    ctx: &RequestContext,
    session: Option<&Session>,
    target: &Target,
    refusal: &Refusal,
) {
    let event = match target {
        Target::Resource { id, .. } => {
            let platform = ctx.policies().resource(id).map(Resource::partner);
            platform.iter().fold(ctx.event(Kind::Refusal).service(id), Event::partner)
        }
        Target::Service { audience, responder } => {
            let event = ctx.event(Kind::ViIssued).service(audience).partner(responder.partner());
            event.issuer(partners::our_issuer(ctx, responder.partner()))
        }
        Target::Application { audience, url } => {
            let event = application::connection_event(ctx, session, audience, url);
            return ctx.trace_anyway(event.failed(refusal));
        }
        Target::Portal => ctx.event(Kind::Refusal).service("portal"),
    };
    let user = session.map(|session| &session.identity.person);
    ctx.trace_anyway(user.into_iter().fold(event, Event::user).failed(refusal));
}
