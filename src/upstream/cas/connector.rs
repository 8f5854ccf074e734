//! Sends the user to a CAS server, to sign in or to log out.

use async_trait::async_trait;

use super::server::Server;
use crate::{
    broker::{
        adapters::{Connector, FlowContext, LogoutRedirect},
        context::RequestContext,
        logout::front_channel,
        pending_login::PendingLogin,
        refusal::Refusal,
        stored_request::Login,
        view::{Outcome, Step},
    },
    endpoint::HttpRequest,
    model::Upstream,
    protocol::params,
};

/// Where a server sends the browser after a logout.
pub const AFTER_LOGOUT: &str = "/rp/cas/logout/done";

/// The connector to every CAS server of the policies.
pub struct CasConnector;

#[async_trait]
impl Connector for CasConnector {
    async fn start_login(
        &self,
        ctx: &RequestContext,
        handle: &str,
        login: &mut PendingLogin,
    ) -> Outcome {
        let server = Server::load(ctx, &login.upstream)?;
        let service = server.service_url(ctx, handle);
        let mut query = vec![("service", service.as_str())];
        // A request must not have both parameters (CAS §2.1.1). With `gateway` the user sees no
        // page, and the validation still asks for `renew`.
        if login.request.login == Login::Never {
            query.push(("gateway", "true"));
        } else if login.request.force {
            query.push(("renew", "true"));
        }
        Ok(Step::Redirect(params::with_params(server.urls.endpoint("login").as_str(), &query)))
    }

    /// Gives the server's logout page. The server finds its session by its own cookie.
    async fn logout_redirect(
        &self,
        ctx: &RequestContext,
        upstream: &Upstream,
        _: &[Upstream],
        state: Option<&str>,
    ) -> Result<LogoutRedirect, Refusal> {
        let endpoint = Server::load(ctx, &upstream.partner)?.urls.endpoint("logout");
        let back =
            state.map(|state| params::with_params(&ctx.url(AFTER_LOGOUT), &[("state", state)]));
        let query = back.as_deref().map(|back| ("service", back));
        let url = params::with_params(endpoint.as_str(), query.as_slice());
        Ok(LogoutRedirect { url, request_id: None })
    }

    fn always_returns_from_logout(&self) -> bool {
        false
    }
}

/// Takes the browser back from a server that we asked to log the user out.
pub async fn after_logout(ctx: &FlowContext, HttpRequest { params, .. }: &HttpRequest) -> Outcome {
    let handle = params.get("state").unwrap_or_default();
    let sent = front_channel::awaited_request(ctx, handle).await?;
    // A partner of another protocol confirms in that protocol, and never by this address.
    let is_cas = Server::load(ctx, &sent.partner).is_ok();
    front_channel::record_answer(ctx, handle, sent, is_cas).await
}
