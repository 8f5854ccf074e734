//! The signature algorithms that partners may use, and the keys that suit them.

use bergshamra::{core::algorithm as uri, crypto::sign, keys::loader::load_spki_der};

use super::Error;
use crate::pki::{Certificate, Digest};

/// The sizes of RSA key with which AWS-LC verifies XML signatures, and for which we encrypt.
pub(super) const RSA_BITS: std::ops::RangeInclusive<usize> = 2048..=8192;

/// A signature algorithm that is allowed.
#[derive(Clone, Copy)]
pub(super) struct SignatureMethod {
    uri: &'static str,
    scheme: Scheme,
    digest: Digest,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Scheme {
    RsaPkcs1,
    RsaPss,
    Ecdsa,
}

const SIGNATURE_METHODS: [(&str, Scheme, Digest); 10] = [
    (uri::RSA_SHA256, Scheme::RsaPkcs1, Digest::Sha256),
    (uri::RSA_SHA384, Scheme::RsaPkcs1, Digest::Sha384),
    (uri::RSA_SHA512, Scheme::RsaPkcs1, Digest::Sha512),
    (uri::RSA_SHA1, Scheme::RsaPkcs1, Digest::Sha1),
    (uri::RSA_PSS_SHA256, Scheme::RsaPss, Digest::Sha256),
    (uri::RSA_PSS_SHA384, Scheme::RsaPss, Digest::Sha384),
    (uri::RSA_PSS_SHA512, Scheme::RsaPss, Digest::Sha512),
    (uri::ECDSA_SHA256, Scheme::Ecdsa, Digest::Sha256),
    (uri::ECDSA_SHA384, Scheme::Ecdsa, Digest::Sha384),
    (uri::ECDSA_SHA512, Scheme::Ecdsa, Digest::Sha512),
];

/// Whether XML signatures made with this certificate's key can be verified.
pub fn verifies_xml_signatures(certificate: &Certificate) -> bool {
    let bits = certificate.key_bits();
    let has_usable_size = if certificate.is_rsa() { RSA_BITS.contains(&bits) } else { bits > 0 };
    has_usable_size && load_spki_der(certificate.public_key_der()).is_ok()
}

impl SignatureMethod {
    pub(super) fn allowed(name: &str, allow_sha1: bool) -> Result<Self, Error> {
        match SIGNATURE_METHODS.into_iter().find(|(uri, ..)| *uri == name) {
            Some((.., Digest::Sha1)) if !allow_sha1 => Err(Error::Sha1),
            Some((uri, scheme, digest)) => Ok(Self { uri, scheme, digest }),
            None => Err(Error::quoting(Error::Algorithm, name)),
        }
    }

    /// Verifies the signature of some bytes. ECDSA may be in DER, or r then s: the Redirect binding
    /// does not say which, and both are in use.
    pub(super) fn verify(self, key: &Certificate, message: &[u8], signature: &[u8]) -> bool {
        if self.scheme == Scheme::RsaPkcs1 {
            return key.is_rsa() && key.verify(self.digest, message, signature);
        }
        let verify = || {
            let key = load_spki_der(key.public_key_der()).ok()?.to_signing_key().ok()??;
            sign::from_uri(self.uri).ok()?.verify(&key, message, signature).ok()
        };
        key.is_rsa() == (self.scheme == Scheme::RsaPss) && verify() == Some(true)
    }
}

/// Checks the digest of a signature's reference.
pub(super) fn allow_digest(name: &str, allow_sha1: bool) -> Result<(), Error> {
    match name {
        uri::SHA1 if !allow_sha1 => Err(Error::Sha1),
        uri::SHA1 | uri::SHA256 | uri::SHA384 | uri::SHA512 => Ok(()),
        _ => Err(Error::quoting(Error::Algorithm, name)),
    }
}
