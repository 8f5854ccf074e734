//! The forms that OIDC providers really use: algorithms, changes of keys, signed userinfo and
//! client authentication.

use serde_json::{Value, json};

use super::{harness::*, logout::logout_token};
use crate::protocol::oidc::{KeySet, testing::ProviderKey};

const WELL_KNOWN: &str = "/.well-known/openid-configuration";

/// Signs Lina in. `id_token` makes the token from the usual claims. A refusal gives its log lines.
async fn sign_in(world: &World, id_token: impl FnOnce(Value) -> String) -> Result<Browser, String> {
    let browser = Browser::new();
    let answer = world.oidc_ent.answer(&browser.get(&world.link("maths", LINA.uai)).await, LINA);
    let tokens = json!({ "id_token": id_token(answer.claims.clone()), "access_token": "a" });
    world.oidc_ent.stub.serve("/token", tokens);
    outcome(world, browser, &answer).await
}

async fn outcome(world: &World, browser: Browser, answer: &OidcAnswer) -> Result<Browser, String> {
    let page = browser.get(&answer.url()).await;
    if page.place() == world.cas.service("maths") { Ok(browser) } else { Err(world.cause(&page)) }
}

#[track_caller]
fn assert_refused(outcome: Result<Browser, String>, cause: &str) {
    let log = outcome.err().expect(cause);
    assert!(log.contains(cause) && log.contains("Z1"), "no {cause} in {log}");
}

async fn logs_out(world: &World, key: &ProviderKey) -> bool {
    let token = key.sign(&claims_of(&logout_token(world, |_| ())));
    let form = [("logout_token", &*token)];
    Browser::new().post(&world.at("/rp/logout/back"), &[], &form).await.status == 200
}

fn publish(world: &World, path: &str, jwk: Value) {
    world.oidc_ent.stub.serve(path, json!({ "keys": [{ "kid": "odd", "kty": "AKP" }, jwk] }));
    world.wait(MINUTE);
}

#[tokio::test]
async fn logins_and_logouts_follow_any_change_of_a_providers_keys() {
    let world = World::start().await;
    let stub = &world.oidc_ent.stub;
    let mut retired: Option<ProviderKey> = None;
    // All have the same id. First a new id, then new material, another type, no id and a new place.
    for (algorithm, has_id, path) in [
        ("ES512", true, "/jwks"),
        ("ES512", true, "/jwks"),
        ("EdDSA", true, "/jwks"),
        ("EdDSA", false, "/jwks"),
        ("ES256", true, "/moved"),
    ] {
        let mut configuration = world.oidc_ent.configuration();
        configuration["jwks_uri"] = stub.url(path).into();
        stub.serve(WELL_KNOWN, configuration);
        let change_key = || {
            let key = ProviderKey::generate(algorithm);
            let mut jwk = key.jwk();
            jwk.as_object_mut().unwrap().retain(|name, _| has_id || name != "kid");
            publish(&world, path, jwk);
            key
        };
        let key = change_key();
        let browser = sign_in(&world, |it| key.sign(&it)).await.unwrap();
        let fetches = (stub.seen(path).len(), stub.seen(WELL_KNOWN).len());
        if let Some(retired) = retired.replace(key) {
            assert_refused(sign_in(&world, |it| retired.sign(&it)).await, "ID token");
            assert!(!logs_out(&world, &retired).await);
        }
        assert_eq!((stub.seen(path).len(), stub.seen(WELL_KNOWN).len()), fetches);
        assert!(logs_out(&world, &change_key()).await);
        assert_eq!(browser.get(&world.cas.login_url("maths")).await.error(), "no_session");
    }
    assert!(world.logs().contains("key 1 (kid odd): its type"));

    stub.on(WELL_KNOWN, |_| (503, String::new()));
    let key = ProviderKey::generate("ES384");
    publish(&world, "/moved", key.jwk());
    sign_in(&world, |it| key.sign(&it)).await.unwrap();
}

#[tokio::test]
async fn a_provider_signs_with_the_client_secret_only_if_its_policy_says_so() {
    let key = ProviderKey::secret("HS512", OidcProvider::CLIENT_SECRET);
    let world = World::start().await;
    assert_refused(sign_in(&world, |it| key.sign(&it)).await, "HS512, is not in");
    assert!(!logs_out(&world, &key).await);

    let mut setup = Setup::new().await;
    let mut configuration = setup.oidc_ent.configuration();
    configuration["id_token_signing_alg_values_supported"] = json!(["HS512"]);
    setup.oidc_ent.stub.serve(WELL_KNOWN, configuration);
    setup.oidc_ent.stub.serve("/jwks", "{}");
    setup.amend("Z1", "id_token_algorithms = ['HS512']");
    let world = setup.start().await;
    sign_in(&world, |it| key.sign(&it)).await.unwrap();
    let wrong = ProviderKey::secret("HS512", "another secret");
    assert_refused(sign_in(&world, |it| wrong.sign(&it)).await, "`client_secret`");
    assert!(!logs_out(&world, &wrong).await && logs_out(&world, &key).await);
}

