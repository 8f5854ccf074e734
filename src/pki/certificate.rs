//! An X.509 certificate, parsed once.

use std::{
    fmt,
    sync::{Arc, OnceLock},
};

use aws_lc_rs::signature::{self as lc, ParsedPublicKey, VerificationAlgorithm};
use base64::{Engine, prelude::BASE64_STANDARD};
use x509_parser::{
    oid_registry as oid,
    prelude::{ASN1Time, FromDer, SubjectPublicKeyInfo, X509Certificate},
    public_key::PublicKey,
};

use super::{Digest, Error, PublicKeyId, Time, extensions::Extensions, pem, sha256};

/// A parsed certificate, which is cheap to clone. Parsing does not validate it: in SAML metadata a
/// certificate only carries a key, and real ones are often version 1, self-signed and expired.
#[derive(Clone)]
pub struct Certificate(Arc<Parsed>);

struct Parsed {
    der: Vec<u8>,
    fingerprint: String,
    serial: String,
    subject: String,
    issuer: String,
    extensions: Extensions,
    not_before: Time,
    not_after: Time,
    signed_with_sha1: bool,
    spki: Vec<u8>,
    /// The content of the SPKI's bit string.
    key: Vec<u8>,
    key_id: PublicKeyId,
    key_kind: KeyKind,
    /// These are made at first use and kept, since making them costs about as much as verifying.
    sha256_verifiers: OnceLock<Vec<ParsedPublicKey>>,
}

#[derive(Clone, Copy)]
enum KeyKind {
    Rsa { bits: usize },
    P256,
    P384,
    P521,
    Unsupported,
}

impl Certificate {
    pub fn from_der(der: &[u8]) -> Result<Self, Error> {
        let (_, x509) = X509Certificate::from_der(der)
            .map_err(|error| Error::invalid(format!("not an X.509 certificate: {error}")))?;
        let time = |time: ASN1Time| {
            Time::from_timestamp(time.timestamp(), 0)
                .ok_or_else(|| Error::invalid("the certificate has an impossible date"))
        };
        let sha1 = [oid::OID_PKCS1_SHA1WITHRSA, oid::OID_SHA1_WITH_RSA];
        Ok(Self(Arc::new(Parsed {
            der: der.to_vec(),
            fingerprint: hex::encode(sha256(der)),
            serial: hex::encode(x509.raw_serial()),
            subject: x509.subject().to_string(),
            issuer: x509.issuer().to_string(),
            extensions: Extensions::of(&x509),
            not_before: time(x509.validity().not_before)?,
            not_after: time(x509.validity().not_after)?,
            signed_with_sha1: sha1.contains(&x509.signature_algorithm.algorithm),
            spki: x509.public_key().raw.to_vec(),
            key: x509.public_key().subject_public_key.data.to_vec(),
            key_id: PublicKeyId::from_bytes(&x509.public_key().subject_public_key.data),
            key_kind: KeyKind::of(x509.public_key()),
            sha256_verifiers: OnceLock::new(),
        })))
    }

    /// Parses the first certificate of a PEM file.
    pub fn from_pem(text: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::all_from_pem(text)?.into_iter().next().ok_or_else(no_certificate)
    }

    /// Parses every certificate of a PEM or DER file, and fails if there is none.
    pub fn all_from_pem(text: impl AsRef<[u8]>) -> Result<Vec<Self>, Error> {
        let blocks = pem::decode_or_der(pem::CERTIFICATE, text.as_ref())?;
        if blocks.is_empty() {
            return Err(no_certificate());
        }
        blocks.iter().map(|der| Self::from_der(der)).collect()
    }

    /// Verifies a signature: RSA PKCS #1 v1.5, or ECDSA in DER or as XML Signature writes it (r
    /// then s).
    #[must_use]
    pub fn verify(&self, digest: Digest, message: &[u8], signature: &[u8]) -> bool {
        let Parsed { key, key_kind, sha256_verifiers, .. } = &*self.0;
        let verifiers = || {
            let algorithms = key_kind.algorithms(digest).into_iter();
            algorithms.filter_map(|algorithm| ParsedPublicKey::new(algorithm, key).ok()).collect()
        };
        let accepts = |verifier: &ParsedPublicKey| verifier.verify_sig(message, signature).is_ok();
        match digest {
            Digest::Sha256 => sha256_verifiers.get_or_init(verifiers).iter().any(accepts),
            _ => verifiers().iter().any(accepts),
        }
    }

