//! Tests of algorithms, and of keys as providers spell them. Each accepted form is also tried with
//! another key's signature.

use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE, Engine};
use openssl::{pkey::PKey, rsa::Rsa};
use serde_json::{Value, json};

use super::{
    KeySet, OidcError,
    json::bytes,
    testing::{ProviderKey, encode},
};
use crate::model::{JwsAlgorithm, Secret};

fn set(keys: &[Value]) -> KeySet {
    KeySet::parse(json!({ "keys": keys }).to_string().as_bytes()).unwrap()
}

fn two(algorithm: &'static str) -> [ProviderKey; 2] {
    [algorithm; 2].map(ProviderKey::generate)
}

fn with(key: &ProviderKey, name: &str, value: impl Into<Value>) -> Value {
    let mut jwk = key.jwk();
    jwk[name] = value.into();
    jwk.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    jwk
}

fn member(key: &ProviderKey, name: &str) -> Vec<u8> {
    bytes(key.jwk()[name].as_str().unwrap()).unwrap()
}

#[track_caller]
fn assert_only_the_first_signs(keys: &[Value], [own, other]: &[ProviderKey; 2]) {
    let (set, claims) = (set(keys), json!({ "sub": "s" }));
    let verified = set.verify(&own.sign(&claims));
    assert_eq!(verified.expect(own.algorithm).text("sub"), Some("s"));
    let error = set.verify(&other.sign(&claims)).unwrap_err();
    assert!(matches!(error, OidcError::Signature | OidcError::UnknownKey { .. }), "{error}");
}

#[test]
fn each_public_key_algorithm_verifies_its_own_keys_signature_and_no_other() {
    let rsa = two("RS256");
    let rsa = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"]
        .map(|algorithm| rsa.clone().map(|key| ProviderKey { algorithm, ..key }));
    for pair in rsa.into_iter().chain(["ES256", "ES384", "ES512", "EdDSA", "Ed25519"].map(two)) {
        let key = &pair[0];
        assert_only_the_first_signs(&[key.jwk()], &pair);
        assert_only_the_first_signs(&[json!({ "x5c": [key.certificate()] })], &pair);
        let others = Vec::from_iter(
            JwsAlgorithm::all().filter(|it| Some(*it) != JwsAlgorithm::named(key.algorithm)),
        );
        let unnamed = set(&[key.jwk()]).verify_with(&key.sign(&json!({})), &others, None);
        assert!(matches!(unnamed, Err(OidcError::Algorithm(_))));
    }
}

#[test]
fn an_hmac_counts_only_when_named_and_only_with_the_client_secret() {
    let (rsa, secret, claims) = (ProviderKey::generate("RS256"), Secret::new("ours"), json!({}));
    let keys = set(&[rsa.jwk(), json!({ "kid": "k", "kty": "oct", "k": encode("published") })]);
    let public = [rsa.key.public_key_to_pem().unwrap(), member(&rsa, "n"), b"published".to_vec()];
    for name in ["HS256", "HS384", "HS512"] {
        let algorithm = JwsAlgorithm::named(name).unwrap();
        let token = ProviderKey::secret(name, "ours").sign(&claims);
        keys.verify_with(&token, &[algorithm], Some(&secret)).unwrap();
        let unnamed = keys.verify_with(&token, &JwsAlgorithm::PUBLIC_KEY, Some(&secret));
        assert_eq!(unnamed.unwrap_err(), OidcError::Algorithm(algorithm));
        for known in &public {
            let forged = ProviderKey::secret(name, known).sign(&claims);
            for secret in [Some(&secret), None] {
                let verified = keys.verify_with(&forged, &[algorithm], secret);
                assert_eq!(verified.unwrap_err(), OidcError::Secret);
            }
        }
    }
}

