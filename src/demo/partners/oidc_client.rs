//! Simulates a publisher that is an OIDC client, and a native application shown in the browser.

use anyhow::{Context, Result, bail, ensure};
use http::Method;
use serde::Deserialize;

use super::{
    request::{LIFETIME, PartnerRequest, SKEW, home},
    service,
    state::PartnerSession,
};
use crate::{
    demo::catalog::{self, CLIENT_SECRET, Role},
    endpoint::Reply,
    pki::random,
    protocol::{
        oidc::{Claims, Expected, KeySet, pkce},
        params::with_params,
    },
};

/// The cookie that holds the PKCE verifier. Its challenge is also used as the state and the nonce.
const LOGIN_COOKIE: &str = "DEMO_LOGIN";

#[derive(Deserialize)]
struct Tokens {
    id_token: String,
    access_token: String,
}

/// Answers a request to an OIDC client.
pub async fn handle(cx: &PartnerRequest<'_>) -> Result<Reply> {
    match cx.path() {
        "/enter" => Ok(request_code(cx)),
        "/callback" => redeem_code(cx).await,
        "/notice" => {
            let issuer = cx.urls.portique("/oidc");
            let claims = verify_token(cx, cx.param("logout_token")?).await?;
            let sid = claims.into_logout_token(&expected_from(cx, &issuer))?.sid;
            cx.end_sessions(&sid.context("the logout token has no sid")?);
            Ok(Reply::empty())
        }
        "/logout" if is_native(cx) => {
            // The client that starts a logout gets no logout notice, so end its session here.
            cx.end_own_session();
            let query = [("client_id", cx.partner.id), ("post_logout_redirect_uri", &cx.url("/"))];
            Ok(Reply::redirect(&with_params(&cx.urls.portique("/oidc/oidcLogout"), &query)))
        }
        _ if is_native(cx) => service::home_page(cx, "/logout"),
        _ => service::home_page(cx, &cx.urls.portique("/logout")),
    }
}

fn request_code(cx: &PartnerRequest<'_>) -> Reply {
    let verifier = random::token();
    let challenge = pkce::challenge(&verifier);
    let query = [
        ("response_type", "code"),
        ("scope", "openid"),
        ("client_id", cx.partner.id),
        ("redirect_uri", &cx.url("/callback")),
        ("idRessource", &catalog::resource_id(cx.partner.id)),
        ("state", &challenge),
        ("nonce", &challenge),
        ("code_challenge", &challenge),
        ("code_challenge_method", "S256"),
    ];
    let url = with_params(&cx.urls.portique("/oidc/oidcAuthorize"), &query);
    cx.set_cookie(Reply::redirect(&url), LOGIN_COOKIE, &verifier)
}

async fn redeem_code(cx: &PartnerRequest<'_>) -> Result<Reply> {
    let verifier = cx.call.cookie(LOGIN_COOKIE).context("no sign-on is under way")?;
    let challenge = pkce::challenge(verifier);
    ensure!(cx.param("state")? == challenge, "the state is another sign-on's");
    if let Some(error) = cx.params.get("error") {
        bail!("{error}: {}", cx.params.get("error_description").unwrap_or_default());
    }
    let callback = cx.url("/callback");
    let mut form = vec![
        ("grant_type", "authorization_code"),
        ("client_id", cx.partner.id),
        ("code", cx.param("code")?),
        ("redirect_uri", &callback),
        ("code_verifier", verifier),
    ];
    form.extend((!is_native(cx)).then_some(("client_secret", CLIENT_SECRET)));
    let request = cx.request(Method::POST, &cx.urls.portique("/oidc/oidcAccessToken"))?;
    let tokens: Tokens = serde_json::from_slice(&cx.send(request.form(&form)).await?)?;

    let (issuer, claims) = (cx.urls.portique("/oidc"), verify_token(cx, &tokens.id_token).await?);
    let sid = claims.into_id_token(&expected_from(cx, &issuer), &challenge)?.sid;
    let mode = if is_native(cx) { "appnat" } else { "web" };
    let session = PartnerSession {
        logout_key: sid.context("the ID token has no sid")?,
        received: service::userinfo(cx, &tokens.access_token, mode).await?,
        ..PartnerSession::default()
    };
    Ok(cx.open_session(session, home()))
}

async fn verify_token(cx: &PartnerRequest<'_>, token: &str) -> Result<Claims> {
    Ok(KeySet::parse(&cx.get(&cx.urls.portique("/oidc/jwks")).await?)?.verify(token)?)
}

fn expected_from<'a>(cx: &PartnerRequest<'_>, issuer: &'a str) -> Expected<'a> {
    Expected { issuer, client_id: cx.partner.id, now: cx.now, skew: SKEW, max_age: LIFETIME }
}

fn is_native(cx: &PartnerRequest<'_>) -> bool {
    cx.partner.role == Role::NativeApp
}
