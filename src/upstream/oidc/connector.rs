//! Sends the user to an OpenID provider, to sign in or to log out.

use async_trait::async_trait;

use super::provider::{self, Provider};
use crate::{
    broker::{
        adapters::{Connector, FlowContext, LogoutRedirect},
        context::RequestContext,
        logout::front_channel,
        partners,
        pending_login::PendingLogin,
        refusal::{Code, Refusal},
        view::{Outcome, Step},
    },
    endpoint::HttpRequest,
    model::{Comparison, RequestedAuthnContext, Upstream, UpstreamSubject},
    protocol::{oidc::pkce, params},
    rules::authn_context,
};

/// Our `post_logout_redirect_uri`.
pub const AFTER_LOGOUT: &str = "/rp/logout/done";

/// Starts logins and logouts at OpenID providers for the broker.
pub struct OidcConnector;

#[async_trait]
impl Connector for OidcConnector {
    async fn start_login(
        &self,
        ctx: &RequestContext,
        handle: &str,
        login: &mut PendingLogin,
    ) -> Outcome {
        let provider = Provider::load(ctx, &login.upstream).await?;
        let configuration = &provider.published.configuration;
        let (redirect_uri, challenge) =
            (ctx.url(&provider.callback_path()), pkce::challenge(&login.verifier));
        let max_age = login.request.max_age.map(|seconds| seconds.to_string());
        let acr_values = acr_values(&provider, login.request.authn_context_to_ask());
        let mut query = vec![
            ("response_type", "code"),
            ("client_id", &provider.client.client_id),
            ("redirect_uri", &redirect_uri),
            ("scope", &provider.client.scope),
            ("state", handle),
            ("nonce", &login.nonce),
        ];
        // An ENT need not support PKCE (GAR §2.1.2), so only those that announce it get it.
        if configuration.supports_pkce {
            query.extend([("code_challenge", &*challenge), ("code_challenge_method", "S256")]);
        }
        query.extend(acr_values.as_deref().map(|values| ("acr_values", values)));
        if let Some(max_age) = &max_age {
            query.push(("max_age", max_age));
        } else if login.request.force {
            query.extend([("prompt", "login"), ("max_age", "0")]);
        }
        Ok(Step::Redirect(params::with_params(
            configuration.authorization_endpoint.as_str(),
            &query,
        )))
    }

    /// Gives the provider's end-session endpoint, with the `sid` that GAR §6.7.2 asks for.
    async fn logout_redirect(
        &self,
        ctx: &RequestContext,
        upstream: &Upstream,
        _: &[Upstream],
        state: Option<&str>,
    ) -> Result<LogoutRedirect, Refusal> {
        let provider = Provider::load(ctx, &upstream.partner).await?;
        let (Some(endpoint), UpstreamSubject::Plain { session, logout_hint, .. }) =
            (&provider.published.configuration.end_session_endpoint, &upstream.subject)
        else {
            return Err(Code::PartnerUnavailable
                .because(format_args!("{} has no end_session_endpoint", upstream.partner)));
        };
        let back = ctx.url(AFTER_LOGOUT);
        let mut query = vec![("client_id", provider.client.client_id.as_str())];
        query.extend((!logout_hint.is_empty()).then_some(("id_token_hint", logout_hint.as_str())));
        query.extend(session.as_deref().map(|sid| ("sid", sid)));
        if let Some(state) = state {
            query.extend([("state", state), ("post_logout_redirect_uri", &back)]);
        }
        Ok(LogoutRedirect { url: params::with_params(endpoint.as_str(), &query), request_id: None })
    }

    fn always_returns_from_logout(&self) -> bool {
        false
    }
}

/// Takes the browser back from a provider that we asked to log the user out.
pub async fn after_logout(ctx: &FlowContext, HttpRequest { params, .. }: &HttpRequest) -> Outcome {
    let handle = params.get("state").unwrap_or_default();
    let sent = front_channel::awaited_request(ctx, handle).await?;
    // A partner of another protocol confirms in that protocol, and never by this address.
    let is_oidc = partners::provider(ctx, &sent.partner).and_then(provider::client_of).is_some();
    front_channel::record_answer(ctx, handle, sent, is_oidc && !params.contains("error")).await
}

/// The `acr` values that would meet a request, in its order of preference, or else the policy's.
fn acr_values(
    provider: &Provider<'_>,
    requested: Option<&RequestedAuthnContext>,
) -> Option<String> {
    let (usual, table) = (&provider.client.acr_values, &provider.client.acr_classes);
    let Some(requested) = requested else { return usual.clone() };
    let mut values: Vec<&str> = Vec::new();
    if requested.comparison == Comparison::Better {
        let better = table.iter().filter(|(_, class)| authn_context::is_met(requested, class));
        values.extend(better.map(|(acr, _)| acr.as_str()));
    } else {
        for wanted in &requested.classes {
            let named = table.iter().filter(|(_, class)| *class == wanted);
            let named = Vec::from_iter(named.map(|(acr, _)| acr.as_str()));
            if named.is_empty() {
                // The policy's `authn_context` is the class that its own `acr_values` lead to.
                let is_usual = provider.policy.authn_context.as_ref() == Some(wanted);
                values.push(usual.as_deref().filter(|_| is_usual).unwrap_or(wanted.as_str()));
            }
            values.extend(named);
        }
    }
    if values.is_empty() { usual.clone() } else { Some(values.join(" ")) }
}
