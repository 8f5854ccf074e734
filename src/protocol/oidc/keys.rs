//! JSON Web Key sets: a provider's, to verify with, and our own, to publish.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jsonwebtoken::{AlgorithmFamily, DecodingKey, DecodingKeyKind, Validation, jwk::Jwk};
use serde_json::{Value, json};

use super::{Claims, OidcError, configuration::object};
use crate::pki::{KeyPair, PublicKeyId};

/// A provider's public signing keys, with their key ids.
#[derive(Clone, Debug)]
pub struct KeySet(Vec<(Option<String>, DecodingKey)>);

impl KeySet {
    /// Keeps the public signing keys, and skips any key of a kind that we do not know.
    pub fn parse(json: &[u8]) -> Result<Self, OidcError> {
        let document = object(json)?;
        let listed = document.get("keys").and_then(Value::as_array).into_iter().flatten();
        let keys: Vec<_> = listed
            .filter(|key| key.get("use").is_none_or(|usage| usage == "sig"))
            .filter_map(|key| serde_json::from_value::<Jwk>(key.clone()).ok())
            .filter_map(|jwk| Some((jwk.common.key_id.clone(), DecodingKey::from_jwk(&jwk).ok()?)))
            .filter(|(_, key)| key.family() != AlgorithmFamily::Hmac)
            .collect();
        if keys.is_empty() { Err(OidcError::Field("keys")) } else { Ok(Self(keys)) }
    }

    /// Identifies each public key, to compare it with our revocations.
    pub fn key_ids(&self) -> impl Iterator<Item = PublicKeyId> {
        self.0.iter().map(|(_, key)| key_id(key))
    }

    /// Keeps only the keys that `keep` accepts. If none is left, every token has an unknown key.
    pub fn retain(&mut self, keep: impl Fn(PublicKeyId) -> bool) {
        self.0.retain(|(_, key)| keep(key_id(key)));
    }

    /// Checks the signature alone. [`Claims`] has the other checks, on the caller's clock.
    pub fn verify(&self, token: &str) -> Result<Claims, OidcError> {
        let header = jsonwebtoken::decode_header(token).map_err(|_| OidcError::Field("header"))?;
        if header.alg.family() == AlgorithmFamily::Hmac {
            return Err(OidcError::Algorithm);
        }
        let mut validation = Validation::new(header.alg);
        validation.required_spec_claims.clear();
        (validation.validate_exp, validation.validate_aud) = (false, false);

        let mut error = OidcError::UnknownKey;
        for (id, key) in &self.0 {
            if id.is_some() && header.kid.is_some() && *id != header.kid {
                continue;
            }
            match jsonwebtoken::decode(token, key, &validation) {
                Ok(token) => return Ok(Claims::verified(token.claims)),
                // Without key ids, a rotated key looks like a wrong signature.
                Err(_) if id.is_none() || header.kid.is_none() => {}
                Err(_) => error = OidcError::Signature,
            }
        }
        Err(error)
    }
}

fn key_id(key: &DecodingKey) -> PublicKeyId {
    match key.kind() {
        DecodingKeyKind::RsaModulusExponent { n, .. } => PublicKeyId::from_rsa_modulus(n),
        DecodingKeyKind::SecretOrDer(bytes) => PublicKeyId::from_bytes(bytes),
    }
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