#[tokio::test]
async fn signed_userinfo_must_be_the_providers_for_us_and_about_the_same_subject() {
    let world = World::start().await;
    let [key, other] = ["ES256"; 2].map(ProviderKey::generate);
    publish(&world, "/jwks", key.jwk());
    let good = json!({
        "iss": world.oidc_ent.stub.origin, "aud": OidcProvider::CLIENT_ID,
        "sub": format!("sub-{}", LINA.id), "GARPersonIdentifiant": LINA.id,
    });
    let with = |claim: &str, value: Value| {
        let mut claims = good.clone();
        claims[claim] = value;
        key.sign(&claims)
    };
    for (userinfo, cause) in [
        (key.sign(&good) + "\n", None),
        (key.sign(&json!({ "sub": good["sub"], "GARPersonIdentifiant": LINA.id })), None),
        (other.sign(&good), Some("userinfo: the token's signature")),
        (key.sign_under(&json!({ "alg": "none" }), &good), Some("none, is never")),
        (with("iss", "https://other.example".into()), Some("userinfo: `iss`")),
        (with("aud", "other".into()), Some("userinfo: `aud`")),
        (with("aud", Value::Null), Some("userinfo: `aud`")),
        (with("sub", "other".into()), Some("userinfo: `sub`")),
        (with("exp", 1.into()), Some("`exp`")),
        ("<html>".into(), Some("userinfo: not the expected JSON")),
    ] {
        world.oidc_ent.stub.serve("/userinfo", userinfo);
        let outcome = sign_in(&world, |mut claims| {
            claims["GARPersonIdentifiant"] = Value::Null;
            key.sign(&claims)
        });
        match cause {
            Some(cause) => assert_refused(outcome.await, cause),
            None => drop(outcome.await.unwrap()),
        }
    }
}

#[tokio::test]
async fn a_token_endpoints_error_is_logged_without_its_description() {
    let world = World::start().await;
    let error = r#"{"error":"invalid_client","error_description":"for Lina"}"#;
    for (status, body, cause) in [
        (401, error, "401 Unauthorized: invalid_client"),
        (200, error, "200 OK: invalid_client"),
        (200, r#"{"id_token":7}"#, "`id_token`"),
        (200, r#"{"id_token":"é.é.é"}"#, "`header`"),
        (200, "<html>", "token response: not the expected JSON"),
    ] {
        world.oidc_ent.stub.on("/token", move |_| (status, body.into()));
        let browser = Browser::new();
        let asked = browser.get(&world.link("maths", LINA.uai)).await;
        assert_refused(outcome(&world, browser, &world.oidc_ent.answer(&asked, LINA)).await, cause);
    }
    assert!(!world.logs().contains("for Lina"));
}

/// Signs Lina in, and gives the request that the token endpoint received.
async fn token_request(world: &World) -> Seen {
    let sign = |it| crate::protocol::oidc::sign(&world.oidc_ent.key, "JWT", &it).unwrap();
    sign_in(world, sign).await.unwrap();
    world.oidc_ent.stub.seen("/token").pop().unwrap()
}

#[tokio::test]
async fn the_policy_chooses_how_the_secret_is_sent() {
    let world = World::with(|it| it.amend("Z1", "client_auth = 'client_secret_post'")).await;
    let seen = token_request(&world).await;
    assert_eq!(seen.params.get("client_secret"), Some(OidcProvider::CLIENT_SECRET));
    assert!(!seen.headers.contains_key("authorization"));
    world.change_policies("client_secret_post", "client_secret_basic").await;
    let seen = token_request(&world).await;
    assert!(seen.headers.contains_key("authorization") && !seen.params.contains("client_secret"));
}

#[tokio::test]
async fn a_client_assertion_needs_no_secret_and_follows_our_key_rollover() {
    let world = World::with(|it| it.amend("Z1", "client_auth = 'private_key_jwt'")).await;
    let secret = format!("client_secret = \"{}\"", OidcProvider::CLIENT_SECRET);
    world.change_policies(&secret, "").await;
    let published = async || {
        KeySet::parse(Browser::new().get(&world.at("/oidc/jwks")).await.body.as_bytes()).unwrap()
    };
    let (old_keys, seen) = (published().await, token_request(&world).await);
    assert!(!seen.headers.contains_key("authorization") && !seen.params.contains("client_secret"));
    let kind = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
    assert_eq!(seen.params.get("client_assertion_type"), Some(kind));
    let first = seen.params.get("client_assertion").unwrap();
    old_keys.verify(first).unwrap();
    let claims = claims_of(first);
    assert!(claims["iss"] == OidcProvider::CLIENT_ID && claims["sub"] == claims["iss"]);
    assert_eq!(claims["aud"], world.oidc_ent.stub.url("/token"));
    assert_eq!(claims["exp"], world.clock.now().timestamp() + 120);

    for _ in ["publish", "switch"] {
        crate::pki::rotate(&world.dir.path().join("certs"), None, None, world.clock.now()).unwrap();
    }
    world.server.appliance.reload().await.unwrap();
    let second = token_request(&world).await.params.owned("client_assertion").unwrap();
    assert!(published().await.verify(&second).is_ok() && old_keys.verify(&second).is_err());
    assert_ne!(claims_of(&second)["jti"], claims["jti"]);
}

#[tokio::test]
async fn an_empty_key_set_does_not_replace_a_good_one() {
    let world = World::start().await;
    let key = ProviderKey::generate("ES256");
    publish(&world, "/jwks", key.jwk());
    sign_in(&world, |it| key.sign(&it)).await.unwrap();

    let mut configuration = world.oidc_ent.configuration();
    configuration["id_token_signing_alg_values_supported"] = serde_json::json!(["ES256", "HS256"]);
    world.oidc_ent.stub.serve(WELL_KNOWN, configuration);
    world.oidc_ent.stub.serve("/jwks", r#"{"keys": []}"#);
    world.wait(MINUTE);
    let stranger = ProviderKey::generate("ES384");
    assert!(sign_in(&world, |it| stranger.sign(&it)).await.is_err());
    world.server.appliance.reload().await.unwrap();
    sign_in(&world, |it| key.sign(&it)).await.unwrap();
}
