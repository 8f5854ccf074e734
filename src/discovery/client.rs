//! Asks a discovery service, ours or another member's, which authentication operator the user of
//! one of our applications comes from (Interops §2.2.2). If it cannot say, we ask the user.

use super::{availability, own_choice, service};
use crate::{
    broker::{
        adapters::FlowContext,
        context::RequestContext,
        operator_choice::{self, Source},
        paths,
        pending_login::{self, PendingChoice},
        refusal::Code,
        request::SignOnRequest,
        view::{Outcome, Step},
    },
    endpoint::HttpRequest,
    protocol::params,
};

/// Asks passively first, so that the user sees a page only when the cookie names no operator.
pub async fn discover_operator(ctx: &FlowContext, request: SignOnRequest) -> Outcome {
    match operator_choice::source(ctx, &own_choice::operators_for(ctx, &request)?) {
        Source::DiscoveryService => ask(ctx, request, true).await,
        Source::OwnPage => own_choice::ask_unless_only_one(ctx, request).await,
        Source::Remembered(operator) => own_choice::go_to_operator(ctx, request, &operator).await,
    }
}

/// Takes the discovery service's answer, and goes on with the sign-on.
pub async fn take_response(ctx: &FlowContext, HttpRequest { params, .. }: &HttpRequest) -> Outcome {
    let request =
        ctx.restore(pending_login::find::<PendingChoice>(ctx, params.get("login")).await?.request)?;
    if let Some(status) = params.get("status").filter(|status| *status != "OK") {
        let cause = format!("the discovery service answered {status:.40}");
        ctx.log(&Code::PartnerUnavailable.because(cause));
        return own_choice::ask_unless_only_one(ctx, request).await;
    }
    match params.get("entityID") {
        Some(operator) if operator_choice::is_joined(ctx, operator) => {
            operator_choice::note_discovered(ctx);
            own_choice::go_to_operator(ctx, request, operator).await
        }
        _ if params.contains("passive") => ask(ctx, request, false).await,
        // The page is shown even for one operator, since the user has just named another.
        named => own_choice::page(ctx, &request, named.is_some()),
    }
}

async fn ask(ctx: &FlowContext, request: SignOnRequest, passive: bool) -> Outcome {
    let Some(service) = working_service(ctx).await else {
        return own_choice::ask_unless_only_one(ctx, request).await;
    };
    let handle = pending_login::await_choice(ctx, request.into_stored()?).await?;
    let mut back = vec![("login", handle.as_str())];
    back.extend(passive.then_some(("passive", "1")));
    Ok(Step::Redirect(read_request(ctx, &service, &back, passive)))
}

async fn working_service(ctx: &RequestContext) -> Option<String> {
    let discovery = &ctx.settings().discovery;
    let Some(url) = &discovery.read_url else {
        return discovery.read.then(|| ctx.url(service::READ));
    };
    let trial = read_request(ctx, url.as_str(), &[], true);
    availability::is_up(ctx, &ctx.services.discovery_read, &trial).await.then(|| url.to_string())
}

fn read_request(
    ctx: &RequestContext,
    service: &str,
    back: &[(&str, &str)],
    passive: bool,
) -> String {
    let back = params::with_params(&ctx.url(paths::DISCOVERY_RESPONSE), back);
    let query = [
        ("entityID", &*ctx.settings().sp_entity_id),
        ("return", &back),
        ("isPassive", if passive { "true" } else { "false" }),
    ];
    params::with_params(service, &query)
}
