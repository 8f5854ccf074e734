//! Takes a provider's authorization code, and exchanges it for the user's identity.

use http::Method;
use serde::Deserialize;
use url::Url;

use super::provider::Provider;
use crate::{
    broker::{
        adapters::FlowContext,
        context::RequestContext,
        pending_login::{self, PendingLogin},
        refusal::{Code, Refusal},
        sign_in,
        verified_authentication::VerifiedAuthentication,
        view::Outcome,
    },
    endpoint::HttpRequest,
    model::{ProviderKind, Upstream, UpstreamSubject},
    protocol::{
        oidc::OidcError,
        params::{self, Params},
    },
};

#[derive(Deserialize)]
struct TokenResponse {
    id_token: String,
    access_token: Option<String>,
}

/// Finishes the pending login that `state` names, when the provider sends the browser back.
pub async fn take_code(
    ctx: &FlowContext,
    HttpRequest { params, path, .. }: &HttpRequest,
) -> Outcome {
    let handle = params.get("state").unwrap_or_default();
    let login = pending_login::find::<PendingLogin>(ctx, Some(handle)).await?;
    pending_login::check_browser(ctx, &login.browser)?;
    let provider = Provider::load(ctx, &login.upstream).await?;
    pending_login::close(ctx, handle).await?;
    // A code at another address comes from another provider than the one asked (RFC 9700 §4.4).
    if *path != provider.callback_path() {
        return sign_in::receive_failure(
            ctx,
            login,
            provider.fault(OidcError::Field("redirect_uri")),
        )
        .await;
    }
    match authenticate(ctx, &provider, &login, params).await {
        Ok(authentication) => sign_in::receive(ctx, authentication, login).await,
        Err(refusal) => sign_in::receive_failure(ctx, login, refusal).await,
    }
}

async fn authenticate(
    ctx: &RequestContext,
    provider: &Provider<'_>,
    login: &PendingLogin,
    params: &Params,
) -> Result<VerifiedAuthentication, Refusal> {
    // One provider's code must never be sent to another (RFC 9207).
    let configuration = &provider.published.configuration;
    if params.get("iss").map_or(configuration.returns_iss, |iss| iss != provider.issuer()) {
        return Err(provider.fault(OidcError::Field("iss")));
    }
    if let Some(error) = params.get("error") {
        return Err(Code::AuthenticationFailed
            .because(format_args!("{} answered {error:.40}", login.upstream)));
    }
    let code = params.get("code").ok_or_else(|| provider.fault(OidcError::Field("code")))?;
    let TokenResponse { id_token, access_token } =
        fetch_tokens(ctx, provider, code, &login.verifier).await?;
    let claims = provider.verify(ctx, &id_token).await?;
    let mut token = claims
        .into_id_token(&provider.expected(ctx), &login.nonce)
        .map_err(|error| provider.fault(error))?;

    // Only `auth_time` shows that a forced login really took place (OIDC Core §3.1.2.1).
    if login.request.force && token.auth_time.is_none() {
        return Err(provider.fault(OidcError::Field("auth_time")));
    }
    // An `acr` that is not a URI means something only to this provider.
    let acr = token.attributes.get("acr").and_then(|values| values.first());
    let method = acr.filter(|acr| Url::parse(acr).is_ok()).cloned();

    // Many providers keep their claims out of the ID token, and give them at userinfo.
    let has_all_claims = match provider.policy.kind {
        ProviderKind::Organism => {
            provider.policy.claims.values().all(|name| token.attributes.contains_key(name))
        }
        ProviderKind::Ent | ProviderKind::Guichet => {
            token.attributes.contains_key("GARPersonIdentifiant")
        }
    };
    let userinfo = configuration.userinfo_endpoint.as_ref().filter(|_| !has_all_claims);
    if let (Some(url), Some(access_token)) = (userinfo, access_token) {
        let request = ctx.snapshot.http.request(Method::GET, url).bearer_auth(access_token);
        token
            .complete(&call(ctx, provider, "userinfo", request).await?)
            .map_err(|error| provider.fault(error))?;
    }
    // The ID token would be most of a session's size, and serves only to log out at the provider.
    let logout_hint = if provider.policy.propagate_logout { id_token } else { String::new() };
    Ok(VerifiedAuthentication {
        upstream: Upstream {
            partner: login.upstream.clone(),
            subject: UpstreamSubject::Plain { id: token.sub, session: token.sid, logout_hint },
        },
        authenticated_at: token.auth_time.map_or(ctx.now, |time| time.min(ctx.now)),
        ends_at: None,
        method,
        attributes: token.attributes,
    })
}

async fn fetch_tokens(
    ctx: &RequestContext,
    provider: &Provider<'_>,
    code: &str,
    verifier: &str,
) -> Result<TokenResponse, Refusal> {
    let (configuration, redirect_uri) =
        (&provider.published.configuration, ctx.url(&provider.callback_path()));
    let mut form =
        vec![("grant_type", "authorization_code"), ("code", code), ("redirect_uri", &redirect_uri)];
    form.extend(configuration.supports_pkce.then_some(("code_verifier", verifier)));
    let mut request = ctx.snapshot.http.request(Method::POST, &configuration.token_endpoint);
    let (id, secret) = (provider.client.client_id.as_str(), provider.client.client_secret.reveal());
    if configuration.secret_in_form {
        form.extend([("client_id", id), ("client_secret", secret)]);
    } else {
        request = request.basic_auth(params::escape(id), Some(params::escape(secret)));
    }
    let body = call(ctx, provider, "token", request.form(&form)).await?;
    serde_json::from_slice(&body).map_err(|_| provider.fault(OidcError::Field("id_token")))
}

/// Calls one of the provider's endpoints, and gives the body of a successful answer.
async fn call(
    ctx: &RequestContext,
    provider: &Provider<'_>,
    endpoint: &str,
    request: reqwest::RequestBuilder,
) -> Result<Vec<u8>, Refusal> {
    let whose = format!("{}'s {endpoint} endpoint", provider.policy.partner());
    let answer = ctx.snapshot.http.send(request.header("accept", "application/json")).await;
    let answer = answer
        .map_err(|error| Code::PartnerUnavailable.because(format_args!("{whose}: {error}")))?;
    if answer.status.is_success() {
        return Ok(answer.body);
    }
    let code = if answer.status.is_client_error() {
        Code::AuthenticationFailed
    } else {
        Code::PartnerUnavailable
    };
    Err(code.because(format_args!("{whose} answered {}", answer.status)))
}
