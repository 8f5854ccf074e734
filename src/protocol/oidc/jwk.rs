//! Reads one JSON Web Key, as providers really spell it (RFC 7517, RFC 7518 §6).

use aws_lc_rs::signature::{self as lc, ParsedPublicKey, VerificationAlgorithm};
use serde_json::Value;
use x509_parser::{
    oid_registry::OID_SIG_ED25519,
    prelude::{FromDer, X509Certificate},
    public_key::PublicKey as CertifiedKey,
};

use super::json::bytes;
use crate::{
    model::JwsAlgorithm::{self, *},
    pki::PublicKeyId,
};

/// Why a key is skipped.
type Reason = &'static str;

const UNKNOWN_CURVE: Reason = "its curve is none of P-256, P-384, P-521 and Ed25519";

/// A key that can verify signatures.
#[derive(Clone, Debug)]
pub(super) enum PublicKey {
    Rsa {
        modulus: Vec<u8>,
        exponent: Vec<u8>,
    },
    /// A point, and the only algorithm that uses its curve.
    Point(JwsAlgorithm, Vec<u8>),
}

impl PublicKey {
    /// The key's `alg` does not bind it: providers publish `RS256` for a key that also signs
    /// with other hashes.
    pub fn read(jwk: &Value) -> Result<Self, Reason> {
        let text = |name: &str| jwk.get(name).and_then(Value::as_str).filter(|it| !it.is_empty());
        let member =
            |name: &str| text(name).and_then(bytes).ok_or("a member is missing or is not base64");
        if !is_for_signatures(jwk) {
            return Err("it is not for signatures");
        }
        if let (None, None, Some(chain)) = (text("n"), text("x"), jwk.get("x5c")) {
            return Self::certified(chain.get(0).unwrap_or(chain));
        }
        let ecdsa = |algorithm, size| {
            let (x, y) = (coordinate(&member("x")?, size)?, coordinate(&member("y")?, size)?);
            Self::point(algorithm, [vec![4], x, y].concat())
        };
        match (text("kty"), text("crv")) {
            (Some("RSA"), _) => Self::rsa(&member("n")?, &member("e")?),
            (Some("EC"), Some("P-256")) => ecdsa(Es256, 32),
            (Some("EC"), Some("P-384")) => ecdsa(Es384, 48),
            (Some("EC"), Some("P-521")) => ecdsa(Es512, 66),
            (Some("OKP"), Some("Ed25519")) => Self::point(EdDsa, member("x")?),
            (Some("EC" | "OKP"), _) => Err(UNKNOWN_CURVE),
            _ => Err("its type is none of RSA, EC and OKP"),
        }
    }

    pub fn serves(&self, algorithm: JwsAlgorithm) -> bool {
        match self {
            Self::Rsa { .. } => matches!(algorithm, Rs256 | Rs384 | Rs512 | Ps256 | Ps384 | Ps512),
            Self::Point(own, _) => *own == algorithm,
        }
    }

    pub fn id(&self) -> PublicKeyId {
        match self {
            Self::Rsa { modulus, .. } => PublicKeyId::from_rsa_modulus(modulus),
            Self::Point(_, point) => PublicKeyId::from_bytes(point),
        }
    }

    /// The certificate only carries the key. Trust comes from the address of the key set.
    fn certified(certificate: &Value) -> Result<Self, Reason> {
        let unreadable = "its `x5c` is not a certificate";
        let der = certificate.as_str().and_then(bytes).ok_or(unreadable)?;
        let (_, certificate) = X509Certificate::from_der(&der).map_err(|_| unreadable)?;
        let info = certificate.public_key();
        let point = info.subject_public_key.data.to_vec();
        match (info.parsed(), point.len()) {
            _ if info.algorithm.algorithm == OID_SIG_ED25519 => Self::point(EdDsa, point),
            (Ok(CertifiedKey::RSA(key)), _) => Self::rsa(key.modulus, key.exponent),
            (Ok(CertifiedKey::EC(_)), 65) => Self::point(Es256, point),
            (Ok(CertifiedKey::EC(_)), 97) => Self::point(Es384, point),
            (Ok(CertifiedKey::EC(_)), 133) => Self::point(Es512, point),
            _ => Err("its `x5c` holds a kind of key that is not supported"),
        }
    }

    fn rsa(modulus: &[u8], exponent: &[u8]) -> Result<Self, Reason> {
        let (modulus, exponent) = (digits(modulus), digits(exponent));
        if !(256..=1024).contains(&modulus.len()) {
            return Err("its modulus is not of 2048 to 8192 bits");
        }
        if exponent.len() > 5 || exponent == [1] || exponent.last().is_none_or(|it| it & 1 == 0) {
            return Err("its exponent is invalid");
        }
        Ok(Self::Rsa { modulus, exponent })
    }

    fn point(algorithm: JwsAlgorithm, point: Vec<u8>) -> Result<Self, Reason> {
        let verifier: &'static dyn VerificationAlgorithm = match algorithm {
            Es256 => &lc::ECDSA_P256_SHA256_FIXED,
            Es384 => &lc::ECDSA_P384_SHA384_FIXED,
            Es512 => &lc::ECDSA_P521_SHA512_FIXED,
            EdDsa => &lc::ED25519,
            _ => return Err(UNKNOWN_CURVE),
        };
        ParsedPublicKey::new(verifier, &point).map_err(|_| "its point is not on its curve")?;
        Ok(Self::Point(algorithm, point))
    }
}

/// `use` decides. Without it, `key_ops` or `alg` may show that the key is for encryption.
fn is_for_signatures(jwk: &Value) -> bool {
    let text = |name: &str| jwk.get(name).and_then(Value::as_str).filter(|it| !it.is_empty());
    if let Some(usage) = text("use") {
        return usage == "sig";
    }
    let operations = jwk.get("key_ops").and_then(Value::as_array).filter(|it| !it.is_empty());
    operations.is_none_or(|all| all.iter().any(|it| it == "verify" || it == "sign"))
        && !text("alg").is_some_and(|alg| {
            ["RSA-OAEP", "RSA1_5", "ECDH-"].iter().any(|start| alg.starts_with(start))
        })
}

/// Removes leading zeros, such as the sign byte of Java's big integers.
fn digits(number: &[u8]) -> Vec<u8> {
    number.iter().copied().skip_while(|byte| *byte == 0).collect()
}

/// Gives a coordinate the size of its curve. Some providers drop its leading zeros, or add one.
fn coordinate(number: &[u8], size: usize) -> Result<Vec<u8>, Reason> {
    let digits = digits(number);
    let zeros = size.checked_sub(digits.len()).ok_or("a coordinate is too long for its curve")?;
    Ok([vec![0; zeros], digits].concat())
}
