//! The OpenID provider, toward web platforms and apps (GAR §2.2.3, §4.4.6.3).

use futures_util::future::join_all;
use serde_json::json;

use super::harness::*;
use crate::protocol::{oidc::KeySet, params::without_params};

async fn authorize(client: &OidcClient, browser: &Browser, changes: &[(&str, &str)]) -> Page {
    browser.get(&with_params(&client.login_url("anglais"), changes)).await
}

async fn works(world: &World, tokens: &Tokens) -> bool {
    world.oidc.userinfo(&tokens.access_token, "anglais", "web").await.status == 200
}

#[tokio::test]
async fn auth025_the_code_comes_back_with_the_state_from_every_spelling_of_the_endpoint() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    for path in ["/oidc/oidcAuthorize", "/oidc/authorize", "/authorize"] {
        let back =
            browser.get(&edit(&world.oidc.login_url("anglais"), "/oidc/oidcAuthorize", path)).await;
        assert_eq!(back.place(), world.oidc.redirect_uri);
        assert_eq!([back.need("state"), back.need("iss")], ["état 1", &world.at("/oidc")]);
        world.oidc.redeem(&back.need("code")).await.unwrap();
    }
    let url = url::Url::parse(&world.oidc.login_url("anglais")).unwrap();
    let fields = url.query_pairs().into_owned().collect();
    let form = Form { fields, ..Form::new(&world.at("/authorize"), &[]) };
    world.oidc.redeem(&browser.submit(&form).await.need("code")).await.unwrap();
}

#[tokio::test]
async fn auth026_a_code_gives_tokens_once_and_for_ten_seconds() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    let (first, second) =
        (world.oidc.code(&browser, "anglais").await, world.oidc.code(&browser, "anglais").await);
    world.wait(9 * SECOND);
    let tokens = world.oidc.redeem(&first).await.unwrap();
    world.wait(SECOND);
    assert_eq!(world.oidc.redeem(&second).await.unwrap_err(), "invalid_grant");
    assert!(works(&world, &tokens).await);

    assert_eq!(world.oidc.redeem(&first).await.unwrap_err(), "invalid_grant");
    assert!(!works(&world, &tokens).await, "a code seen twice revokes what came from it");
    assert_eq!(world.oidc.refresh(&tokens).await.unwrap_err(), "invalid_grant");
}

#[tokio::test]
async fn of_several_racing_for_a_code_or_a_refresh_token_one_at_most_wins() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    let code = world.oidc.code(&browser, "anglais").await;
    assert_eq!(
        join_all((0..8).map(|_| world.oidc.redeem(&code))).await.iter().flatten().count(),
        1
    );
    let tokens = world.oidc.tokens(&browser, "anglais").await;
    assert_eq!(
        join_all((0..8).map(|_| world.oidc.refresh(&tokens))).await.iter().flatten().count(),
        1
    );
}

#[tokio::test]
async fn the_id_token_verifies_under_the_published_keys_and_says_no_more_than_it_must() {
    let (world, server) = (World::start().await, Browser::new());
    let browser = world.signed_in(ZOE).await;
    let signed_in_at = world.clock.now().timestamp();
    world.wait(MINUTE);
    let token = world.oidc.tokens(&browser, "anglais").await.id_token;
    let configuration =
        server.get(&world.at("/oidc/.well-known/openid-configuration")).await.json();
    let keys = server.get(configuration["jwks_uri"].as_str().unwrap()).await.body;
    KeySet::parse(keys.as_bytes()).unwrap().verify(&token).unwrap();

    let claims = claims_of(&token);
    let expected = json!({
        "iss": configuration["issuer"], "aud": "web", "nonce": "nonce-1",
        "auth_time": signed_in_at, "iat": signed_in_at + 60, "exp": signed_in_at + 360,
        "sub": claims["sub"].as_str().unwrap(), "sid": claims["sid"].as_str().unwrap(),
    });
    assert_eq!(claims, expected);
}

#[tokio::test]
async fn the_next_signing_key_is_published_before_it_signs() {
    let world = World::start().await;
    let published = async || Browser::new().get(&world.at("/oidc/jwks")).await.body;
    let rotate = async || {
        let certs = world.dir.path().join("certs");
        crate::pki::rotate(&certs, None, None, world.clock.now()).unwrap();
        world.server.appliance.reload().await.unwrap();
    };
    let before = published().await;
    rotate().await;
    let early = published().await;
    rotate().await;
    let token = world.oidc.tokens(&world.signed_in(ZOE).await, "anglais").await.id_token;
    let verifies = |keys: &str| KeySet::parse(keys.as_bytes()).unwrap().verify(&token).is_ok();
    assert!(verifies(&early) && !verifies(&before));
}

