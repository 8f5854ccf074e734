//! Sends the user to authenticate at an identity provider.

use super::{
    adapters::FlowContext,
    answer, application, paths,
    pending_login::{self, PendingLogin},
    provider_choice, records,
    refusal::Code,
    request::{SignOnRequest, Target},
    view::{Outcome, Step},
    way_on,
};
use crate::{model::PartnerId, pki::random, protocol::params};

/// Starts a login at the provider that the request's hints lead to, or else shows the WAYF.
pub async fn choose_provider_and_start(ctx: &FlowContext, request: SignOnRequest) -> Outcome {
    match provider_choice::without_asking(ctx, &request).await? {
        Some(provider) => start(ctx, request, provider).await,
        None => {
            let handle = pending_login::await_choice(ctx, request.into_stored()?).await?;
            Ok(Step::Redirect(params::with_params(&ctx.url(paths::WAYF), &[("login", &handle)])))
        }
    }
}

/// Starts a login at this provider or authentication operator (GAR Auth006).
pub async fn start(ctx: &FlowContext, mut request: SignOnRequest, upstream: PartnerId) -> Outcome {
    if let Target::Application { audience, .. } = &request.target
        && let Some(application) = ctx.policies().application(audience)
    {
        // A VI holds the person's attributes, so none is asked for if it would be refused.
        if let PartnerId::Operator(operator) = &upstream
            && let Err(refusal) = application::rights_accepted(application, operator)
        {
            return answer::decline(ctx, None, &request, refusal).await;
        }
        request.authn_context = application::requested_context(application);
    }
    let handle = random::token();
    let mut login = PendingLogin {
        request: request.clone().into_stored()?,
        upstream,
        browser: pending_login::browser_id(ctx),
        started_at: ctx.now,
        nonce: random::token(),
        verifier: random::token(),
    };
    way_on::note(ctx, &login.request);
    // A protocol that cannot ask for a recent authentication asks for a new one.
    login.request.force |= login.request.max_age.is_some();
    let step = match ctx.connector(&login.upstream)?.start_login(ctx, &handle, &mut login).await {
        // A member is owed a Response (Interops §3.5.2). A publisher's user gets our error page.
        Err(refusal) if refusal.code == Code::PartnerUnavailable => {
            if request.target.is_resource() {
                answer::trace_refusal(ctx, None, &request.target, &refusal);
                return Err(refusal);
            }
            return answer::decline(ctx, None, &request, refusal).await;
        }
        started => started?,
    };
    records::put(ctx, &handle, &login, ctx.settings().lifetimes.login).await?;
    way_on::remember(ctx, &handle, &login.request);
    Ok(step)
}
