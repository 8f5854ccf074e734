//! A signed token in compact form, before its signature is verified (RFC 7515 §7.1).

use aws_lc_rs::signature::{ECDSA_P521_SHA512_FIXED, UnparsedPublicKey};
use jsonwebtoken::DecodingKey;
use serde_json::{Map, Value};

use super::{
    OidcError,
    error::excerpt,
    json::{bytes, identifier, object},
    jwk::PublicKey,
};
use crate::model::{JwsAlgorithm, Secret};

/// The parts of a token. The header is read here, because jsonwebtoken refuses one that names ES512.
pub(super) struct Jws<'a> {
    pub algorithm: JwsAlgorithm,
    pub key_id: Option<String>,
    signed: &'a str,
    payload: &'a str,
    signature: &'a str,
}

impl<'a> Jws<'a> {
    pub fn parse(token: &'a str) -> Result<Self, OidcError> {
        let malformed = || OidcError::Field("header");
        let (signed, signature) = token.rsplit_once('.').ok_or_else(malformed)?;
        let (header, payload) = signed.split_once('.').ok_or_else(malformed)?;
        let header = bytes(header).and_then(|json| object(&json).ok()).ok_or_else(malformed)?;
        if header.contains_key("enc") {
            return Err(OidcError::Encrypted);
        }
        // We know no extension, and these two would change what the signature means.
        if let Some(extension) = ["crit", "b64"].into_iter().find(|it| header.contains_key(*it)) {
            return Err(OidcError::Extension(extension));
        }
        let name = header.get("alg").and_then(Value::as_str).ok_or(OidcError::Field("alg"))?;
        Ok(Self {
            algorithm: JwsAlgorithm::named(name)
                .ok_or_else(|| OidcError::UnknownAlgorithm(excerpt(name)))?,
            key_id: header.get("kid").and_then(identifier),
            signed,
            payload,
            signature: signature.trim_end_matches('='),
        })
    }

    /// The claims, which nothing vouches for until the signature is verified.
    pub fn payload(&self) -> Result<Map<String, Value>, OidcError> {
        object(&bytes(self.payload).ok_or(OidcError::Field("payload"))?)
    }

    pub fn is_signed_by(&self, key: &PublicKey) -> bool {
        match key {
            _ if !key.serves(self.algorithm) => false,
            PublicKey::Rsa { modulus, exponent } => {
                self.verifies(&DecodingKey::from_rsa_raw_components(modulus, exponent))
            }
            PublicKey::Point(JwsAlgorithm::EdDsa, point) => {
                self.verifies(&DecodingKey::from_ed_der(point))
            }
            PublicKey::Point(JwsAlgorithm::Es512, point) => {
                let key = UnparsedPublicKey::new(&ECDSA_P521_SHA512_FIXED, point);
                bytes(self.signature)
                    .is_some_and(|it| key.verify(self.signed.as_bytes(), &it).is_ok())
            }
            PublicKey::Point(_, point) => self.verifies(&DecodingKey::from_ec_der(point)),
        }
    }

    pub fn is_signed_with(&self, secret: &Secret) -> bool {
        DecodingKey::from_secret(secret.reveal().as_bytes()).is_ok_and(|key| self.verifies(&key))
    }

    fn verifies(&self, key: &DecodingKey) -> bool {
        self.algorithm.name().parse::<jsonwebtoken::Algorithm>().is_ok_and(|algorithm| {
            jsonwebtoken::crypto::verify(self.signature, self.signed.as_bytes(), key, algorithm)
                .unwrap_or(false)
        })
    }
}