#[tokio::test]
async fn a_client_in_the_wild_sends_scope_gar_and_no_nonce_and_reads_flat_json() {
    let world = World::start().await;
    let url = without_params(&world.oidc.login_url("anglais"), &["nonce"]);
    let back = world
        .signed_in(HELENE)
        .await
        .get(&with_params(&url, &[("scope", "openid scope.gar")]))
        .await;
    let tokens = world.oidc.redeem(&back.need("code")).await.unwrap();
    assert_eq!(claims_of(&tokens.id_token).get("nonce"), None);
    let said = world.oidc.userinfo(&tokens.access_token, "anglais", "web").await.json();
    assert_eq!(
        [&said["UAI"], &said["PRO"]],
        [&json!(HELENE.uai), &json!(["National_doc", "National_ens"])]
    );
    assert_eq!([&said["client_id"], &said["service"]], ["web", &*world.oidc.redirect_uri]);
    assert_eq!(said["id"], said["sub"]);
}

#[tokio::test]
async fn a_stock_client_names_no_resource_and_gets_the_one_just_entered() {
    let world = World::with(|it| {
        it.amend("oidc", "standard_userinfo = true")
            .resource("grec", "oidc")
            .amend("grec", "attributes = ['PRE']")
    })
    .await;
    let browser = world.signed_in(ZOE).await;
    let url = without_params(&world.oidc.login_url(""), &["idRessource"]);
    assert_eq!(browser.get(&url).await.need("error"), "invalid_request");
    world.enter(&browser, ZOE, "grec").await;
    let tokens = world.oidc.redeem(&browser.get(&url).await.need("code")).await.unwrap();
    let bearer = format!("Bearer {}", tokens.access_token);
    let said =
        Browser::new().fetch(&world.at("/oidc/oidcProfile"), &[("authorization", &bearer)]).await;
    assert_eq!(said.json()["PRE"], "Zoé");
}

#[tokio::test]
async fn pkce_is_optional_on_the_web_mandatory_in_an_app_and_binding_once_used() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    let none = [("code_challenge", ""), ("code_challenge_method", "")];
    assert_eq!(authorize(&world.app, &browser, &none).await.need("error"), "invalid_request");
    let wrong = VERIFIER.replace('d', "e");
    for (client, changes, verifier, accepted) in [
        (&world.oidc, &none[..], "", true),
        (&world.oidc, &none, VERIFIER, false),
        (&world.oidc, &[], "", false),
        (&world.oidc, &[], &wrong, false),
        (&world.app, &[], "", false),
        (&world.app, &[], &wrong, false),
    ] {
        let code = authorize(client, &browser, changes).await.need("code");
        let proof =
            [("code", &*code), ("redirect_uri", &client.redirect_uri), ("code_verifier", verifier)];
        let error = client.grant("authorization_code", &proof).await.err();
        assert_eq!(
            error.as_deref(),
            (!accepted).then_some("invalid_grant"),
            "{changes:?} {verifier}"
        );
    }
}

#[tokio::test]
async fn auth017_a_redirect_uri_is_the_registered_one_plus_grain() {
    let world = World::start().await;
    let (browser, web, app) = (world.signed_in(ZOE).await, &world.oidc, &world.app);
    for (client, uri, accepted) in [
        (web, format!("{}?grain=chapitre1", web.redirect_uri), true),
        (web, format!("{}?chapitre=1", web.redirect_uri), false),
        (web, format!("{}/chapitre1", web.redirect_uri), false),
        (web, format!("{}#a", web.redirect_uri), false),
        (web, "https://ailleurs.example/callback".into(), false),
        (web, app.redirect_uri.clone(), false),
        (web, String::new(), false),
        (app, format!("{}?grain=chapitre1", app.redirect_uri), true),
        (app, "example.autre:/callback".into(), false),
        (app, "http://127.0.0.1:49152/app".into(), true),
        (app, "http://127.0.0.1:49152/other".into(), false),
    ] {
        let client = OidcClient { redirect_uri: uri.clone(), ..client.clone() };
        let page = authorize(&client, &browser, &[]).await;
        if accepted {
            assert!(page.url.as_str().starts_with(&uri));
            client.redeem(&page.need("code")).await.unwrap();
        } else {
            assert_eq!((page.error(), page.trail.len()), ("unregistered_address", 1), "{uri}");
        }
    }
}

#[tokio::test]
async fn auth013_a_platform_that_opts_in_puts_its_grain_in_the_path_or_any_parameter() {
    let world = World::with(|it| it.amend("oidc", "allow_subpaths = true")).await;
    let browser = world.signed_in(ZOE).await;
    for (rest, error) in
        [("/chapitre1", "none"), ("?chapitre=1", "none"), ("-bis", "unregistered_address")]
    {
        let uri = format!("{}{rest}", world.oidc.redirect_uri);
        let page = authorize(&world.oidc, &browser, &[("redirect_uri", &uri)]).await;
        assert_eq!((page.error(), page.param("code").is_some()), (error, error == "none"));
    }
}

