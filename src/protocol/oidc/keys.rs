//! JSON Web Key sets: a provider's, to verify with, and our own, to publish.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde_json::{Value, json};

use super::{
    Claims, OidcError,
    error::excerpt,
    json::{identifier, object},
    jwk::PublicKey,
    jws::Jws,
};
use crate::{
    model::{JwsAlgorithm, Secret},
    pki::{KeyPair, PublicKeyId},
};

/// A token with no key id is tried against every key, and anyone can send one.
const MAX_KEYS: usize = 100;

/// A provider's public signing keys, with their key ids.
#[derive(Clone, Debug)]
pub struct KeySet {
    keys: Vec<(Option<String>, PublicKey)>,
    skipped: Vec<String>,
}

impl KeySet {
    /// Keeps the public signing keys, and fails if there is none.
    pub fn parse(json: &[u8]) -> Result<Self, OidcError> {
        let set = Self::parse_even_empty(json)?;
        if set.keys.is_empty() {
            return Err(OidcError::NoKey(set.skipped().unwrap_or("it is empty".into())));
        }
        Ok(set)
    }

    /// Reads the set of a provider that may sign with the client secret alone.
    pub fn parse_even_empty(json: &[u8]) -> Result<Self, OidcError> {
        let document = object(json)?;
        let listed = document.get("keys").and_then(Value::as_array).into_iter().flatten();
        let (mut keys, mut skipped) = (Vec::new(), Vec::new());
        for (position, jwk) in (1_usize..).zip(listed) {
            if keys.len() == MAX_KEYS {
                skipped.push(format!("keys {position} and later: only {MAX_KEYS} are kept"));
                break;
            }
            let id = jwk.get("kid").and_then(identifier);
            match PublicKey::read(jwk) {
                Ok(key) => keys.push((id, key)),
                Err(_) if skipped.len() >= MAX_KEYS => {}
                Err(why) => {
                    skipped.push(format!("key {position} ({}): {why}", shown(id.as_deref())))
                }
            }
        }
        Ok(Self { keys, skipped })
    }

    /// Names the keys that were left out, each with the reason.
    pub fn skipped(&self) -> Option<String> {
        (!self.skipped.is_empty()).then(|| self.skipped.join("; "))
    }

    /// Whether one of the keys is of the kind that this algorithm needs.
    pub fn serves(&self, algorithm: JwsAlgorithm) -> bool {
        self.keys.iter().any(|(_, key)| key.serves(algorithm))
    }

    /// Identifies each public key, to compare it with our revocations.
    pub fn key_ids(&self) -> impl Iterator<Item = PublicKeyId> {
        self.keys.iter().map(|(_, key)| key.id())
    }

    /// Keeps only the keys that `keep` accepts. If none is left, every token has an unknown key.
    pub fn retain(&mut self, keep: impl Fn(PublicKeyId) -> bool) {
        self.keys.retain(|(_, key)| keep(key.id()));
    }

    /// Checks a public-key signature alone. [`Claims`] has the other checks, on the caller's clock.
    pub fn verify(&self, token: &str) -> Result<Claims, OidcError> {
        self.verify_with(token, &JwsAlgorithm::PUBLIC_KEY, None)
    }

    /// Checks a signature by one of these algorithms. An HMAC's key is `secret`, and never one
    /// from the set, which everybody knows.
    pub fn verify_with(
        &self,
        token: &str,
        allowed: &[JwsAlgorithm],
        secret: Option<&Secret>,
    ) -> Result<Claims, OidcError> {
        let jws = Jws::parse(token)?;
        if !allowed.contains(&jws.algorithm) {
            return Err(OidcError::Algorithm(jws.algorithm));
        }
        if !jws.algorithm.uses_secret() {
            self.check_signer(&jws)?;
        } else if !secret.is_some_and(|secret| jws.is_signed_with(secret)) {
            return Err(OidcError::Secret);
        }
        jws.payload().map(Claims::verified)
    }

    /// Tries every key that the token may name: several can have one id, or none.
    fn check_signer(&self, jws: &Jws<'_>) -> Result<(), OidcError> {
        let mut is_named = false;
        for (id, key) in self.keys.iter().filter(|(_, key)| key.serves(jws.algorithm)) {
            let same_id = id.as_ref().zip(jws.key_id.as_ref()).map(|(ours, its)| ours == its);
            if same_id != Some(false) && jws.is_signed_by(key) {
                return Ok(());
            }
            is_named |= same_id == Some(true);
        }
        Err(match is_named {
            true => OidcError::Signature,
            false => {
                OidcError::UnknownKey { algorithm: jws.algorithm, id: shown(jws.key_id.as_deref()) }
            }
        })
    }
}

fn shown(key_id: Option<&str>) -> String {
    key_id.map_or("no kid".into(), |id| format!("kid {}", excerpt(id)))
}

/// Writes the public parts of our keys as a JSON Web Key set.
pub fn published_keys<'a>(keys: impl IntoIterator<Item = &'a KeyPair>) -> Value {
    let jwk = |key: &KeyPair| {
        json!({
            "kty": "RSA",
            "use": "sig",
            "alg": "RS256",
            "kid": key.key_id(),
            "n": URL_SAFE_NO_PAD.encode(key.modulus()),
            "e": URL_SAFE_NO_PAD.encode(key.exponent()),
        })
    };
    json!({ "keys": keys.into_iter().map(jwk).collect::<Vec<_>>() })
}
