//! Signs our tokens.
//!
//! jsonwebtoken parses the private key anew for each token, which costs more than the signature.
//! Its crypto provider is therefore given a signer that remembers the last key.

use std::sync::{Arc, LazyLock, Once};

use aws_lc_rs::{rand::SystemRandom, signature::RSA_PKCS1_SHA256, signature::RsaKeyPair};
use jsonwebtoken::{
    Algorithm, EncodingKey, Header,
    crypto::{CryptoProvider, JwtSigner, aws_lc::DEFAULT_PROVIDER},
    errors::{ErrorKind, Result},
    signature,
};
use parking_lot::Mutex;

use crate::pki::{self, KeyPair};

/// An RS256 token. `kind` is its `typ`.
pub fn sign(key: &KeyPair, kind: &str, claims: &serde_json::Value) -> Result<String> {
    install_provider();
    let mut header = Header::new(Algorithm::RS256);
    (header.typ, header.kid) = (Some(kind.to_owned()), Some(key.key_id().to_owned()));
    jsonwebtoken::encode(&header, claims, &EncodingKey::from_rsa_der(key.pkcs8_der()))
}

/// Must come before any other use of jsonwebtoken, which would settle on its default.
pub(super) fn install_provider() {
    static PROVIDER: LazyLock<CryptoProvider> =
        LazyLock::new(|| CryptoProvider { signer_factory, ..DEFAULT_PROVIDER.clone() });
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| _ = PROVIDER.install_default());
}

#[derive(Clone)]
struct Rs256 {
    digest: [u8; 32],
    key: Arc<RsaKeyPair>,
}

fn signer_factory(algorithm: &Algorithm, key: &EncodingKey) -> Result<Box<dyn JwtSigner>> {
    static LAST: Mutex<Option<Rs256>> = Mutex::new(None);
    if *algorithm != Algorithm::RS256 {
        return (DEFAULT_PROVIDER.signer_factory)(algorithm, key);
    }
    let digest = pki::sha256(key.as_bytes());
    let mut last = LAST.lock();
    if let Some(signer) = last.as_ref().filter(|signer| signer.digest == digest) {
        return Ok(Box::new(signer.clone()));
    }
    let key = RsaKeyPair::from_pkcs8(key.as_bytes()).map_err(|_| ErrorKind::InvalidKeyFormat)?;
    Ok(Box::new(last.insert(Rs256 { digest, key: Arc::new(key) }).clone()))
}

impl signature::Signer<Vec<u8>> for Rs256 {
    fn try_sign(&self, message: &[u8]) -> std::result::Result<Vec<u8>, signature::Error> {
        let mut signed = vec![0; self.key.public_modulus_len()];
        let result = self.key.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), message, &mut signed);
        result.map(|()| signed).map_err(|_| signature::Error::new())
    }
}

impl JwtSigner for Rs256 {
    fn algorithm(&self) -> Algorithm {
        Algorithm::RS256
    }
}
