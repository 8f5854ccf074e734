//! A refused token request tells the caller little, and the log the partner and the cause.

use serde_json::json;

use super::harness::*;
use crate::protocol::base64;

#[track_caller]
fn assert_logged(world: &World, cause: &str) {
    assert!(world.logs().contains(cause), "no {cause} in {}", world.logs());
    world.clear_logs();
}

#[tokio::test]
async fn the_log_tells_apart_the_failures_that_the_client_cannot() {
    let world = World::start().await;
    let secret = world.oidc.secret.as_deref().unwrap();
    let basic = |pair: &str| format!("Basic {}", base64::encode(pair.as_bytes()));
    let of_web = |cause| format!("platform:oidc, client web: invalid_client: {cause}");
    for endpoint in ["/oidc/oidcAccessToken", "/oidc/revoke"] {
        for (authorization, cause) in [
            (basic(&format!("wbe:{secret}")), "no client has the id \\\"wbe\\\"".into()),
            (basic("web:guessed"), of_web("the client secret is wrong")),
            (basic("web:"), of_web("no client secret was sent")),
            (basic(&format!("web:{secret}\n")), of_web("the client secret has white space")),
            (basic(&format!("{secret}:web")), "the secret of platform:oidc was sent as".into()),
            (format!("Basic web:{secret}"), "the Authorization header is not Basic".into()),
        ] {
            let headers = [("authorization", authorization.as_str())];
            let page = Browser::new().post(&world.at(endpoint), &headers, &[]).await;
            let said = json!({ "error": "invalid_client", "error_description": "client authentication failed" });
            assert_eq!((page.status, page.json()), (401, said));
            assert!(page.header("www-authenticate").unwrap().starts_with("Basic "));
            assert!(!world.logs().contains(secret) && !world.logs().contains("guessed"));
            assert_logged(&world, &cause);
        }
        assert_eq!(Browser::new().post(&world.at(endpoint), &[], &[]).await.status, 401);
        assert_logged(&world, "invalid_client: no client id");
    }
}

#[tokio::test]
async fn a_missing_certificate_is_named_and_an_app_needs_none() {
    let mut setup = Setup::new().await;
    setup.amend("oidc", "require_mtls = true").backchannel().await;
    let world = setup.start().await;
    let browser = world.signed_in(ZOE).await;
    let code = world.oidc.code(&browser, "anglais").await;
    assert_eq!(world.oidc.redeem(&code).await.unwrap_err(), "invalid_client");
    assert_logged(&world, "platform:oidc, client web: invalid_client: no client certificate");
    world.app.tokens(&browser, "anglais").await;
}

#[tokio::test]
async fn the_log_says_what_is_wrong_with_a_code_or_a_refresh_token() {
    let world = World::start().await;
    let (browser, web) = (world.signed_in(ZOE).await, &world.oidc);
    let check = |answer: Result<Tokens, String>, client: &str, cause: &str| {
        assert_eq!(answer.unwrap_err(), "invalid_grant");
        assert_logged(&world, &format!("platform:oidc, client {client}: invalid_grant: {cause}"));
    };
    let code = web.code(&browser, "anglais").await;
    check(web.redeem("abc").await, "web", "the code is not one of ours");
    check(world.app.redeem(&code).await, "app", "the code was issued to another client");
    let tokens = web.redeem(&code).await.unwrap();
    check(web.redeem(&code).await, "web", "the code was used already");
    check(
        web.refresh(&tokens).await,
        "web",
        "the refresh token belongs to a sign-on that has ended",
    );

    let tokens = web.tokens(&browser, "anglais").await;
    web.refresh(&tokens).await.unwrap();
    check(web.refresh(&tokens).await, "web", "the refresh token was used already");
}
