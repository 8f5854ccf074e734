//! Asks a discovery service, ours or another member's, which authentication operator the user of
//! one of our applications comes from (Interops §2.2.2).

use super::service;
use crate::{
    broker::{
        adapters::FlowContext,
        login, paths,
        pending_login::{self, PendingChoice},
        refusal::Code,
        request::SignOnRequest,
        sign_on,
        view::{Outcome, Step},
    },
    endpoint::HttpRequest,
    model::PartnerId,
    protocol::params,
};

/// Asks passively first, so that the user sees a page only when the cookie names no operator.
pub async fn discover_operator(ctx: &FlowContext, request: SignOnRequest) -> Outcome {
    ask(ctx, request, true).await
}

/// Takes the discovery service's answer, and goes on with the sign-on.
pub async fn take_response(ctx: &FlowContext, HttpRequest { params, .. }: &HttpRequest) -> Outcome {
    let request =
        ctx.restore(pending_login::find::<PendingChoice>(ctx, params.get("login")).await?.request)?;
    if let Some(status) = params.get("status").filter(|status| *status != "OK") {
        return Err(Code::PartnerUnavailable
            .because(format_args!("the discovery service answered {status:.40}")));
    }
    match params.get("entityID").filter(|id| service::is_authentication_operator(ctx, id)) {
        Some(operator) => go_to_operator(ctx, request, operator).await,
        None if params.contains("passive") => ask(ctx, request, false).await,
        None => Err(Code::UnknownPartner.because("discovery named no operator with a convention")),
    }
}

async fn ask(ctx: &FlowContext, request: SignOnRequest, passive: bool) -> Outcome {
    let discovery = &ctx.settings().discovery;
    let service_url =
        match &discovery.read_url {
            Some(url) => url.to_string(),
            None if discovery.read => ctx.url(service::READ),
            None => {
                return match service::authentication_operators(ctx).as_slice() {
                    [only] => go_to_operator(ctx, request, &only.value).await,
                    _ => Err(Code::Internal
                        .because("several operators, and no discovery service to read")),
                };
            }
        };
    let handle = pending_login::await_choice(ctx, request.into_stored()?).await?;
    let mut back = vec![("login", handle.as_str())];
    back.extend(passive.then_some(("passive", "1")));
    let back = params::with_params(&ctx.url(paths::DISCOVERY_RESPONSE), &back);
    let query = [
        ("entityID", &*ctx.settings().sp_entity_id),
        ("return", &back),
        ("isPassive", if passive { "true" } else { "false" }),
    ];
    Ok(Step::Redirect(params::with_params(&service_url, &query)))
}

async fn go_to_operator(ctx: &FlowContext, request: SignOnRequest, entity_id: &str) -> Outcome {
    if entity_id == ctx.settings().entity_id {
        sign_on::start_as_authentication_operator(ctx, request).await
    } else {
        login::start(ctx, request, PartnerId::Operator(entity_id.to_owned())).await
    }
}
