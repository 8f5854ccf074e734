//! Takes a partner's LogoutRequest, and answers it (GAR §6.5.1, Interops §3.7).

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    messages,
    partner::{self, Party, Role},
    slo_outbound, slo_sessions,
};
use crate::{
    broker::{
        adapters::FlowContext,
        context::{Channel, RequestContext},
        logout::{
            back_channel,
            ending::{self, Trigger},
            front_channel,
            progress::{Finish, Propagation},
        },
        partners,
        refusal::{Code, Refusal},
        replay,
        view::{LogoutResult, Outcome, Step, View},
    },
    endpoint::{HttpRequest, Reply},
    model::{OpenSessions, PartnerId, Time},
    protocol::{
        saml::{
            Binding, Expected, Header, Inbound, Kind, LogoutRequest, NewLogoutResponse, Outbound,
            Signature, Status, Verified,
        },
        xml,
    },
};

/// What we need to remember of a LogoutRequest in order to answer it later.
#[derive(Clone, Serialize, Deserialize)]
struct PendingLogoutResponse {
    partner: PartnerId,
    role: Role,
    id: Option<String>,
    relay_state: Option<String>,
}

/// A LogoutRequest that passed every check, and the ids of the sessions that it ends.
struct AcceptedRequest {
    id: String,
    replay_until: Time,
    sessions: Vec<String>,
}

/// Serves a logout endpoint for browsers. They bring requests, and also the answers to ours.
pub async fn by_browser(ctx: &FlowContext, request: &HttpRequest, role: Role) -> Outcome {
    let message = messages::read(request)?;
    if message.kind() == Kind::LogoutResponse {
        return slo_outbound::take_response(ctx, message, &request.path).await;
    }
    let (party, message, pending) = verify_sender(ctx, role, message).await?;
    let accepted = match accept(ctx, &party, role, &message, &request.path).await {
        Ok(accepted) => accepted,
        Err(refusal) => {
            return respond_by_browser(
                ctx,
                &party,
                &pending,
                &requester_fault(ctx, refusal)?,
                None,
            )
            .await;
        }
    };
    let ended = ending::with_browser(ctx, &accepted.sessions, Trigger::Partner(&party.id)).await?;
    replay::record_as_done(ctx, &party.id, &accepted.id, accepted.replay_until).await;
    // A request from an identity provider need not go back to it.
    let propagation =
        if role == Role::Sp { Propagation::None } else { Propagation::WithinTheSphere };
    let pending = serde_json::to_value(pending).map_err(|error| Code::Internal.because(error))?;
    front_channel::start(ctx, ended, propagation, Finish::Answer(pending)).await
}

/// Serves a logout endpoint for servers. An error becomes a SOAP fault.
pub async fn by_soap(
    ctx: &FlowContext,
    request: &HttpRequest,
    role: Role,
) -> Result<Reply, Refusal> {
    Ok(soap_response(ctx, request, role)
        .await
        .map_or_else(|refusal| soap_fault(ctx, &refusal), Reply::xml))
}

/// Answers a request that came by browser, once the other partners have been visited.
pub async fn answer(ctx: &RequestContext, stored: Value, result: LogoutResult) -> Outcome {
    let pending: PendingLogoutResponse =
        serde_json::from_value(stored).map_err(|error| Code::Internal.because(error))?;
    let party = Party::load(ctx, &pending.partner).await?;
    let status = status_of(&party, &result);
    respond_by_browser(ctx, &party, &pending, &status, Some(result)).await
}

async fn soap_response(
    ctx: &FlowContext,
    request: &HttpRequest,
    role: Role,
) -> Result<String, Refusal> {
    let (party, message, pending) =
        verify_sender(ctx, role, Inbound::from_soap(&request.body)?).await?;
    let status = match accept(ctx, &party, role, &message, &request.path).await {
        Ok(accepted) => {
            let (mut notices, mut providers) = (Vec::new(), Vec::new());
            for id in &accepted.sessions {
                providers.extend(ending::open_upstreams(ctx, id, &party.id).await?);
                notices
                    .extend(ending::without_browser(ctx, id, Trigger::Partner(&party.id)).await?);
            }
            replay::record_as_done(ctx, &party.id, &accepted.id, accepted.replay_until).await;
            let mut result = back_channel::wait_for(ctx, notices).await;
            providers.iter().for_each(|name| result.add_open_provider(name));
            status_of(&party, &result)
        }
        Err(refusal) => requester_fault(ctx, refusal)?,
    };
    let response = logout_response(ctx, &party, &pending, &status, "");
    messages::sign_for(ctx, &party, move |signer| response.soap(signer)).await
}