#[tokio::test]
async fn a_faulty_authorization_request_gets_the_standard_error() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    for (name, value, error) in [
        ("response_type", "", "invalid_request"),
        ("response_type", "token", "unsupported_response_type"),
        ("response_mode", "fragment", "invalid_request"),
        ("scope", "ent.gar", "invalid_scope"),
        ("request", "a.b.c", "request_not_supported"),
        ("request_uri", "urn:example", "request_uri_not_supported"),
        ("code_challenge_method", "plain", "invalid_request"),
        ("code_challenge", "short", "invalid_request"),
        ("prompt", "none login", "invalid_request"),
        ("max_age", "-1", "invalid_request"),
        ("idRessource", "ark:/99999/none", "invalid_request"),
        ("idRessource", "ark:/99999/maths", "invalid_request"),
    ] {
        let back = authorize(&world.oidc, &browser, &[(name, value)]).await;
        assert_eq!([back.need("error"), back.need("state")], [error, "état 1"], "{name}={value}");
    }
    let repeated = world.oidc.login_url("anglais") + "&nonce=2";
    assert_eq!(browser.get(&repeated).await.need("error"), "invalid_request");
    assert_eq!(
        authorize(&world.oidc, &browser, &[("client_id", "x")]).await.error(),
        "unknown_partner"
    );
}

#[tokio::test]
async fn a_code_is_for_its_client_its_secret_and_its_redirect_uri() {
    let world = World::start().await;
    let (browser, web) = (world.signed_in(ZOE).await, || world.oidc.clone());
    for (client, error) in [
        (OidcClient { secret: Some("wrong".into()), ..web() }, "invalid_client"),
        (OidcClient { secret: None, ..web() }, "invalid_client"),
        (OidcClient { id: "app".into(), secret: None, ..web() }, "invalid_grant"),
        (OidcClient { redirect_uri: web().redirect_uri + "?grain=1", ..web() }, "invalid_grant"),
    ] {
        assert_eq!(client.redeem(&web().code(&browser, "anglais").await).await.unwrap_err(), error);
    }
    assert_eq!(web().grant("password", &[]).await.unwrap_err(), "unsupported_grant_type");
    assert_eq!(web().grant("authorization_code", &[]).await.unwrap_err(), "invalid_request");

    let tokens = web().tokens(&browser, "anglais").await;
    assert_eq!(web().redeem(&tokens.refresh_token).await.unwrap_err(), "invalid_grant");
    assert_eq!(world.app.refresh(&tokens).await.unwrap_err(), "invalid_grant");
    let in_the_form =
        [("refresh_token", &*tokens.refresh_token), ("client_secret", &web().secret.unwrap())];
    OidcClient { secret: None, ..web() }.grant("refresh_token", &in_the_form).await.unwrap();
}

#[tokio::test]
async fn refresh_tokens_rotate_and_a_reused_one_revokes_its_line_alone() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    let (first, other) =
        (world.app.tokens(&browser, "anglais").await, world.app.tokens(&browser, "anglais").await);
    let second = world.app.refresh(&first).await.unwrap();
    let third = world.app.refresh(&second).await.unwrap();
    assert!(works(&world, &third).await);
    assert_eq!(world.app.refresh(&first).await.unwrap_err(), "invalid_grant");
    assert_eq!(world.app.refresh(&third).await.unwrap_err(), "invalid_grant");
    assert!(!works(&world, &third).await && works(&world, &other).await);
}

#[tokio::test]
async fn refreshing_prolongs_the_session_up_to_its_maximum() {
    let world = World::with(|it| it.settings("session.max = '1h'")).await;
    let mut tokens = world.app.tokens(&world.signed_in(ZOE).await, "anglais").await;
    for minutes_left in [30, 10] {
        world.wait(25 * MINUTE);
        tokens = world.app.refresh(&tokens).await.unwrap();
        assert_eq!(tokens.expires_in, minutes_left * 60);
        assert!(works(&world, &tokens).await);
    }
    world.wait(10 * MINUTE);
    assert!(!works(&world, &tokens).await);
    assert_eq!(world.app.refresh(&tokens).await.unwrap_err(), "invalid_grant");
}

