//! Validates a service ticket, and answers in the format of each CAS version (GAR Auth023).

use super::ticket::{self, Ticket};
use crate::{
    broker::{
        access,
        adapters::FlowContext,
        context::RequestContext,
        partners, records,
        refusal::{Code, Refusal},
        release, session,
        tokens::Token,
    },
    endpoint::{HttpRequest, Reply},
    model::PartnerId,
    protocol::{
        cas::{self, Failure, FailureCode, Validation, saml11},
        params::Params,
    },
    rules::addresses,
};

/// Answers in the plain text of CAS 1.
pub async fn as_text(
    ctx: &FlowContext,
    HttpRequest { params, .. }: &HttpRequest,
) -> Result<Reply, Refusal> {
    let result = validate(ctx, params.get("service"), params.get("ticket"), params).await;
    Ok(Reply::text(cas::text(&result)).status(http_status(&result)))
}

/// Answers in the XML or the JSON of CAS 2 and 3.
pub async fn with_attributes(
    ctx: &FlowContext,
    HttpRequest { params, .. }: &HttpRequest,
) -> Result<Reply, Refusal> {
    let as_json = match params.get("format").map(str::to_ascii_uppercase).as_deref() {
        None | Some("XML") => false,
        Some("JSON") => true,
        Some(_) => {
            let failure = Failure(FailureCode::InvalidRequest, "format must be XML or JSON");
            log_failure(ctx, params.get("service"), failure, None);
            return Ok(Reply::xml(cas::xml(&Err(failure))));
        }
    };
    let result = validate(ctx, params.get("service"), params.get("ticket"), params).await;
    let reply =
        if as_json { Reply::json(&cas::json(&result)) } else { Reply::xml(cas::xml(&result)) };
    Ok(reply.status(http_status(&result)))
}

/// Answers in SAML 1.1.
pub async fn as_saml(
    ctx: &FlowContext,
    HttpRequest { params, body, .. }: &HttpRequest,
) -> Result<Reply, Refusal> {
    let (request, service) = (saml11::Request::read(body), params.get("TARGET"));
    let result = match request.ticket.as_deref() {
        Some(ticket) if service.is_some() => validate(ctx, service, Some(ticket), params).await,
        _ => {
            let why = "TARGET and a SAML 1.1 Request with an AssertionArtifact are required";
            let failure = Failure(FailureCode::InvalidRequest, why);
            log_failure(ctx, service, failure, None);
            Err(failure)
        }
    };
    let context = saml11::Context {
        issuer: &ctx.settings().entity_id,
        service: service.unwrap_or_default(),
        now: ctx.now,
        skew: ctx.settings().lifetimes.clock_skew,
    };
    Ok(Reply::xml(request.answer(&result, &context)).status(http_status(&result)))
}

/// Redeems the ticket, and logs the cause of a failure.
async fn validate(
    ctx: &RequestContext,
    service: Option<&str>,
    ticket: Option<&str>,
    params: &Params,
) -> Validation {
    let mut issued = None;
    let validation = match (service, ticket) {
        (Some(service), Some(ticket)) => redeem(ctx, service, ticket, params, &mut issued).await,
        (None, _) => Ok(Err(Failure(FailureCode::InvalidRequest, "service is required"))),
        (_, None) => Ok(Err(Failure(FailureCode::InvalidRequest, "ticket is required"))),
    };
    match validation {
        Ok(validation) => {
            validation.inspect_err(|failure| log_failure(ctx, service, *failure, issued))
        }
        Err(refusal) => {
            ctx.log(&refusal);
            Err(Failure(FailureCode::InternalError, "the service is unavailable"))
        }
    }
}

/// The outer error is a fault of ours, and the inner one a fault of the request. If the ticket is
/// for another service, `issued` says which. That is for the log, and not for the caller.
async fn redeem(
    ctx: &RequestContext,
    service: &str,
    ticket: &str,
    params: &Params,
    issued: &mut Option<(PartnerId, String)>,
) -> Result<Validation, Refusal> {
    let fail = |code, why| Ok(Err(Failure(code, why)));
    let service = ticket::service_resource(ctx, service).ok();
    if service.as_ref().is_some_and(|(_, resource)| !partners::may_act_as(ctx, &resource.partner()))
    {
        return fail(FailureCode::InvalidService, "this needs the platform's client certificate");
    }
    // The ticket is removed first, because any attempt to validate it spends it (CAS §3.1.1).
    let Some(mut ticket) = records::take::<Ticket>(ctx, ticket).await? else {
        return fail(FailureCode::InvalidTicket, "the ticket is unknown, used or expired");
    };
    let service = service.filter(|(url, _)| addresses::normal_service(url) == ticket.service);
    let Some((_, resource)) = service else {
        *issued = ticket.platform.zip(ticket.place);
        return fail(FailureCode::InvalidService, "the ticket is for another service");
    };
    if ticket::is_set(params, "renew") && !ticket.fresh {
        return fail(FailureCode::InvalidTicket, "the ticket did not come from a new login");
    }
    if params.get("pgtUrl").is_some() {
        return fail(FailureCode::UnauthorizedServiceProxy, "proxy tickets are not offered");
    }
    let token = Token::new(&ticket.session, &ticket.participant);
    let Some((session, sign_on)) = session::of_token(ctx, &token).await? else {
        return fail(FailureCode::InvalidTicket, "the session has ended");
    };
    if !access::approved_resource(ctx, &sign_on).is_ok_and(|approved| approved.id == resource.id) {
        return fail(FailureCode::InvalidService, "the resource is no longer approved");
    }
    let platform = access::platform_of(ctx, resource)?;
    ticket.principal.from_new_login = platform.protocol_attributes.then_some(ticket.fresh);
    let attributes = &mut ticket.principal.attributes;
    release::keep_approved(ctx, attributes, resource);
    ctx.trace(release::release_event(ctx, &session.identity.person, resource, attributes))?;
    Ok(Ok(ticket.principal))
}

/// Logs the cause, the service that was given and its platform, and whom the ticket was issued to.
fn log_failure(
    ctx: &RequestContext,
    service: Option<&str>,
    Failure(_, why): Failure,
    issued: Option<(PartnerId, String)>,
) {
    let (mut cause, mut given) = (format!("CAS validation: {why}"), None);
    match service.map(|service| ticket::service_resource(ctx, service)) {
        Some(Ok((url, resource))) => {
            let place = given.insert(ticket::place(&url));
            cause += &format!("; asked for {place} of {}", resource.partner());
        }
        Some(Err(unknown)) => cause += &format!("; {}", unknown.cause),
        None => {}
    }
    if let Some((platform, place)) = issued {
        let difference = if given.as_ref() == Some(&place) { " with other parameters" } else { "" };
        cause += &format!("; issued for {place} of {platform}{difference}");
    }
    ctx.log(&Code::InvalidMessage.because(cause));
}

/// CAS reports a refusal in the body of a 200. Only an outage has another status.
fn http_status(result: &Validation) -> u16 {
    if matches!(result, Err(Failure(FailureCode::InternalError, _))) { 503 } else { 200 }
}