/// Checks who sent a request. Until that is certain, nobody can be sent a LogoutResponse.
async fn verify_sender(
    ctx: &RequestContext,
    role: Role,
    message: Inbound,
) -> Result<(Party<'_>, Verified, PendingLogoutResponse), Refusal> {
    let sender = partner::sender(ctx, role, message.claimed_issuer())?;
    if !partner::rules_of(ctx, &sender).accepts_logout {
        return Err(Code::LogoutNotOffered.because(format_args!("{sender} is a web resource")));
    }
    if message.binding() == Binding::Soap {
        partners::check_caller(ctx, &sender)?;
    }
    let party = Party::load(ctx, &sender).await?;
    // On the back channel the client certificate proves the sender, so no signature is needed.
    let signature = if ctx.channel == Channel::Mutual(sender) {
        Signature::Optional
    } else {
        Signature::Required
    };
    let message = party.verify(ctx, message, signature).await?;
    let relay_state = message.relay_state().map(str::to_owned);
    let pending =
        PendingLogoutResponse { partner: party.id.clone(), role, id: message.id(), relay_state };
    Ok((party, message, pending))
}

/// Checks the request's content, and finds the sessions that it names.
async fn accept(
    ctx: &RequestContext,
    party: &Party<'_>,
    role: Role,
    message: &Verified,
    path: &str,
) -> Result<AcceptedRequest, Refusal> {
    let request = LogoutRequest::read(message, &ctx.snapshot.decryption_keys())
        .map_err(|error| party.fault(error))?;
    let destination = destination(ctx, path, &request.header);
    let issuer = messages::logout_issuer(party, &request.header.issuer);
    let expected = Expected { issuer, ..messages::expected_request(ctx, party, &destination) };
    request.check(&expected).map_err(|error| party.fault(error))?;
    replay::refuse_if_done(ctx, &party.id, &request.header.id).await?;
    party.log_skipped(ctx, &request.skipped);
    Ok(AcceptedRequest {
        sessions: slo_sessions::named_by(ctx, &request, &party.id, role).await?,
        replay_until: request.header.replay_until(&expected),
        id: request.header.id,
    })
}

/// The address that the request must name. On the back channel it may name either listener.
fn destination(ctx: &RequestContext, path: &str, header: &Header) -> String {
    let back = ctx.settings().backchannel.as_ref().filter(|_| ctx.channel != Channel::Public);
    let back = back.map(|back| back.address(path));
    back.filter(|back| header.destination.as_ref() == Some(back)).unwrap_or_else(|| ctx.url(path))
}

/// Gives the status for a faulty request. A fault of our own stays an error.
fn requester_fault(ctx: &RequestContext, refusal: Refusal) -> Result<Status, Refusal> {
    if refusal.code.is_our_fault() {
        return Err(refusal);
    }
    ctx.log(&refusal);
    Ok(Status::REQUESTER)
}

/// If the partner has no endpoint for the response, the user sees our own page.
async fn respond_by_browser(
    ctx: &RequestContext,
    party: &Party<'_>,
    pending: &PendingLogoutResponse,
    status: &Status,
    result: Option<LogoutResult>,
) -> Outcome {
    let Some(endpoint) = party.logout_endpoint(pending.role, &[Binding::Redirect, Binding::Post])
    else {
        let page = result.map(|result| Step::Show(View::LoggedOut(result)));
        return page.ok_or_else(|| party.fault("its LogoutRequest is refused"));
    };
    let response = logout_response(ctx, party, pending, status, endpoint.response_url());
    messages::send_by_browser(ctx, party, endpoint.binding, response, pending.relay_state.clone())
        .await
}

fn logout_response(
    ctx: &RequestContext,
    party: &Party,
    pending: &PendingLogoutResponse,
    status: &Status,
    destination: &str,
) -> Outbound {
    let qualifiers = slo_outbound::qualifiers(ctx, party, pending.role);
    NewLogoutResponse { in_response_to: pending.id.as_deref(), status, qualifiers }
        .write(&messages::heading(ctx, party, pending.role, destination))
}

fn status_of(party: &Party, result: &LogoutResult) -> Status {
    let status = if result.unconfirmed.is_empty() {
        Status::SUCCESS
    } else {
        party.rules.partial_logout.clone()
    };
    if party.operator.is_none() {
        return status;
    }
    // A member shows the last page, so it must learn what is still open here.
    let providers = Vec::from_iter(result.still_open_at.clone());
    status.with_open_sessions(OpenSessions { services: result.unconfirmed.clone(), providers })
}

fn soap_fault(ctx: &RequestContext, refusal: &Refusal) -> Reply {
    ctx.log(refusal);
    let side = if refusal.code.is_our_fault() { "Server" } else { "Client" };
    let fault = format!(
        "<s:Envelope xmlns:s=\"http://schemas.xmlsoap.org/soap/envelope/\"><s:Body><s:Fault>\
         <faultcode>s:{side}</faultcode><faultstring>{}</faultstring></s:Fault></s:Body></s:Envelope>",
        xml::escape(refusal.code.name()),
    );
    // Clients look for a fault only in a 500 (SOAP 1.1 §6.2). A caller that we do not deal with
    // gets 403 (SAML bindings §3.2.3.3), and a web resource 501 (GAR §6.5.4).
    Reply::xml(fault).status(match refusal.code {
        Code::NotAuthorised | Code::LogoutNotOffered => refusal.code.http_status(),
        _ => 500,
    })
}
