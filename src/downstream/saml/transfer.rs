//! The inter-site transfer: it sends the user to a member's service with a VI that the member has
//! not asked for (Interops §2.3.2.1).

use std::sync::Arc;

use super::responder::SamlRequest;
use crate::{
    broker::{
        adapters::FlowContext,
        context::RequestContext,
        refusal::Code,
        request::{SignOnRequest, Target},
        sign_on,
        view::{Choice, Outcome},
    },
    endpoint::HttpRequest,
    model::{Operator, Service},
    protocol::params,
    saml_common::partner::Party,
};

pub const PATH: &str = "/idp/transfer";

/// A link to each member's service, for the portal.
pub fn transfer_links(ctx: &RequestContext) -> impl Iterator<Item = Choice> {
    services(ctx).map(|(_, service)| Choice {
        value: params::with_params(&ctx.url(PATH), &[("service", &service.audience)]),
        name: service.name.clone(),
    })
}

/// Starts a sign-on to the member's service whose audience is the `service` parameter.
pub async fn start(ctx: &FlowContext, request: &HttpRequest) -> Outcome {
    let audience = request.params.get("service").unwrap_or_default();
    let (operator, service) = services(ctx)
        .find(|(_, service)| service.audience == audience)
        .ok_or_else(|| Code::UnknownService.because("no convention has this service"))?;
    let party = Party::load(ctx, &operator.partner()).await?;
    let responder = Arc::new(SamlRequest {
        acs: party.sp()?.default_acs().ok_or_else(|| party.lacks("ACS"))?.to_owned(),
        partner: operator.partner(),
        entity_id: None,
        in_response_to: None,
        subject: None,
        // RelayState is the service's URL, if that is short enough (Interops §3.6.3).
        relay_state: Some(service.url.to_string())
            .filter(|url| party.rules.check_relay_state(Some(url)).is_ok()),
    });
    sign_on::start(
        ctx,
        SignOnRequest::new(Target::Service { audience: audience.to_owned(), responder }),
    )
    .await
}

fn services(ctx: &RequestContext) -> impl Iterator<Item = (&Operator, &Service)> {
    let operators = ctx.policies().operators().filter(|operator| operator.is_service);
    operators.flat_map(|operator| operator.services.iter().map(move |service| (operator, service)))
}