    pub fn der(&self) -> &[u8] {
        &self.0.der
    }

    /// The certificate in base64, on one line.
    pub fn base64(&self) -> String {
        BASE64_STANDARD.encode(self.der())
    }

    pub fn pem(&self) -> String {
        pem::encode(pem::CERTIFICATE, self.der())
    }

    /// The SHA-256 fingerprint, in lower-case hex.
    pub fn fingerprint(&self) -> &str {
        &self.0.fingerprint
    }

    /// The SubjectPublicKeyInfo.
    pub fn public_key_der(&self) -> &[u8] {
        &self.0.spki
    }

    /// Identifies the public key, whatever certificate holds it.
    pub fn key_id(&self) -> PublicKeyId {
        self.0.key_id
    }

    pub fn subject(&self) -> &str {
        &self.0.subject
    }

    pub fn not_before(&self) -> Time {
        self.0.not_before
    }

    pub fn not_after(&self) -> Time {
        self.0.not_after
    }

    pub fn is_rsa(&self) -> bool {
        matches!(self.0.key_kind, KeyKind::Rsa { .. })
    }

    /// The size of the modulus or the curve, or 0 for an unsupported kind of key.
    pub fn key_bits(&self) -> usize {
        match self.0.key_kind {
            KeyKind::Rsa { bits } => bits,
            KeyKind::P256 => 256,
            KeyKind::P384 => 384,
            KeyKind::P521 => 521,
            KeyKind::Unsupported => 0,
        }
    }

    pub fn is_signed_with_sha1(&self) -> bool {
        self.0.signed_with_sha1
    }

    /// The serial number, in lower-case hex.
    pub fn serial(&self) -> &str {
        &self.0.serial
    }

    /// The host names and IP addresses among its alternative names.
    pub fn hosts(&self) -> &[String] {
        &self.0.extensions.hosts
    }

    /// The partner that it names, if our authority issued it to a partner.
    pub(super) fn partner(&self) -> Option<&str> {
        self.0.extensions.uri.as_deref()
    }

    /// Whether its issuer's name is this authority's. The signature is not checked.
    pub(super) fn claims_issuer(&self, authority: &Self) -> bool {
        self.0.issuer == authority.0.subject
    }

    pub(super) fn extensions(&self) -> &Extensions {
        &self.0.extensions
    }
}

fn no_certificate() -> Error {
    Error::invalid("no certificate found: expected -----BEGIN CERTIFICATE-----")
}

impl KeyKind {
    fn of(spki: &SubjectPublicKeyInfo<'_>) -> Self {
        if let Ok(PublicKey::RSA(key)) = spki.parsed() {
            let mut digits = key.modulus.iter().skip_while(|byte| **byte == 0);
            let top = digits.next().map_or(0, |byte| byte.ilog2() as usize + 1);
            return Self::Rsa { bits: top + 8 * digits.count() };
        }
        match spki.algorithm.parameters.as_ref().and_then(|curve| curve.as_oid().ok()) {
            Some(curve) if curve == oid::OID_EC_P256 => Self::P256,
            Some(curve) if curve == oid::OID_NIST_EC_P384 => Self::P384,
            Some(curve) if curve == oid::OID_NIST_EC_P521 => Self::P521,
            _ => Self::Unsupported,
        }
    }

    /// Lists the algorithms for this key and digest. It includes SHA-1 and short keys, because the
    /// partner's policy decides whether they are acceptable.
    fn algorithms(self, digest: Digest) -> Vec<&'static dyn VerificationAlgorithm> {
        use Digest::{Sha1, Sha256, Sha384, Sha512};
        match (self, digest) {
            (Self::Rsa { .. }, Sha1) => vec![&lc::RSA_PKCS1_1024_8192_SHA1_FOR_LEGACY_USE_ONLY],
            (Self::Rsa { .. }, Sha256) => vec![&lc::RSA_PKCS1_1024_8192_SHA256_FOR_LEGACY_USE_ONLY],
            (Self::Rsa { .. }, Sha384) => vec![&lc::RSA_PKCS1_2048_8192_SHA384],
            (Self::Rsa { .. }, Sha512) => vec![&lc::RSA_PKCS1_1024_8192_SHA512_FOR_LEGACY_USE_ONLY],
            (Self::P256, Sha256) => vec![&lc::ECDSA_P256_SHA256_FIXED, &lc::ECDSA_P256_SHA256_ASN1],
            (Self::P384, Sha384) => vec![&lc::ECDSA_P384_SHA384_FIXED, &lc::ECDSA_P384_SHA384_ASN1],
            (Self::P521, Sha512) => vec![&lc::ECDSA_P521_SHA512_FIXED, &lc::ECDSA_P521_SHA512_ASN1],
            _ => Vec::new(),
        }
    }
}

