//! Recognises one public key in a certificate and in a JSON Web Key.

use x509_parser::{prelude::FromDer, public_key::RSAPublicKey};

use super::sha256;

/// Identifies a public key whatever its encoding, so that a new encoding cannot hide a revoked key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PublicKeyId([u8; 32]);

impl PublicKeyId {
    /// Identifies an RSA key by its modulus, since whoever can factor it has the private key for
    /// any exponent.
    pub fn from_rsa_modulus(modulus: &[u8]) -> Self {
        let digits = Vec::from_iter(modulus.iter().copied().skip_while(|byte| *byte == 0));
        Self(sha256(&digits))
    }

    /// Identifies the key of a SubjectPublicKeyInfo: PKCS #1, an elliptic curve point, or Ed25519.
    pub fn from_bytes(key: &[u8]) -> Self {
        if let Ok((_, rsa)) = RSAPublicKey::from_der(key) {
            return Self::from_rsa_modulus(rsa.modulus);
        }
        // A point may be compressed or not (SEC 1 §2.3.3), and both forms hold its x coordinate.
        let x = match key {
            [2 | 3, x @ ..] if x.len().is_multiple_of(2) => x,
            [4 | 6 | 7, both @ ..] if both.len().is_multiple_of(2) => {
                both.split_at(both.len() / 2).0
            }
            other => other,
        };
        Self(sha256(x))
    }
}
