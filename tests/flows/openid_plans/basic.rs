//! The Basic OP plan, in its own order.

use serde_json::json;

use super::relying_party::{RelyingParty, Verified, header_of, unsigned_token};
use crate::flows::harness::*;

async fn sign_on(changes: &[(&str, &str)]) -> Verified {
    RelyingParty::start().await.sign_on(changes).await
}

/// The request succeeds, and gets the approved attributes and no more.
async fn releases_nothing_more(changes: &[(&str, &str)]) {
    let userinfo = sign_on(changes).await.userinfo;
    let mut names = Vec::from_iter(userinfo.as_object().unwrap().keys().map(String::as_str));
    names.sort_unstable();
    assert_eq!(names, ["IDO", "PRO", "UAI", "auth_time", "client_id", "id", "service", "sub"]);
}

/// Two seconds after a first sign-on, the user must authenticate again.
async fn authenticates_anew(change: (&str, &str)) {
    let rp = RelyingParty::start().await;
    let first = rp.sign_on(&[]).await.claims;
    rp.world.wait(2 * SECOND);
    let at_ent = rp.ask(&[change]).await;
    assert_eq!(saml::attribute(saml::received(&at_ent).xml(), "ForceAuthn"), "true");
    let second = rp.finish(&rp.sign_in(at_ent).await).await.claims;
    assert_eq!(second["auth_time"], first["auth_time"].as_i64().unwrap() + 2);
}

/// Two seconds after the first sign-on, a second one shows no page and tells of the same sign-in.
async fn reuses_sign_in(rp: &RelyingParty, first: &Verified, changes: &[(&str, &str)]) {
    rp.world.wait(2 * SECOND);
    let second = rp.finish(&rp.ask(changes).await).await;
    for name in ["sub", "auth_time"] {
        assert_eq!(second.claims[name], first.claims[name]);
    }
}

/// A second exchange of a code is refused, and revokes the tokens of the first.
async fn refuses_code_reuse(after: std::time::Duration) {
    let rp = RelyingParty::start().await;
    let back = rp.sign_in(rp.ask(&[]).await).await;
    let tokens = rp.finish(&back).await.tokens;
    rp.world.wait(after);
    let again = rp.exchange(&rp.world.oidc, &back, &[]).await;
    assert_eq!((again.status, &again.json()["error"]), (400, &json!("invalid_grant")));
    assert_eq!(rp.userinfo(&tokens).await.status, 401);
}

#[tokio::test]
async fn oidcc_server() {
    let rp = RelyingParty::start().await;
    let back = rp.sign_in(rp.ask(&[]).await).await;
    let code = back.need("code");
    assert!(code.len() >= 32 && code.bytes().all(|byte| byte.is_ascii_graphic()));
    assert_eq!(rp.finish(&back).await.claims["auth_time"], rp.world.clock.now().timestamp());
}

#[tokio::test]
async fn oidcc_response_type_missing() {
    let rp = RelyingParty::start().await;
    assert_eq!(rp.error(&[("response_type", "")]).await, "invalid_request");
}

#[tokio::test]
async fn oidcc_idtoken_signature() {
    let rp = RelyingParty::start().await;
    let token = rp.sign_on(&[]).await.tokens.id_token;
    assert!(header_of(&token)["kid"].is_string() && rp.is_signed(&token));
    assert!(!rp.is_signed(&token.replacen('.', ".e30", 1)));
}

#[tokio::test]
async fn oidcc_idtoken_unsigned() {
    let rp = RelyingParty::start().await;
    assert_eq!(rp.configuration["id_token_signing_alg_values_supported"], json!(["RS256"]));
    let hint = unsigned_token(&rp.sign_on(&[]).await.claims);
    assert_eq!(rp.error(&[("id_token_hint", &hint)]).await, "invalid_request");
}

#[tokio::test]
async fn oidcc_userinfo_get() {
    assert_eq!(sign_on(&[]).await.userinfo["UAI"], ZOE.uai);
}

#[tokio::test]
async fn oidcc_userinfo_post_header() {
    let rp = RelyingParty::start().await;
    let given = rp.sign_on(&[]).await;
    let bearer = format!("Bearer {}", given.tokens.access_token);
    let page =
        Browser::new().post(rp.endpoint("userinfo"), &[("authorization", &bearer)], &[]).await;
    assert_eq!(page.json(), given.userinfo);
}

