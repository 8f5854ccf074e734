//! Temporary RSA-2048 keys. They use OpenSSL, which is not the library that the appliance signs
//! with.

use anyhow::Result;
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use openssl::{
    asn1::Asn1Time,
    bn::BigNum,
    hash::MessageDigest,
    pkey::{PKey, Private},
    rsa::Rsa,
    sign::Signer,
    x509::{X509, X509Name},
};
use serde_json::{Value, json};

/// A private key and its self-signed certificate.
#[derive(Clone)]
pub struct Key {
    pub private: PKey<Private>,
    pub certificate: X509,
}

impl Key {
    pub fn new(name: &str) -> Result<Self> {
        let private = PKey::from_rsa(Rsa::generate(2048)?)?;
        let mut subject = X509Name::builder()?;
        subject.append_entry_by_text("CN", name)?;
        let subject = subject.build();
        let mut certificate = X509::builder()?;
        certificate.set_version(2)?;
        certificate.set_serial_number(&*BigNum::from_u32(1)?.to_asn1_integer()?)?;
        certificate.set_subject_name(&subject)?;
        certificate.set_issuer_name(&subject)?;
        certificate.set_not_before(&*Asn1Time::days_from_now(0)?)?;
        certificate.set_not_after(&*Asn1Time::days_from_now(3650)?)?;
        certificate.set_pubkey(&private)?;
        certificate.sign(&private, MessageDigest::sha256())?;
        Ok(Self { private, certificate: certificate.build() })
    }

    pub fn sign(&self, text: &str) -> Result<Vec<u8>> {
        let mut signer = Signer::new(MessageDigest::sha256(), &self.private)?;
        Ok(signer.sign_oneshot_to_vec(text.as_bytes())?)
    }

    pub fn jwt(&self, claims: &Value) -> Result<String> {
        let header = base64url(r#"{"alg":"RS256","typ":"JWT","kid":"1"}"#);
        let signed = format!("{header}.{}", base64url(claims.to_string()));
        Ok(format!("{signed}.{}", base64url(self.sign(&signed)?)))
    }

    pub fn jwks(&self) -> Result<Value> {
        let rsa = self.private.rsa()?;
        let (n, e) = (base64url(rsa.n().to_vec()), base64url(rsa.e().to_vec()));
        Ok(json!({ "keys": [{ "kty": "RSA", "use": "sig", "kid": "1", "n": n, "e": e }] }))
    }
}

pub fn base64url(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

pub fn random_hex() -> Result<String> {
    let mut bytes = [0; 24];
    openssl::rand::rand_bytes(&mut bytes)?;
    Ok(hex::encode(bytes))
}
