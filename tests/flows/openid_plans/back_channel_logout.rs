//! The Back-Channel Logout OP plan.

use serde_json::json;

use super::relying_party::{RelyingParty, header_of};
use crate::flows::harness::*;

#[tokio::test]
async fn oidcc_backchannel_logout_discovery_endpoint_verification() {
    let rp = RelyingParty::start().await;
    assert_eq!(rp.configuration["backchannel_logout_supported"], true);
    assert_eq!(rp.configuration["backchannel_logout_session_supported"], true);
    assert!(rp.endpoint("end_session").starts_with(&rp.world.oidc.issuer));
}

/// A web client may not start a logout (GAR §6.5.4). The rest of the case holds when an app does.
#[tokio::test]
async fn oidcc_backchannel_rp_initiated_logout() {
    let rp = RelyingParty::start().await;
    let (world, web) = (&rp.world, rp.sign_on(&[]).await);
    let end_session = async |client: &OidcClient, tokens: &Tokens| {
        let query = [
            ("id_token_hint", tokens.id_token.as_str()),
            ("post_logout_redirect_uri", client.redirect_uri.as_str()),
            ("state", "after"),
        ];
        rp.browser.get(&with_params(rp.endpoint("end_session"), &query)).await
    };
    assert_eq!(end_session(&world.oidc, &web.tokens).await.status, 501);
    assert!(world.oidc.stub.seen("/logout").is_empty());
    assert_eq!(rp.userinfo(&web.tokens).await.status, 200);

    // The ENT's session stays open, so a page says so and links on.
    let page = end_session(&world.app, &world.app.tokens(&rp.browser, "anglais").await).await;
    assert_eq!(page.link("id=\"next\""), format!("{}?state=after", world.app.redirect_uri));

    let [notice] = <[Seen; 1]>::try_from(world.oidc.stub.seen("/logout")).unwrap();
    assert_eq!(notice.headers["content-type"], "application/x-www-form-urlencoded");
    let token = notice.body.strip_prefix("logout_token=").unwrap();
    let claims = rp.read_token(token);
    assert_eq!(header_of(token)["typ"], "logout+jwt");
    assert_eq!(
        claims["events"],
        json!({ "http://schemas.openid.net/event/backchannel-logout": {} })
    );
    assert_eq!([&claims["sub"], &claims["sid"]], [&web.claims["sub"], &web.claims["sid"]]);
    assert!(
        claims["sid"].is_string() && claims["jti"].is_string() && claims.get("nonce").is_none()
    );
    assert_eq!(rp.error(&[("prompt", "none")]).await, "login_required");
}
