//! The Config OP plan.

use serde_json::json;

use super::relying_party::{RelyingParty, public_key};

#[tokio::test]
async fn oidcc_discovery_endpoint_verification() {
    let rp = RelyingParty::start().await;
    let (configuration, issuer) = (&rp.configuration, rp.world.at("/oidc"));
    let page = rp.browser.fetch(&format!("{issuer}/.well-known/openid-configuration"), &[]).await;
    assert_eq!((page.status, page.header("content-type")), (200, Some("application/json")));
    assert_eq!(configuration["issuer"], issuer);

    // The scheme is that of the setting `url`, which is plain HTTP only on loopback.
    for name in ["authorization_endpoint", "token_endpoint", "userinfo_endpoint", "jwks_uri"] {
        assert!(configuration[name].as_str().unwrap().starts_with(&issuer), "{name}");
    }
    let offers = |list: &str, value: &str| {
        configuration[format!("{list}_supported")].as_array().unwrap().contains(&json!(value))
    };
    for (list, value) in [
        ("response_types", "code"),
        ("response_modes", "form_post"),
        ("subject_types", "pairwise"),
        ("id_token_signing_alg_values", "RS256"),
        ("grant_types", "authorization_code"),
        ("scopes", "openid"),
        ("code_challenge_methods", "S256"),
        ("token_endpoint_auth_methods", "client_secret_basic"),
    ] {
        assert!(offers(list, value), "{list}");
    }
    for (parameter, is_read) in [("claims", true), ("request", false), ("request_uri", false)] {
        assert_eq!(configuration[format!("{parameter}_parameter_supported")], is_read);
    }
    let given = rp.sign_on(&[("acr_values", "1")]).await;
    for claims in [given.claims, given.userinfo] {
        for name in claims.as_object().unwrap().keys() {
            assert!(offers("claims", name), "{name}");
        }
    }

    assert!(!rp.keys.is_empty());
    for key in &rp.keys {
        assert!(key["kty"] == "RSA" && public_key(key).bits() >= 2048);
        assert_eq!(rp.keys.iter().filter(|other| other["kid"] == key["kid"]).count(), 1);
        assert!(["d", "p", "q", "dp", "dq", "qi", "k"].iter().all(|part| key.get(*part).is_none()));
    }
}