#[tokio::test]
async fn oidcc_userinfo_post_body() {
    let rp = RelyingParty::start().await;
    let given = rp.sign_on(&[]).await;
    let form = [("access_token", given.tokens.access_token.as_str())];
    assert_eq!(
        Browser::new().post(rp.endpoint("userinfo"), &[], &form).await.json(),
        given.userinfo
    );
}

#[tokio::test]
async fn oidcc_ensure_request_without_nonce_succeeds_for_code_flow() {
    let rp = RelyingParty::start().await;
    let back = rp.sign_in(rp.ask(&[("nonce", "")]).await).await;
    let given = rp.verify(&rp.exchange(&rp.world.oidc, &back, &[]).await).await;
    assert_eq!(given.claims.get("nonce"), None);
}

#[tokio::test]
async fn oidcc_scope_profile() {
    releases_nothing_more(&[("scope", "openid profile")]).await;
}

#[tokio::test]
async fn oidcc_scope_email() {
    releases_nothing_more(&[("scope", "openid email")]).await;
}

#[tokio::test]
async fn oidcc_scope_address() {
    releases_nothing_more(&[("scope", "openid address")]).await;
}

#[tokio::test]
async fn oidcc_scope_phone() {
    releases_nothing_more(&[("scope", "openid phone")]).await;
}

#[tokio::test]
async fn oidcc_scope_all() {
    releases_nothing_more(&[("scope", "openid profile email address phone")]).await;
}

#[tokio::test]
async fn oidcc_alternate_happy_flow() {
    let rp = RelyingParty::start().await;
    let mut request = rp.request(&[("scope", "email openid")]);
    request.reverse();
    let page = rp.browser.get(&with_params(rp.endpoint("authorization"), &request)).await;
    assert_eq!(rp.finish(&rp.sign_in(page).await).await.userinfo["UAI"], ZOE.uai);
}

#[tokio::test]
async fn oidcc_display_page() {
    releases_nothing_more(&[("display", "page")]).await;
}

#[tokio::test]
async fn oidcc_display_popup() {
    releases_nothing_more(&[("display", "popup")]).await;
}

#[tokio::test]
async fn oidcc_prompt_login() {
    authenticates_anew(("prompt", "login")).await;
}

#[tokio::test]
async fn oidcc_prompt_none_not_logged_in() {
    let rp = RelyingParty::start().await;
    assert_eq!(rp.error(&[("prompt", "none")]).await, "login_required");
}

#[tokio::test]
async fn oidcc_prompt_none_logged_in() {
    let rp = RelyingParty::start().await;
    reuses_sign_in(&rp, &rp.sign_on(&[]).await, &[("prompt", "none")]).await;
}

#[tokio::test]
async fn oidcc_max_age_1() {
    authenticates_anew(("max_age", "1")).await;
}

#[tokio::test]
async fn oidcc_max_age_10000() {
    let rp = RelyingParty::start().await;
    reuses_sign_in(&rp, &rp.sign_on(&[("max_age", "15000")]).await, &[("max_age", "10000")]).await;
}

#[tokio::test]
async fn oidcc_ensure_request_with_unknown_parameter_succeeds() {
    releases_nothing_more(&[("inconnu", "1")]).await;
}

#[tokio::test]
async fn oidcc_id_token_hint() {
    let rp = RelyingParty::start().await;
    let first = rp.sign_on(&[]).await;
    reuses_sign_in(&rp, &first, &[("prompt", "none"), ("id_token_hint", &first.tokens.id_token)])
        .await;
}

#[tokio::test]
async fn oidcc_login_hint() {
    releases_nothing_more(&[("login_hint", "zoe@ecole.example")]).await;
}

#[tokio::test]
async fn oidcc_ui_locales() {
    releases_nothing_more(&[("ui_locales", "se")]).await;
}

#[tokio::test]
async fn oidcc_claims_locales() {
    releases_nothing_more(&[("claims_locales", "se")]).await;
}

#[tokio::test]
async fn oidcc_ensure_request_with_acr_values_succeeds() {
    let claims = sign_on(&[("acr_values", "1 2")]).await.claims;
    assert!(claims["acr"].as_str().unwrap().starts_with("urn:oasis:names:tc:SAML:2.0:ac:classes:"));
}

