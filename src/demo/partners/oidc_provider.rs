//! Simulates an OpenID provider: an ENT, a guichet or the town's. Its only client is an appliance.

use anyhow::{Context, Result, ensure};
use http::Method;
use serde_json::json;

use super::{
    oidc_tokens::{self, CLIENT_ID},
    provider,
    request::{PartnerRequest, home},
    state::{AuthenticationRequest, OidcRequest, PendingLogin},
};
use crate::{
    demo::catalog::{CLIENT_SECRET, Role, SMART_CARD},
    endpoint::Reply,
    pki::random,
    protocol::{
        oidc::{self, pkce},
        params::with_params,
    },
};

/// Answers a request to an OpenID provider.
pub async fn handle(cx: &PartnerRequest<'_>) -> Result<Reply> {
    match cx.path() {
        "/.well-known/openid-configuration" => Ok(Reply::json(&json!({
            "issuer": cx.url(""),
            "authorization_endpoint": cx.url("/authorize"),
            "token_endpoint": cx.url("/token"),
            "jwks_uri": cx.url("/jwks"),
            "end_session_endpoint": cx.url("/end-session"),
            "response_types_supported": ["code"],
            "subject_types_supported": ["pairwise"],
            "id_token_signing_alg_values_supported": ["RS256"],
            "code_challenge_methods_supported": ["S256"],
        }))),
        "/jwks" => Ok(Reply::json(&oidc::published_keys([&cx.state.key]))),
        "/authorize" => authorize(cx),
        "/token" => token(cx),
        "/end-session" => end_session(cx),
        "/logout" => log_out(cx).await,
        _ => provider::handle(cx).await,
    }
}

fn authorize(cx: &PartnerRequest<'_>) -> Result<Reply> {
    ensure!(cx.param("client_id")? == CLIENT_ID, "unknown client_id");
    ensure!(cx.param("redirect_uri")? == oidc_tokens::redirect_uri(cx), "unknown redirect_uri");
    let pending = AuthenticationRequest::Oidc(OidcRequest {
        state: cx.param("state")?.into(),
        nonce: cx.param("nonce")?.into(),
        challenge: cx.param("code_challenge")?.into(),
    });
    let force = cx.params.get("prompt") == Some("login");
    let wants_card = cx.params.get("acr_values") == Some(SMART_CARD);
    Ok(provider::start_login(cx, PendingLogin { force, wants_card, request: pending }))
}

fn token(cx: &PartnerRequest<'_>) -> Result<Reply> {
    ensure!(cx.call.basic() == Some((CLIENT_ID.into(), CLIENT_SECRET.into())), "unknown client");
    let grant = cx.state.codes.take(cx.partner, cx.param("code")?).context("unknown code")?;
    let verifier = cx.params.get("code_verifier");
    ensure!(pkce::verifies(Some(&grant.challenge), verifier), "wrong code_verifier");
    Ok(Reply::json(&json!({
        "token_type": "Bearer",
        "access_token": random::token(),
        "id_token": grant.id_token,
    })))
}

/// Ends a session when the appliance propagates a logout to this provider (GAR §6.7.2).
fn end_session(cx: &PartnerRequest<'_>) -> Result<Reply> {
    cx.end_sessions(cx.param("sid")?);
    Ok(cx.params.get("state").map_or_else(home, |state| {
        Reply::redirect(&with_params(&cx.appliance("/rp/logout/done"), &[("state", state)]))
    }))
}

/// Logs the user out and tells the appliance. A guichet uses the back channel (GAR §6.5.2), and the
/// other providers use the front channel.
async fn log_out(cx: &PartnerRequest<'_>) -> Result<Reply> {
    let Some(session) = cx.end_own_session() else { return Ok(home()) };
    if cx.partner.role != Role::Guichet {
        let query = [("iss", &*cx.url("")), ("sid", &session.logout_key)];
        return Ok(Reply::redirect(&with_params(&cx.appliance("/rp/logout/front"), &query)));
    }
    let claims = [("jti", json!(random::uuid())), ("events", json!({ oidc::LOGOUT_EVENT: {} }))];
    let token = oidc_tokens::sign_token(cx, "logout+jwt", &session.logout_key, claims)?;
    let request = cx.request(Method::POST, &cx.appliance("/rp/logout/back"))?;
    cx.send(request.form(&[("logout_token", token)])).await.map(|_| home())
}