impl PartialEq for Certificate {
    fn eq(&self, other: &Self) -> bool {
        self.der() == other.der()
    }
}

impl Eq for Certificate {}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Certificate").field(&self.subject()).field(&self.fingerprint()).finish()
    }
}

#[cfg(test)]
mod tests {
    use openssl::{
        asn1::Asn1Time,
        ec::{EcGroup, EcKey},
        hash::MessageDigest,
        nid::Nid,
        pkey::{PKey, Private},
        rsa::Rsa,
        sign::Signer,
        x509::X509,
    };

    use super::{Certificate, Digest};
    use crate::pki::testing::key_pair;

    /// Makes an expired version 1 certificate with serial 0 and no name, signed with SHA-1.
    fn sloppy(key: &PKey<Private>) -> Certificate {
        let mut builder = X509::builder().unwrap();
        builder.set_pubkey(key).unwrap();
        builder.set_not_before(&Asn1Time::from_unix(1_181_908_895).unwrap()).unwrap();
        builder.set_not_after(&Asn1Time::from_unix(1_187_092_895).unwrap()).unwrap();
        builder.sign(key, MessageDigest::sha1()).unwrap();
        Certificate::from_pem(builder.build().to_pem().unwrap()).unwrap()
    }

    fn assert_verifies(key: &PKey<Private>) {
        let mut signer = Signer::new(MessageDigest::sha256(), key).unwrap();
        let signature = signer.sign_oneshot_to_vec(b"message").unwrap();
        assert!(sloppy(key).verify(Digest::Sha256, b"message", &signature));
        assert!(!sloppy(key).verify(Digest::Sha256, b"massage", &signature));
    }

    #[test]
    fn a_sloppy_certificate_is_read_and_verifies() {
        let key = PKey::from_rsa(Rsa::generate(1024).unwrap()).unwrap();
        let certificate = sloppy(&key);
        assert_eq!(certificate.key_bits(), 1024);
        assert!(certificate.is_rsa() && certificate.is_signed_with_sha1());
        assert_eq!(certificate.not_after().to_rfc3339(), "2007-08-14T12:01:35+00:00");
        assert_eq!(certificate.public_key_der(), key.public_key_to_der().unwrap());
        assert_verifies(&key);
    }

    #[test]
    fn an_ecdsa_certificate_verifies() {
        let curve = EcGroup::from_curve_name(Nid::X9_62_PRIME256V1).unwrap();
        let key = PKey::from_ec_key(EcKey::generate(&curve).unwrap()).unwrap();
        assert_eq!(sloppy(&key).key_bits(), 256);
        assert_verifies(&key);
    }

    #[test]
    fn pem_is_read_as_people_paste_it() {
        let [a, b] = [0, 1].map(|n| key_pair(n).certificate().clone());
        let text = format!("\u{feff}Bag Attributes\n{}{}", a.pem(), b.pem()).replace('\n', "\r\n ");
        assert_eq!(Certificate::all_from_pem(text).unwrap(), [a.clone(), b]);
        let marked = format!("\u{feff}{}", a.pem());
        let utf16 = Vec::from_iter(marked.encode_utf16().flat_map(u16::to_le_bytes));
        assert_eq!(Certificate::from_pem(utf16).unwrap(), a);
        assert_eq!(Certificate::from_pem(a.der()).unwrap(), a);
    }

    #[test]
    fn what_is_no_certificate_is_named() {
        let cause = |text: &str| Certificate::from_pem(text).unwrap_err().to_string();
        assert!(cause("").contains("no certificate"));
        assert!(cause("-----BEGIN CERTIFICATE-----\nAAAA").contains("is missing"));
        assert!(cause(&super::pem::encode("CERTIFICATE", b"text")).contains("not an X.509"));
    }
}
