//! Sends our LogoutRequests, and checks the partners' responses (GAR §6.6.1, Interops §3.7).

use super::{
    messages,
    partner::{Party, Role},
    soap_call,
};
use crate::{
    broker::{
        adapters::{FlowContext, LogoutRedirect},
        context::RequestContext,
        logout::{front_channel, progress::SentRequest},
        refusal::{Code, Refusal},
        replay,
        view::Outcome,
    },
    model::{Link, Notice, PartnerId, SamlSession},
    protocol::saml::{
        Binding, Expected, Inbound, LogoutResponse, NewLogoutRequest, Outbound, Qualifiers,
        Signature,
    },
};

/// Makes the signed address of a LogoutRequest, for the browser to carry.
pub async fn redirect(
    ctx: &RequestContext,
    role: Role,
    partner: &PartnerId,
    sessions: &[SamlSession<'_>],
    relay_state: Option<&str>,
) -> Result<LogoutRedirect, Refusal> {
    let party = Party::load(ctx, partner).await?;
    let (request, _) = logout_request(ctx, &party, role, Binding::Redirect, sessions)?;
    let (request_id, relay_state) = (Some(request.id().to_owned()), relay_state.map(str::to_owned));
    let url = messages::sign_for(ctx, &party, move |signer| {
        request.redirect(relay_state.as_deref(), signer)
    });
    Ok(LogoutRedirect { url: url.await?, request_id })
}

/// Sends a LogoutRequest by SOAP. It succeeds only if the partner has logged the user out.
pub async fn send_by_soap(ctx: &RequestContext, notice: &Notice) -> Result<(), Refusal> {
    // The NameID that we issued says which of a platform's SPs holds the session.
    let session = notice.link().and_then(Link::saml_session);
    let sp = session.and_then(|(name_id, _)| name_id.sp_name_qualifier.as_deref());
    let party = Party::load_entity(ctx, &notice.partner, sp).await?;
    let (request, url) =
        logout_request(ctx, &party, Role::Idp, Binding::Soap, &notice.saml_sessions())?;
    let url = url.parse().map_err(|_| party.lacks("valid SOAP address"))?;
    let id = request.id().to_owned();
    let request = messages::sign_for(ctx, &party, move |signer| request.soap(signer)).await?;
    let response = Inbound::from_soap(&soap_call::post(ctx, &party, &url, request).await?)?;
    // The response came on our own TLS connection, so it needs no signature and no Destination.
    let response = party.verify(ctx, response, Signature::Optional).await?;
    let response = LogoutResponse::read(&response).map_err(|error| party.fault(error))?;
    let destination = response.header.destination.as_deref().unwrap_or_default();
    response
        .check(&messages::expected(ctx, &party, destination), &id)
        .map_err(|error| party.fault(error))?;
    check_complete(&party.id, &response)
}

/// Takes the LogoutResponse that a browser brought back. One that fails a check confirms nothing,
/// and the browser still goes on to the next partner.
pub(super) async fn take_response(ctx: &FlowContext, message: Inbound, path: &str) -> Outcome {
    let handle = message.relay_state().unwrap_or_default().to_owned();
    let mut sent = front_channel::awaited_request(ctx, &handle).await?;
    let checked = check_response(ctx, &sent, message, path).await.and_then(|response| {
        sent.open = response.status.open_sessions();
        check_complete(&sent.partner, &response)
    });
    let confirmed = checked.inspect_err(|refusal| ctx.log(refusal)).is_ok();
    front_channel::record_answer(ctx, &handle, sent, confirmed).await
}

/// The two entity ids that Interops §3.7.1 puts on the Issuer of a logout message.
pub(super) fn qualifiers<'a>(
    ctx: &'a RequestContext,
    party: &Party<'a>,
    role: Role,
) -> Option<Qualifiers<'a>> {
    party.rules.qualifies_logout_issuer.then(|| match role {
        Role::Idp => Qualifiers { idp: role.entity_id(ctx), sp: party.entity_id },
        Role::Sp => Qualifiers { idp: party.entity_id, sp: role.entity_id(ctx) },
    })
}

async fn check_response(
    ctx: &RequestContext,
    sent: &SentRequest,
    message: Inbound,
    path: &str,
) -> Result<LogoutResponse, Refusal> {
    let (party, destination) = (Party::load(ctx, &sent.partner).await?, ctx.url(path));
    let message = party.verify(ctx, message, Signature::Required).await?;
    let response = LogoutResponse::read(&message).map_err(|error| party.fault(error))?;
    let issuer = messages::logout_issuer(&party, &response.header.issuer);
    let expected = Expected { issuer, ..messages::expected(ctx, &party, &destination) };
    response
        .check(&expected, sent.request_id.as_deref().unwrap_or_default())
        .map_err(|error| party.fault(error))?;
    replay::record_once(
        ctx,
        &party.id,
        &response.header.id,
        response.header.replay_until(&expected),
    )
    .await?;
    Ok(response)
}

/// Writes a request for the first session's NameID, and gives the address that it goes to.
fn logout_request<'a>(
    ctx: &RequestContext,
    party: &'a Party,
    role: Role,
    binding: Binding,
    sessions: &[SamlSession],
) -> Result<(Outbound, &'a str), Refusal> {
    let endpoint = party.logout_endpoint(role, &[binding]);
    let endpoint = endpoint.ok_or_else(|| party.lacks(&format!("{binding:?} logout endpoint")))?;
    let (name_id, _) =
        *sessions.first().ok_or_else(|| Code::Internal.because("nothing to log out"))?;
    let indexes =
        sessions.iter().filter(|(other, _)| *other == name_id).filter_map(|(_, index)| *index);
    let request = NewLogoutRequest {
        name_id,
        session_indexes: &Vec::from_iter(indexes),
        not_on_or_after: None,
        qualifiers: qualifiers(ctx, party, role),
    };
    Ok((
        request.write(&messages::heading(ctx, party, role, &endpoint.location)),
        &endpoint.location,
    ))
}

fn check_complete(partner: &PartnerId, response: &LogoutResponse) -> Result<(), Refusal> {
    let incomplete =
        || Code::InvalidMessage.because(format_args!("{partner}: {}", response.status));
    response.is_complete().then_some(()).ok_or_else(incomplete)
}
