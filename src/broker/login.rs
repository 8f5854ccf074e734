//! Sends the user to authenticate at an identity provider.

use super::{
    adapters::FlowContext,
    paths,
    pending_login::{self, PendingLogin},
    provider_choice, records,
    request::SignOnRequest,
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
pub async fn start(ctx: &FlowContext, request: SignOnRequest, upstream: PartnerId) -> Outcome {
    let handle = random::token();
    let mut login = PendingLogin {
        request: request.into_stored()?,
        upstream,
        browser: pending_login::browser_id(ctx),
        started_at: ctx.now,
        nonce: random::token(),
        verifier: random::token(),
    };
    way_on::note(ctx, &login.request);
    // A protocol that cannot ask for a recent authentication asks for a new one.
    login.request.force |= login.request.max_age.is_some();
    let step = ctx.connector(&login.upstream)?.start_login(ctx, &handle, &mut login).await?;
    records::put(ctx, &handle, &login, ctx.settings().lifetimes.login).await?;
    way_on::remember(ctx, &handle, &login.request);
    Ok(step)
}
