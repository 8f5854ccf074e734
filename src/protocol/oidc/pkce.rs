//! Proof Key for Code Exchange (RFC 7636), by S256 only.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};

use crate::pki;

/// Computes the S256 challenge of a code verifier.
pub fn challenge(verifier: &str) -> String {
    URL_SAFE_NO_PAD.encode(pki::sha256(verifier.as_bytes()))
}

/// Whether a text has the form of an S256 challenge.
pub fn is_challenge(text: &str) -> bool {
    URL_SAFE_NO_PAD.decode(text).is_ok_and(|digest| digest.len() == 32)
}

/// Whether the code verifier matches the challenge. A verifier without a challenge is a downgrade
/// (RFC 9700 §4.8), and is refused too.
pub fn verifies(expected: Option<&str>, verifier: Option<&str>) -> bool {
    match (expected, verifier) {
        (None, None) => true,
        (Some(expected), Some(verifier)) => {
            (43..=128).contains(&verifier.len())
                && pki::same(expected.as_bytes(), challenge(verifier).as_bytes())
        }
        _ => false,
    }
}
