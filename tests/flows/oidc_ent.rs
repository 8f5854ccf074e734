//! What an OIDC provider's answer must be. Each refusal changes one thing in one that passes.

use serde_json::{Value, json};

use super::harness::*;
use crate::{pki::testing::key_pair, protocol::oidc::published_keys};

async fn asked(world: &World) -> (Browser, OidcAnswer) {
    let browser = Browser::new();
    let answer = world.oidc_ent.answer(&browser.get(&world.link("maths", LINA.uai)).await, LINA);
    (browser, answer)
}

async fn accepts(world: &World, change: impl FnOnce(OidcAnswer) -> OidcAnswer) {
    let (browser, answer) = asked(world).await;
    let page = browser.get(&change(answer).url()).await;
    assert_eq!(page.place(), world.cas.service("maths"), "{}", world.logs());
}

/// Checks that the answer is refused with this code and cause, and that no session is opened.
async fn refuses(
    world: &World,
    code: &str,
    cause: &str,
    change: impl FnOnce(OidcAnswer) -> OidcAnswer,
) {
    let (browser, answer) = asked(world).await;
    let page = browser.get(&change(answer).url()).await;
    assert_eq!(page.error(), code, "{cause}");
    assert!(world.cause(&page).contains(cause), "no {cause} in {}", world.cause(&page));
    assert!(browser.cookie("GAR_USER").is_none());
}

async fn refuses_claim(world: &World, claim: &str, value: impl Into<Value>) {
    refuses(world, "invalid_message", &format!("`{claim}`"), |it| it.with(claim, value)).await;
}

fn with_param(name: &str, value: &str) -> impl FnOnce(OidcAnswer) -> OidcAnswer {
    move |it| OidcAnswer { callback: with_params(&it.callback, &[(name, value)]), ..it }
}

#[tokio::test]
async fn oidc_issuer() {
    let world = World::start().await;
    let other = &world.pupils_guichet.stub.origin;
    refuses(&world, "invalid_message", "`iss`", with_param("iss", other)).await;
    assert!(world.oidc_ent.stub.seen("/token").is_empty());
    refuses_claim(&world, "iss", &**other).await;
    accepts(&world, with_param("iss", &world.oidc_ent.stub.origin)).await;
}

#[tokio::test]
async fn oidc_signature() {
    let world = World::start().await;
    refuses(&world, "invalid_message", "key", |it| OidcAnswer { key: key_pair(2), ..it }).await;

    // Another key under the published key's id.
    let mut keys = published_keys([&*key_pair(0)]);
    keys["keys"][0]["kid"] = key_pair(2).key_id().into();
    world.oidc_ent.stub.serve("/jwks", keys);
    world.wait(MINUTE);
    refuses(&world, "invalid_message", "signature", |it| OidcAnswer { key: key_pair(2), ..it })
        .await;
}

#[tokio::test]
async fn oidc_audience() {
    let world = World::start().await;
    accepts(&world, |it| it.with("aud", json!(["other", "portique"])).with("azp", "portique"))
        .await;
    refuses_claim(&world, "aud", "other").await;
    refuses_claim(&world, "azp", "other").await;
}

#[tokio::test]
async fn oidc_times() {
    let world = World::start().await;
    let now = world.clock.now().timestamp();
    accepts(&world, |it| it.with("iat", now + 59).with("exp", now - 59)).await;
    for (claim, offset) in [("exp", -61), ("iat", 61), ("iat", -361), ("nbf", 61)] {
        refuses_claim(&world, claim, now + offset).await;
    }
    refuses_claim(&world, "exp", Value::Null).await;
}

#[tokio::test]
async fn a_forced_login_needs_the_providers_auth_time() {
    let world = World::start().await;
    accepts(&world, |it| it.with("auth_time", Value::Null)).await;
    accepts(&world, |it| it.with("auth_time", Value::from("yesterday"))).await;
    let browser = world.signed_in(LINA).await;
    let at_ent = browser.get(&(world.cas.login_url("maths") + "&renew=true")).await;
    let silent = world.oidc_ent.answer(&at_ent, LINA).with("auth_time", Value::Null);
    let page = browser.get(&silent.url()).await;
    assert!(page.error() == "invalid_message" && world.cause(&page).contains("auth_time"));
}

#[tokio::test]
async fn oidc_nonce() {
    let world = World::start().await;
    let (_, other) = asked(&world).await;
    refuses_claim(&world, "nonce", other.claims["nonce"].clone()).await;
    refuses_claim(&world, "nonce", Value::Null).await;
}

#[tokio::test]
async fn oidc_state() {
    let world = World::start().await;
    for state in ["", "unknown"] {
        refuses(&world, "login_expired", "no such login", with_param("state", state)).await;
    }
}

#[tokio::test]
async fn oidc_replay() {
    let world = World::start().await;
    let (browser, answer) = asked(&world).await;
    let callback = answer.url();
    assert_eq!(browser.get(&callback).await.place(), world.cas.service("maths"));
    let again = browser.get(&callback).await;
    assert_eq!((again.error(), world.oidc_ent.stub.seen("/token").len()), ("login_expired", 1));
    assert_eq!(browser.get(&again.link("way-on")).await.place(), world.cas.service("maths"));
}

#[tokio::test]
async fn oidc_other_browser() {
    let world = World::start().await;
    let ((browser, answer), (with_its_own_login, _)) = (asked(&world).await, asked(&world).await);
    for other in [Browser::new(), with_its_own_login] {
        assert_eq!(other.get(&answer.url()).await.error(), "other_browser");
    }
    assert_eq!(browser.get(&answer.url()).await.place(), world.cas.service("maths"));
}