#[tokio::test]
async fn oidcc_codereuse() {
    refuses_code_reuse(std::time::Duration::ZERO).await;
}

#[tokio::test]
async fn oidcc_codereuse_30seconds() {
    refuses_code_reuse(30 * SECOND).await;
}

#[tokio::test]
async fn oidcc_ensure_registered_redirect_uri() {
    let rp = RelyingParty::start().await;
    let page = rp.ask(&[("redirect_uri", &format!("{}/other", rp.world.oidc.redirect_uri))]).await;
    assert_eq!((page.error(), page.trail.len()), ("unregistered_address", 1));
}

#[tokio::test]
async fn oidcc_ensure_post_request_succeeds() {
    let rp = RelyingParty::start().await;
    let page = rp.browser.submit(&Form::new(rp.endpoint("authorization"), &rp.request(&[]))).await;
    assert_eq!(rp.finish(&rp.sign_in(page).await).await.userinfo["UAI"], ZOE.uai);
}

#[tokio::test]
async fn oidcc_server_client_secret_post() {
    let rp = RelyingParty::start().await;
    let back = rp.sign_in(rp.ask(&[]).await).await;
    let without_basic = OidcClient { secret: None, ..rp.world.oidc.clone() };
    let secret = [("client_secret", rp.world.oidc.secret.as_deref().unwrap())];
    let given = rp.verify(&rp.exchange(&without_basic, &back, &secret).await).await;
    assert_eq!(given.userinfo["UAI"], ZOE.uai);
}

#[tokio::test]
async fn oidcc_request_uri_unsigned_supported_correctly_or_rejected_as_unsupported() {
    let rp = RelyingParty::start().await;
    let address = rp.world.oidc.stub.url("/request");
    assert_eq!(rp.error(&[("request_uri", &address)]).await, "request_uri_not_supported");
    assert!(rp.world.oidc.stub.seen("/request").is_empty());
}

#[tokio::test]
async fn oidcc_unsigned_request_object_supported_correctly_or_rejected_as_unsupported() {
    let rp = RelyingParty::start().await;
    let object = unsigned_token(&json!({ "client_id": "web", "scope": "openid" }));
    assert_eq!(rp.error(&[("request", &object)]).await, "request_not_supported");
}

#[tokio::test]
async fn oidcc_claims_essential() {
    releases_nothing_more(&[("claims", r#"{"userinfo":{"name":{"essential":true}}}"#)]).await;
}

#[tokio::test]
async fn oidcc_ensure_request_object_with_redirect_uri() {
    let rp = RelyingParty::start().await;
    let object = unsigned_token(&json!({ "redirect_uri": rp.world.oidc.redirect_uri }));
    let other = rp.world.oidc.stub.url("/other");
    let page = rp.ask(&[("request", &object), ("redirect_uri", &other)]).await;
    assert_eq!((page.error(), page.trail.len()), ("unregistered_address", 1));
}

#[tokio::test]
async fn oidcc_refresh_token() {
    let rp = RelyingParty::start().await;
    let first = rp.sign_on(&[("scope", "openid offline_access"), ("prompt", "consent")]).await;
    assert_eq!(rp.world.app.refresh(&first.tokens).await.unwrap_err(), "invalid_grant");
    rp.world.wait(SECOND);
    let grant =
        [("grant_type", "refresh_token"), ("refresh_token", first.tokens.refresh_token.as_str())];
    let second = rp.verify(&rp.world.oidc.call("oidcAccessToken", &grant).await).await;
    assert_ne!(second.tokens.access_token, first.tokens.access_token);
    assert!(second.tokens.refresh_token.bytes().all(|byte| byte.is_ascii_graphic()));
    for name in ["sub", "auth_time"] {
        assert_eq!(second.claims[name], first.claims[name]);
    }
}

#[tokio::test]
async fn oidcc_ensure_request_with_valid_pkce_succeeds() {
    let rp = RelyingParty::start().await;
    let challenge = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";
    let page = rp.ask(&[("code_challenge", challenge), ("code_challenge_method", "S256")]).await;
    let back = rp.sign_in(page).await;
    let answer = rp.exchange(&rp.world.oidc, &back, &[("code_verifier", VERIFIER)]).await;
    assert_eq!(rp.verify(&answer).await.userinfo["UAI"], ZOE.uai);
}
