//! Takes a CAS server's ticket, and exchanges it for the user's identity.

use http::Method;

use super::{
    messages::{self, Fault, Success},
    server::{self, Server},
};
use crate::{
    broker::{
        adapters::FlowContext,
        context::RequestContext,
        pending_login::{self, PendingLogin},
        refusal::{Code, Refusal},
        sign_in,
        stored_request::Login,
        verified_authentication::VerifiedAuthentication,
        view::Outcome,
    },
    endpoint::HttpRequest,
    model::{Upstream, UpstreamSubject},
};

/// Ends the login that the service URL names, with a session or with a refusal.
pub async fn take_ticket(ctx: &FlowContext, request: &HttpRequest) -> Outcome {
    let handle = request.params.get("state").unwrap_or_default();
    let login = pending_login::find::<PendingLogin>(ctx, Some(handle)).await?;
    pending_login::check_browser(ctx, &login.browser)?;
    let server = Server::load(ctx, &login.upstream)?;
    pending_login::close(ctx, handle).await?;
    match authenticate(ctx, &server, &login, handle, request).await {
        Ok(authentication) => sign_in::receive(ctx, authentication, login).await,
        Err(refusal) => sign_in::receive_failure(ctx, login, refusal).await,
    }
}

async fn authenticate(
    ctx: &RequestContext,
    server: &Server<'_>,
    login: &PendingLogin,
    handle: &str,
    request: &HttpRequest,
) -> Result<VerifiedAuthentication, Refusal> {
    // One server's ticket must never be sent to another.
    if request.path != server.callback_path() {
        return Err(server.refusal(Code::InvalidMessage, "the ticket came to another callback"));
    }
    let Some(ticket) = request.params.get("ticket") else {
        // After `gateway`, this is how the server says that it has no session.
        let is_passive = login.request.login == Login::Never;
        let code = if is_passive { Code::NoSession } else { Code::AuthenticationFailed };
        return Err(server.refusal(code, "the browser came back with no ticket"));
    };
    let (service, renew) = (server.service_url(ctx, handle), login.request.force);
    let success = validate(ctx, server, &service, ticket, renew).await?;
    if renew && success.denies_new_login() {
        return Err(server.refusal(Code::AuthenticationFailed, "the server ignored renew"));
    }
    Ok(VerifiedAuthentication {
        authenticated_at: success.authenticated_at().map_or(ctx.now, |time| time.min(ctx.now)),
        upstream: Upstream {
            partner: login.upstream.clone(),
            subject: UpstreamSubject::Plain {
                id: success.user,
                session: Some(server::session_name(ticket)),
                logout_hint: String::new(),
            },
        },
        ends_at: None,
        assertion_id: None,
        method: None,
        attributes: success.attributes,
    })
}

/// Asks the server whom a ticket stands for (CAS §2.8).
async fn validate(
    ctx: &RequestContext,
    server: &Server<'_>,
    service: &str,
    ticket: &str,
    renew: bool,
) -> Result<Success, Refusal> {
    let mut url = server.urls.endpoint("p3/serviceValidate");
    url.query_pairs_mut()
        .extend_pairs([("service", service), ("ticket", ticket)])
        .extend_pairs(renew.then_some(("renew", "true")));
    let http = &ctx.snapshot.http;
    let answer = http.send(http.request(Method::GET, &url)).await;
    let answer = answer.map_err(|error| server.refusal(Code::PartnerUnavailable, error))?;
    let status = answer.status;
    if !status.is_success() {
        let code = if status.is_client_error() {
            Code::AuthenticationFailed
        } else {
            Code::PartnerUnavailable
        };
        return Err(server.refusal(code, format_args!("the validation answered {status}")));
    }
    messages::read_validation(&answer.body).map_err(|fault| match fault {
        Fault::Refused(_) => server.refusal(Code::AuthenticationFailed, fault),
        _ => server.refusal(Code::InvalidMessage, fault),
    })
}