#[tokio::test]
async fn oidc_another_projects_ident() {
    let cause = "idEnt names another project";
    refuses(&World::start().await, "authentication_failed", cause, |it| it.with("idEnt", "Z0"))
        .await;
}

#[tokio::test]
async fn a_guichet_does_not_speak_for_an_ents_school() {
    let world = World::start().await;
    // Its claims count for nothing: `elv-1` is the academy's, not Zoé.
    let browser = Browser::new();
    let link = with_params(&world.link("maths", NOE.uai), &[("profil", "ELV")]);
    browser.get(&world.pupils_guichet.answer(&browser.get(&link).await, ZOE).url()).await;
    assert_eq!(world.cas.sign_on(&browser, "maths").await.one("UAI"), NOE.uai);
    // Nor does the session that it opened serve there.
    assert_eq!(
        browser.get(&world.link("maths", ZOE.uai)).await.place(),
        world.ent.stub.url("/sso")
    );

    // The school passes to an ENT while a pupil is at the guichet.
    let late = Browser::new();
    let answer = world.pupils_guichet.answer(&late.get(&link).await, NOE);
    world.rename(&[("A1", "A2"), ("Z1", "A1")]).await;
    let page = late.get(&answer.url()).await;
    assert_eq!(page.error(), "authentication_failed");
    assert!(world.cause(&page).contains("does not speak for"));
}

#[tokio::test]
async fn a_provider_that_says_no_or_is_out_of_order_gives_the_error_page() {
    let world = World::start().await;
    let denied = with_param("error", "access_denied");
    refuses(&world, "authentication_failed", "access_denied", denied).await;
    for behaviour in [Behaviour::Fail, Behaviour::Down] {
        refuses(&world, "partner_unavailable", "token endpoint", |it| {
            world.oidc_ent.stub.set_behaviour(behaviour);
            it
        })
        .await;
        world.oidc_ent.stub.set_behaviour(Behaviour::Normal);
    }
}

#[tokio::test]
async fn claims_may_come_from_userinfo_if_it_speaks_of_the_same_subject() {
    let world = World::start().await;
    accepts(&world, |it| it.with("GARPersonIdentifiant", Value::Null)).await;
    refuses(&world, "invalid_message", "`sub`", |mut it| {
        it.userinfo["sub"] = "other".into();
        it.with("GARPersonIdentifiant", Value::Null)
    })
    .await;
}

#[tokio::test]
async fn an_ent_that_announces_iss_must_return_it() {
    let setup = Setup::new().await;
    let mut configuration = setup.oidc_ent.configuration();
    configuration["authorization_response_iss_parameter_supported"] = true.into();
    setup.oidc_ent.stub.serve("/.well-known/openid-configuration", configuration);
    let world = setup.start().await;
    refuses(&world, "invalid_message", "`iss`", |it| it).await;
    accepts(&world, with_param("iss", &world.oidc_ent.stub.origin)).await;
}

#[tokio::test]
async fn an_ent_that_announces_no_pkce_gets_none() {
    let setup = Setup::new().await;
    let mut configuration = setup.oidc_ent.configuration();
    configuration.as_object_mut().unwrap().remove("code_challenge_methods_supported");
    setup.oidc_ent.stub.serve("/.well-known/openid-configuration", configuration);
    let world = setup.start().await;
    accepts(&world, |it| it).await;
    assert!(!world.oidc_ent.stub.seen("/authorize")[0].params.contains("code_challenge"));
}

#[tokio::test]
async fn a_new_key_is_fetched_at_a_bounded_rate_and_a_failure_is_not_kept() {
    let world = World::start().await;
    let (stub, new_key) = (&world.oidc_ent.stub, |it| OidcAnswer { key: key_pair(2), ..it });
    let at_start = stub.seen("/jwks").len();
    stub.on("/jwks", |_| (500, String::new()));
    refuses(&world, "partner_unavailable", "500", new_key).await;
    refuses(&world, "invalid_message", "key", new_key).await;
    assert_eq!(stub.seen("/jwks").len(), at_start + 1);
    accepts(&world, |it| it).await;

    stub.serve("/jwks", published_keys([&*key_pair(2)]));
    world.wait(MINUTE);
    accepts(&world, new_key).await;
}

#[tokio::test]
async fn a_code_at_one_providers_own_callback_is_never_sent_to_another() {
    let at = |path: &'static str| {
        move |it: OidcAnswer| OidcAnswer {
            callback: it.callback.replace("/rp/callback", path),
            ..it
        }
    };
    let world = World::start().await;
    refuses(&world, "invalid_message", "redirect_uri", at("/rp/callback/Z9")).await;
    assert!(world.oidc_ent.stub.seen("/token").is_empty());

    let world = World::with(|it| it.amend(LINA.project, "own_callback = true")).await;
    assert!(asked(&world).await.1.callback.contains(&format!("/rp/callback/{}", LINA.project)));
    accepts(&world, |it| it).await;
}

#[tokio::test]
async fn a_removed_providers_session_signs_on_nowhere_new() {
    let mut setup = Setup::new().await;
    let app = App::add(&mut setup, "dossier", "").await;
    let world = setup.start().await;
    let browser = world.signed_in(LINA).await;
    world.rename(&[("Z1", "Z2")]).await;
    assert_eq!(browser.get(&world.cas.login_url("maths")).await.error(), "no_session");
    assert_eq!(app.open(&world, &browser).await.url.path(), "/wayf");
    assert_eq!(browser.get(&world.at("/portal")).await.url.path(), "/wayf");
}