#[test]
fn an_rsa_key_is_read_however_it_is_spelled() {
    let pair = two("RS256");
    let key = &pair[0];
    let signed = [vec![0], member(key, "n")].concat();
    for jwk in [
        with(key, "n", encode(&signed)),
        with(key, "n", BASE64_URL_SAFE.encode(member(key, "n"))),
        with(key, "n", BASE64_STANDARD.encode(&signed)),
        with(key, "e", encode([0_u8, 1, 0, 1])),
        with(key, "kid", Value::Null),
        with(key, "alg", "SHA256withRSA"),
        with(key, "key_ops", json!(["verify"])),
        with(key, "x5c", "not a list"),
    ] {
        assert_only_the_first_signs(&[jwk], &pair);
    }
    let numbered = set(&[with(key, "kid", 7)]);
    let under = |header| numbered.verify(&key.sign_under(&header, &json!({})));
    assert!(under(json!({ "alg": "RS256", "kid": "7" })).is_ok());
    assert!(under(json!({ "alg": "RS256" })).is_ok());
    assert!(under(json!({ "alg": "RS256", "kid": 8 })).is_err());
}

#[test]
fn a_coordinate_may_lack_its_leading_zero_or_have_one_more() {
    // Half of the coordinates on P-521 start with a zero byte.
    let mut pairs = std::iter::repeat_with(|| two("ES512"));
    let pair = pairs.find(|[key, _]| member(key, "x")[0] == 0).unwrap();
    let x = member(&pair[0], "x");
    for x in [x[1..].to_vec(), [vec![0], x].concat()] {
        assert_only_the_first_signs(&[with(&pair[0], "x", encode(x))], &pair);
    }
}

#[test]
fn keys_that_cannot_serve_are_named_and_do_not_hide_the_others() {
    let pair = two("ES256");
    let [key, other] = &pair;
    let weak = PKey::from_rsa(Rsa::generate(1024).unwrap()).unwrap();
    let same_id = [ProviderKey::generate("ES256").jwk(), ProviderKey::generate("EdDSA").jwk()];
    for (jwk, why) in [
        (with(other, "use", "enc"), "not for signatures"),
        (with(other, "key_ops", json!(["deriveKey"])), "not for signatures"),
        (with(other, "alg", "ECDH-ES"), "not for signatures"),
        (with(other, "kty", "AKP"), "its type"),
        (with(other, "crv", "secp256k1"), "its curve is"),
        (with(other, "y", encode([1_u8; 32])), "not on its curve"),
        (with(other, "y", encode([1_u8; 33])), "too long"),
        (with(other, "y", "!"), "not base64"),
        (json!({ "kid": "k", "x5c": ["AAAA"] }), "not a certificate"),
        (ProviderKey { algorithm: "RS256", key: weak }.jwk(), "2048"),
    ] {
        let keys = [jwk, same_id[0].clone(), same_id[1].clone(), key.jwk()];
        assert_only_the_first_signs(&keys, &pair);
        let skipped = set(&keys).skipped().unwrap();
        assert!(skipped.starts_with("key 1 (kid k)") && skipped.contains(why), "{skipped}");
    }
}

#[test]
fn a_header_that_cannot_be_honoured_is_refused_with_its_cause() {
    let [key, other] = two("ES256");
    let keys = set(&[key.jwk()]);
    for (signer, header, cause) in [
        (&key, json!({ "alg": "none" }), "none, is never accepted"),
        (&key, json!({ "alg": "ES256\n" }), "ES256?, is never accepted"),
        (&key, json!({ "alg": "ES384" }), "ES384 key (no kid)"),
        (&key, json!({}), "`alg`"),
        (&key, json!({ "alg": "ES256", "crit": ["exp"] }), "`crit`"),
        (&key, json!({ "alg": "ES256", "b64": false }), "`b64`"),
        (&key, json!({ "alg": "RSA-OAEP", "enc": "A256GCM" }), "encrypted"),
        (&other, json!({ "alg": "ES256", "jwk": other.jwk() }), "usable keys"),
    ] {
        let error = keys.verify(&signer.sign_under(&header, &json!({}))).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
