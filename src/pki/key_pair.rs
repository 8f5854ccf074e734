//! An RSA private key and its certificate: what signs and decrypts SAML and OIDC messages.

use std::fmt;

use aws_lc_rs::{
    rand::SystemRandom,
    signature::{self as lc, KeyPair as _, RsaKeyPair},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use openssl::{hash::MessageDigest, pkey::PKey, sign::Signer};
use rcgen::{KeyUsagePurpose, RsaKeySize};

use super::{Certificate, Digest, Error, Time, pem, sha256, template};

/// Partners pin this certificate, so it is replaced by a rollover rather than left to expire.
const VALID_DAYS: u32 = 3653;

/// An RSA private key with its certificate.
pub struct KeyPair {
    key: RsaKeyPair,
    pkcs8: Vec<u8>,
    certificate: Certificate,
    key_id: String,
}

impl KeyPair {
    /// Generates a key of 2048, 3072 or 4096 bits, with a self-signed certificate.
    pub fn generate(bits: usize, common_name: &str, now: Time) -> Result<Self, Error> {
        Self::generate_for_days(bits, common_name, now, VALID_DAYS)
    }

    /// Pairs a PKCS #8 key with a certificate, after checking that they match.
    pub fn new(pkcs8: Vec<u8>, certificate: Certificate) -> Result<Self, Error> {
        let key = RsaKeyPair::from_pkcs8(&pkcs8).map_err(|cause| {
            Error::invalid(format!("not an RSA private key of 2048 bits or more: {cause}"))
        })?;
        let key_id = BASE64_URL_SAFE_NO_PAD.encode(sha256(certificate.public_key_der()));
        let pair = Self { key, pkcs8, certificate, key_id };
        if !pair.certificate.verify(Digest::Sha256, b"", &pair.sign(Digest::Sha256, b"")?) {
            return Err(Error::invalid("the private key is not the certificate's"));
        }
        Ok(pair)
    }

    /// Signs a message with RSA PKCS #1 v1.5.
    pub fn sign(&self, digest: Digest, message: &[u8]) -> Result<Vec<u8>, Error> {
        let encoding = match digest {
            Digest::Sha1 => return self.sign_sha1(message).map_err(|_| Error::Crypto("sign")),
            Digest::Sha256 => &lc::RSA_PKCS1_SHA256,
            Digest::Sha384 => &lc::RSA_PKCS1_SHA384,
            Digest::Sha512 => &lc::RSA_PKCS1_SHA512,
        };
        let mut signature = vec![0; self.key.public_modulus_len()];
        self.key
            .sign(encoding, &SystemRandom::new(), message, &mut signature)
            .map_err(|_| Error::Crypto("sign"))?;
        Ok(signature)
    }

    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// The private key.
    pub fn pkcs8_der(&self) -> &[u8] {
        &self.pkcs8
    }

    /// A JWT's `kid`: the SHA-256 of the public key, in base64url.
    pub fn key_id(&self) -> &str {
        &self.key_id
    }

    /// The RSA modulus, big-endian with no leading zero.
    pub fn modulus(&self) -> &[u8] {
        self.key.public_key().modulus().big_endian_without_leading_zero()
    }

    /// The public exponent, big-endian with no leading zero.
    pub fn exponent(&self) -> &[u8] {
        self.key.public_key().exponent().big_endian_without_leading_zero()
    }

    /// Parses a PEM file that holds both the key and its certificate.
    pub(super) fn from_pem(text: &[u8]) -> Result<Self, Error> {
        Self::new(pem::private_key(text)?, Certificate::from_pem(text)?)
    }

    pub(super) fn pem(&self) -> String {
        self.certificate.pem() + &pem::encode(pem::PRIVATE_KEY, &self.pkcs8)
    }

    pub(super) fn generate_for_days(
        bits: usize,
        common_name: &str,
        now: Time,
        days: u32,
    ) -> Result<Self, Error> {
        let key = generate_rsa(bits)?;
        let mut params = template::certificate(common_name, now, days)?;
        params.key_usages =
            vec![KeyUsagePurpose::DigitalSignature, KeyUsagePurpose::KeyEncipherment];
        Self::new(key.serialize_der(), Certificate::from_der(params.self_signed(&key)?.der())?)
    }

    /// AWS-LC's Rust interface verifies SHA-1 but does not sign with it.
    fn sign_sha1(&self, message: &[u8]) -> Result<Vec<u8>, openssl::error::ErrorStack> {
        let key = PKey::private_key_from_pkcs8(&self.pkcs8)?;
        Signer::new(MessageDigest::sha1(), &key)?.sign_oneshot_to_vec(message)
    }
}

pub(super) fn generate_rsa(bits: usize) -> Result<rcgen::KeyPair, Error> {
    let size = match bits {
        2048 => RsaKeySize::_2048,
        3072 => RsaKeySize::_3072,
        4096 => RsaKeySize::_4096,
        _ => return Err(Error::invalid(format!("a key has 2048, 3072 or 4096 bits, not {bits}"))),
    };
    Ok(rcgen::KeyPair::generate_rsa_for(&rcgen::PKCS_RSA_SHA256, size)?)
}

impl fmt::Debug for KeyPair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyPair").field("certificate", &self.certificate).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use openssl::{sign::Verifier, x509::X509};

    use super::*;
    use crate::pki::testing::key_pair;

    #[test]
    fn openssl_verifies_every_digest_and_so_do_we() {
        let (pair, stranger) = (key_pair(0), key_pair(1));
        let public = X509::from_der(pair.certificate().der()).unwrap().public_key().unwrap();
        for (digest, theirs) in [
            (Digest::Sha1, MessageDigest::sha1()),
            (Digest::Sha256, MessageDigest::sha256()),
            (Digest::Sha384, MessageDigest::sha384()),
            (Digest::Sha512, MessageDigest::sha512()),
        ] {
            let signature = pair.sign(digest, b"message").unwrap();
            let mut verifier = Verifier::new(theirs, &public).unwrap();
            assert!(verifier.verify_oneshot(&signature, b"message").unwrap());
            assert!(pair.certificate().verify(digest, b"message", &signature));
            assert!(!pair.certificate().verify(digest, b"massage", &signature));
            assert!(!stranger.certificate().verify(digest, b"message", &signature));
        }
        assert_eq!(pair.modulus(), public.rsa().unwrap().n().to_vec());
        assert_eq!(pair.exponent(), [1, 0, 1]);
    }

    #[test]
    fn a_key_with_another_certificate_is_refused() {
        let mixed = KeyPair::new(key_pair(0).pkcs8.clone(), key_pair(1).certificate.clone());
        assert!(mixed.unwrap_err().to_string().contains("not the certificate's"));
    }

    #[test]
    fn a_short_key_is_refused() {
        let error = KeyPair::generate(1024, "short", Time::UNIX_EPOCH).unwrap_err();
        assert!(error.to_string().contains("not 1024"));
    }
}