#[tokio::test]
async fn a_client_revokes_its_own_tokens_and_nobody_elses() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    for by_refresh_token in [true, false] {
        let tokens = world.oidc.tokens(&browser, "anglais").await;
        let token = if by_refresh_token { &tokens.refresh_token } else { &tokens.access_token };
        assert_eq!(world.app.call("revoke", &[("token", token)]).await.status, 200);
        assert!(works(&world, &tokens).await);
        assert_eq!(world.oidc.call("revoke", &[("token", token)]).await.status, 200);
        assert!(!works(&world, &tokens).await && world.oidc.refresh(&tokens).await.is_err());
    }
    assert_eq!(world.oidc.call("revoke", &[("token", "unknown")]).await.status, 200);
}

#[tokio::test]
async fn prompt_and_max_age_decide_whether_the_ent_is_asked_again() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    world.wait(10 * MINUTE);
    for quiet in [("prompt", "none"), ("max_age", "601")] {
        assert!(authorize(&world.oidc, &browser, &[quiet]).await.param("code").is_some());
    }
    let impossible = [("prompt", "none"), ("max_age", "599")];
    assert_eq!(authorize(&world.oidc, &browser, &impossible).await.need("error"), "login_required");
    for anew in [("max_age", "599"), ("prompt", "login")] {
        let at_ent = authorize(&world.oidc, &browser, &[anew]).await;
        assert_eq!(saml::attribute(saml::received(&at_ent).xml(), "ForceAuthn"), "true");
        let code = world.authenticate(&browser, at_ent, ZOE).await.need("code");
        let claims = claims_of(&world.oidc.redeem(&code).await.unwrap().id_token);
        assert_eq!(claims["auth_time"], world.clock.now().timestamp());
    }
}

#[tokio::test]
async fn max_age_holds_when_the_only_session_is_an_old_one_at_the_ent() {
    let (world, browser) = (World::start().await, Browser::new());
    let at_ent = authorize(&world.oidc, &browser, &[("idEtab", ZOE.uai), ("max_age", "60")]).await;
    let old = world.ent.answer(&at_ent, ZOE).set("AuthnInstant=\"", "2026-09-01T07:00:00Z");
    let back = browser.submit(&old.form()).await;
    assert_eq!((&*back.need("error"), back.param("code")), ("access_denied", None));
    assert!(world.logs().contains("did not authenticate anew"));
}

#[tokio::test]
async fn a_silent_request_is_answered_only_for_the_person_that_its_hint_names() {
    let world = World::start().await;
    let (zoe, mael) = (world.signed_in(ZOE).await, world.signed_in(MAEL).await);
    let hint = world.oidc.tokens(&zoe, "anglais").await.id_token;
    // The hint has expired by then, which changes nothing.
    world.wait(10 * MINUTE);
    let silently = |hint| [("prompt", "none"), ("id_token_hint", hint)];
    assert!(authorize(&world.oidc, &zoe, &silently(&*hint)).await.param("code").is_some());
    for (browser, hint) in [(&mael, &*hint), (&zoe, "a.b.c")] {
        let back = authorize(&world.oidc, browser, &silently(hint)).await;
        assert_eq!(back.need("error"), "login_required");
    }
}

#[tokio::test]
async fn a_hint_that_names_another_person_asks_the_ent_again_and_takes_nobody_else() {
    let world = World::start().await;
    let zoe = world.signed_in(ZOE).await;
    let hint = world.oidc.tokens(&zoe, "anglais").await.id_token;
    assert!(
        authorize(&world.oidc, &zoe, &[("id_token_hint", &hint)]).await.param("code").is_some()
    );
    // Lina's school and ENT are not Zoé's.
    for (last, next, error) in
        [(MAEL, ZOE, None), (LINA, ZOE, None), (MAEL, MAEL, Some("login_required"))]
    {
        let browser = world.signed_in(last).await;
        let wayf = authorize(&world.oidc, &browser, &[("id_token_hint", &hint)]).await;
        let at_ent = browser.get(&with_params(wayf.url.as_str(), &[("school", ZOE.uai)])).await;
        assert_eq!(saml::attribute(saml::received(&at_ent).xml(), "ForceAuthn"), "true");
        let back = world.authenticate(&browser, at_ent, next).await;
        assert_eq!(back.param("error").as_deref(), error);
        assert_eq!(back.param("code").is_some(), error.is_none());
    }
}

#[tokio::test]
async fn a_missing_parameter_of_a_token_request_is_named() {
    let world = World::start().await;
    for (endpoint, grant_type, missing) in [
        ("oidcAccessToken", "", "grant_type"),
        ("oidcAccessToken", "authorization_code", "code"),
        ("oidcAccessToken", "refresh_token", "refresh_token"),
        ("revoke", "", "token"),
    ] {
        let said = world.oidc.call(endpoint, &[("grant_type", grant_type)]).await.json();
        let why = format!("{missing} is required");
        assert_eq!(said, json!({ "error": "invalid_request", "error_description": why }));
    }
}
