//! Calls a provider's token and userinfo endpoints.

use std::time::Duration;

use http::{
    Method,
    header::{ACCEPT, CONTENT_TYPE, WWW_AUTHENTICATE},
};
use serde_json::json;
use url::Url;

use super::provider::Provider;
use crate::{
    broker::{
        context::RequestContext,
        refusal::{Code, Refusal},
    },
    metadata::Fetched,
    model::{ClientAuth, Secret},
    pki::random,
    protocol::{
        oidc::{self, TokenResponse, Userinfo},
        params,
    },
};

const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const ASSERTION_LIFETIME: Duration = Duration::from_mins(2);

/// Exchanges an authorization code.
pub async fn tokens(
    ctx: &RequestContext,
    provider: &Provider<'_>,
    code: &str,
    verifier: &str,
) -> Result<TokenResponse, Refusal> {
    let (configuration, redirect_uri) =
        (&provider.published.configuration, ctx.url(&provider.callback_path()));
    let assertion;
    let mut form =
        vec![("grant_type", "authorization_code"), ("code", code), ("redirect_uri", &redirect_uri)];
    form.extend(configuration.supports_pkce.then_some(("code_verifier", verifier)));
    let mut request = ctx.snapshot.http.request(Method::POST, &configuration.token_endpoint);
    let id = provider.client.client_id.as_str();
    let secret = provider.client.client_secret.as_ref().map(Secret::reveal).unwrap_or_default();
    match configuration.client_auth_for(provider.client) {
        ClientAuth::SecretBasic => {
            request = request.basic_auth(params::escape(id), Some(params::escape(secret)));
        }
        ClientAuth::SecretPost => form.extend([("client_id", id), ("client_secret", secret)]),
        ClientAuth::PrivateKeyJwt => {
            assertion = client_assertion(ctx, id, &configuration.token_endpoint).await?;
            form.extend([
                ("client_id", id),
                ("client_assertion_type", ASSERTION_TYPE),
                ("client_assertion", assertion.as_str()),
            ]);
        }
    }
    let request = request.header(ACCEPT, "application/json").form(&form);
    let answer = call(ctx, provider, "token", request).await?;
    TokenResponse::parse(&answer.body).map_err(|error| match oidc::error_in(&answer.body) {
        // Some providers give an error the status 200.
        Some(_) => refused(provider, "token", &answer),
        None => provider.fault_in("token response", error),
    })
}

/// Gets the user's claims, as JSON or as a signed token (OpenID Connect Core §5.3.2).
pub async fn userinfo(
    ctx: &RequestContext,
    provider: &Provider<'_>,
    url: &Url,
    access_token: &str,
) -> Result<Userinfo, Refusal> {
    let request = ctx.snapshot.http.request(Method::GET, url).bearer_auth(access_token);
    let request = request.header(ACCEPT, "application/json, application/jwt");
    let answer = call(ctx, provider, "userinfo", request).await?;
    let kind = answer.headers.get(CONTENT_TYPE).and_then(|it| it.to_str().ok()).unwrap_or_default();
    let body = answer.body.trim_ascii();
    // Every token starts with `ey`, and no JSON does.
    let read =
        if kind.to_ascii_lowercase().starts_with("application/jwt") || body.starts_with(b"ey") {
            let token = String::from_utf8_lossy(body);
            provider.verify(ctx, "userinfo", &token).await?.into_userinfo(&provider.expected(ctx))
        } else {
            Userinfo::unsigned(body)
        };
    read.map_err(|error| provider.fault_in("userinfo", error))
}

/// Proves who we are with the key that signs our own tokens (RFC 7523 §3). The audience is the
/// address that receives the assertion, so one provider cannot use it at another.
async fn client_assertion(
    ctx: &RequestContext,
    client_id: &str,
    token_endpoint: &Url,
) -> Result<String, Refusal> {
    let claims = json!({
        "iss": client_id,
        "sub": client_id,
        "aud": token_endpoint.as_str(),
        "jti": random::uuid(),
        "iat": ctx.now.timestamp(),
        "exp": (ctx.now + ASSERTION_LIFETIME).timestamp(),
    });
    let keys = ctx.snapshot.keys.clone();
    let signed = ctx.compute(move || oidc::sign(keys.signing(), "JWT", &claims)).await?;
    signed.map_err(|error| Code::Internal.because(error))
}

/// Calls one of the provider's endpoints, and gives its answer if it is a success.
async fn call(
    ctx: &RequestContext,
    provider: &Provider<'_>,
    endpoint: &str,
    request: reqwest::RequestBuilder,
) -> Result<Fetched, Refusal> {
    let answer = ctx.snapshot.http.send(request).await.map_err(|error| {
        let partner = provider.policy.partner();
        Code::PartnerUnavailable.because(format_args!("{partner}'s {endpoint} endpoint: {error}"))
    })?;
    if answer.status.is_success() { Ok(answer) } else { Err(refused(provider, endpoint, &answer)) }
}

fn refused(provider: &Provider<'_>, endpoint: &str, answer: &Fetched) -> Refusal {
    let (partner, status) = (provider.policy.partner(), answer.status);
    let code = if status.is_client_error() || status.is_success() {
        Code::AuthenticationFailed
    } else {
        Code::PartnerUnavailable
    };
    let error = oidc::error_in(&answer.body).or_else(|| challenge_error(answer));
    let error = error.map(|error| format!(": {error}")).unwrap_or_default();
    code.because(format_args!("{partner}'s {endpoint} endpoint answered {status}{error}"))
}

/// A userinfo endpoint may name its error in a header alone (RFC 6750 §3).
fn challenge_error(answer: &Fetched) -> Option<String> {
    let challenge = answer.headers.get(WWW_AUTHENTICATE)?.to_str().ok()?;
    challenge.split_once("error=\"")?.1.split('"').next().map(oidc::excerpt)
}
