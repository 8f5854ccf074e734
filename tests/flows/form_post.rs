//! `response_mode=form_post`: the browser posts the code, or the error, to the client.

use super::harness::*;

fn login_url(client: &OidcClient, changes: &[(&str, &str)]) -> String {
    with_params(
        &client.login_url("anglais"),
        &[&[("response_mode", "form_post")], changes].concat(),
    )
}

#[tokio::test]
async fn form_post_keeps_the_code_out_of_the_address_even_after_a_login() {
    let (world, browser) = (World::start().await, Browser::new());
    let wayf = browser.get(&login_url(&world.oidc, &[])).await;
    let back = through_wayf(&world, &browser, &wayf, ZOE).await;
    assert_eq!(back.url.as_str(), world.oidc.redirect_uri);
    assert_eq!([back.need("state"), back.need("iss")], ["état 1", &world.at("/oidc")]);
    world.oidc.redeem(&back.need("code")).await.unwrap();
}

#[tokio::test]
async fn form_post_carries_every_error_too() {
    let world = World::with(|it| it.unsubscribed_resource("grec", "oidc")).await;
    let (signed_in, unknown) = (world.signed_in(ZOE).await, Browser::new());
    for (browser, change, error) in [
        (&signed_in, ("response_type", ""), "invalid_request"),
        (&signed_in, ("scope", "ent.gar"), "invalid_scope"),
        (&signed_in, ("idRessource", "ark:/99999/grec"), "access_denied"),
        (&unknown, ("prompt", "none"), "login_required"),
    ] {
        let back = browser.get(&login_url(&world.oidc, &[change])).await;
        assert_eq!(back.url.as_str(), world.oidc.redirect_uri);
        assert_eq!([back.need("error"), back.need("state")], [error, "état 1"]);
    }
    let elsewhere = login_url(&world.oidc, &[("redirect_uri", "https://ailleurs.example/")]);
    assert_eq!(signed_in.get(&elsewhere).await.error(), "unregistered_address");
}

#[tokio::test]
async fn form_post_keeps_the_state_as_text_and_the_clients_own_query() {
    let world = World::with(|it| it.amend("oidc", "allow_subpaths = true")).await;
    let (browser, state) = (world.signed_in(ZOE).await, "\"><script>a&amp;b</script>");
    let place = format!("{}?Grain=caf%E9&page=2", world.oidc.redirect_uri);
    let redirect_uri = format!("{place}&code=planted");
    let url = login_url(&world.oidc, &[("state", state), ("redirect_uri", &redirect_uri)]);

    let form = browser.fetch(&url, &[]).await;
    assert!(form.header("cache-control").unwrap().contains("no-store"));
    assert!(form.status == 200 && !form.body.contains("<script>a"));
    let back = browser.submit(&form.form()).await;
    assert_eq!((back.url.as_str(), &*back.need("state")), (&*place, state));
    OidcClient { redirect_uri, ..world.oidc.clone() }.redeem(&back.need("code")).await.unwrap();
}

#[tokio::test]
async fn form_post_reaches_an_app_on_loopback_and_not_on_its_own_scheme() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    let refused = browser.get(&login_url(&world.app, &[])).await;
    assert_eq!((&*refused.need("error"), refused.posted.is_none()), ("invalid_request", true));

    let desktop =
        OidcClient { redirect_uri: "http://127.0.0.1:49152/app".into(), ..world.app.clone() };
    let back = browser.get(&login_url(&desktop, &[])).await;
    assert_eq!(back.url.as_str(), desktop.redirect_uri);
    desktop.redeem(&back.need("code")).await.unwrap();
}
