//! Tests of OpenID Connect tokens and documents.

use std::time::Duration;

use serde_json::{Value, json};

use super::*;
use crate::{model::JwsAlgorithm, pki::testing::key_pair};

const NOW: i64 = 1_800_000_000;

fn expected() -> Expected<'static> {
    Expected {
        issuer: "https://ent.example",
        client_id: "portique",
        now: chrono::DateTime::from_timestamp(NOW, 0).unwrap(),
        skew: Duration::from_secs(60),
        max_age: Duration::from_secs(300),
    }
}

fn keys() -> KeySet {
    KeySet::parse(published_keys([&*key_pair(0)]).to_string().as_bytes()).unwrap()
}

/// `base` with `changes` laid over it; a null removes.
fn changed(mut base: Value, changes: Value) -> Value {
    let object = base.as_object_mut().unwrap();
    object.extend(changes.as_object().unwrap().clone());
    object.retain(|_, value| !value.is_null());
    base
}

fn verified(changes: Value) -> Claims {
    let base = json!({
        "iss": "https://ent.example", "aud": "portique", "sub": "s", "iat": NOW, "exp": NOW + 60,
    });
    keys().verify(&sign(&key_pair(0), "JWT", &changed(base, changes)).unwrap()).unwrap()
}

#[test]
fn each_check_of_an_id_token_refuses_alone() {
    let check = |mut changes: Value| {
        changes.as_object_mut().unwrap().entry("nonce").or_insert("n".into());
        verified(changes).into_id_token(&expected(), "n")
    };
    assert_eq!(check(json!({ "aud": ["other", "portique"], "iat": NOW + 60 })).unwrap().sub, "s");
    let late = |claim, seconds| OidcError::Time { claim, seconds };
    for (changes, error) in [
        (json!({ "iss": "https://other.example" }), OidcError::Field("iss")),
        (json!({ "aud": "other" }), OidcError::Field("aud")),
        (json!({ "azp": "other" }), OidcError::Field("azp")),
        (json!({ "nonce": "other" }), OidcError::Field("nonce")),
        (json!({ "nonce": null }), OidcError::Field("nonce")),
        (json!({ "sub": "" }), OidcError::Field("sub")),
        (json!({ "exp": null }), OidcError::Field("exp")),
        (json!({ "iat": null }), OidcError::Field("iat")),
        (json!({ "exp": (NOW - 60).to_string() }), late("exp", -60)),
        (json!({ "nbf": 1e300 }), OidcError::Field("nbf")),
        (json!({ "exp": NOW - 60 }), late("exp", -60)),
        (json!({ "iat": NOW + 61 }), late("iat", 61)),
        (json!({ "iat": NOW - 360 }), late("iat", -360)),
        (json!({ "nbf": NOW + 61 }), late("nbf", 61)),
    ] {
        assert_eq!(check(changes.clone()).unwrap_err(), error, "{changes}");
    }
}

#[test]
fn each_check_of_a_logout_token_refuses_alone() {
    let event = json!({ LOGOUT_EVENT: {} });
    let check = |changes| verified(changes).into_logout_token(&expected());
    assert_eq!(check(json!({ "events": event, "jti": "j" })).unwrap().jti, "j");
    for (changes, field) in [
        (json!({ "jti": "j" }), "events"),
        (json!({ "events": event }), "jti"),
        (json!({ "events": event, "jti": "j", "nonce": "n" }), "nonce"),
        (json!({ "events": event, "jti": "j", "sub": null }), "sid"),
        (json!({ "events": event, "jti": "j", "aud": "other" }), "aud"),
    ] {
        assert_eq!(check(changes).unwrap_err(), OidcError::Field(field));
    }
}

#[test]
fn only_a_published_keys_signature_counts() {
    let token = sign(&key_pair(0), "JWT", &json!({ "sub": "a" })).unwrap();
    let other = sign(&key_pair(0), "JWT", &json!({ "sub": "b" })).unwrap();
    let (signed, _) = token.rsplit_once('.').unwrap();
    let (_, wrong_signature) = other.rsplit_once('.').unwrap();
    let error = |token: &str| keys().verify(token).unwrap_err();

    assert_eq!(error(&format!("{signed}.{wrong_signature}")), OidcError::Signature);
    let unknown = error(&sign(&key_pair(1), "JWT", &json!({})).unwrap());
    assert!(matches!(unknown, OidcError::UnknownKey { .. }));
    // {"alg":"none"} and {"alg":"HS256"}
    assert_eq!(error("eyJhbGciOiJub25lIn0.e30."), OidcError::UnknownAlgorithm("none".into()));
    assert_eq!(error("eyJhbGciOiJIUzI1NiJ9.e30.AAAA"), OidcError::Algorithm(JwsAlgorithm::Hs256));
}

#[test]
fn a_key_set_without_a_public_signing_key_is_refused() {
    let keys = json!({ "keys": [{ "kty": "oct", "k": "c2VjcmV0" }, { "kty": "new" }] });
    assert!(matches!(KeySet::parse(keys.to_string().as_bytes()), Err(OidcError::NoKey(_))));
}

#[test]
fn userinfo_must_be_about_the_same_subject_and_never_overrides_the_token() {
    let mut token =
        verified(json!({ "nonce": "n", "UAI": "A" })).into_id_token(&expected(), "n").unwrap();
    let userinfo = |json: &str| Userinfo::unsigned(json.as_bytes()).unwrap();
    assert_eq!(token.complete(userinfo(r#"{"sub":"other"}"#)), Err(OidcError::Field("sub")));
    token.complete(userinfo(r#"{"sub":"s","UAI":"B","groups":["x",2]}"#)).unwrap();
    assert_eq!(token.attributes["UAI"], ["A"]);
    assert_eq!(token.attributes["groups"], ["x", "2"]);
}

#[test]
fn each_check_of_a_configuration_refuses_alone() {
    let well_known = "https://ent.example/oidc/.well-known/openid-configuration".parse().unwrap();
    let parse = |changes| {
        let base = json!({
            "issuer": "https://ent.example/oidc",
            "authorization_endpoint": "https://ent.example/a",
            "token_endpoint": "https://ent.example/t",
            "jwks_uri": "https://ent.example/k",
        });
        ProviderConfiguration::parse(changed(base, changes).to_string().as_bytes(), &well_known)
    };
    assert_eq!(parse(json!({})).unwrap().client_auth_methods, None);
    for (field, value) in [
        ("issuer", json!("https://other.example/oidc")),
        ("issuer", json!("https://ent.example/other-tenant")),
        ("token_endpoint", json!("http://ent.example/t")),
        ("authorization_endpoint", json!("javascript:alert(1)")),
        ("jwks_uri", Value::Null),
        ("response_types_supported", json!(["id_token"])),
    ] {
        assert_eq!(parse(json!({ field: value })).unwrap_err(), OidcError::Field(field));
    }
}

#[test]
fn pkce_agrees_with_rfc_7636_appendix_b() {
    let verifier = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
    let challenge = Some("E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM");
    assert!(pkce::verifies(challenge, Some(verifier)));
    assert!(!pkce::verifies(challenge, Some(&verifier.replace('d', "e"))));
    assert!(!pkce::verifies(challenge, None) && !pkce::verifies(None, Some(verifier)));
    assert!(!pkce::verifies(Some(&pkce::challenge("short")), Some("short")));
}
