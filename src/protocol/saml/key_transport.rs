//! Unwraps the keys of encrypted elements, by RSA-OAEP (XML Encryption 1.1 §5.5.2).
//!
//! This uses OpenSSL, because AWS-LC's Rust interface ties the mask to the digest.

use bergshamra::core::algorithm as uri;
use openssl::{
    encrypt::Decrypter,
    hash::MessageDigest,
    pkey::{PKey, Private},
    rsa::Padding,
};

use super::{Error, ns, read};
use crate::protocol::xml::Element;

/// The supported key transports, in order of preference. RSA-1.5 is a padding oracle, and is never
/// allowed.
pub const KEY_TRANSPORTS: [&str; 2] = [uri::RSA_OAEP, uri::RSA_OAEP_ENC11];

/// An `EncryptedKey`.
pub struct WrappedKey {
    digest: MessageDigest,
    /// The digests to try for the mask.
    masks: Vec<MessageDigest>,
    label: Vec<u8>,
    value: Vec<u8>,
}

impl WrappedKey {
    pub fn read(key: Element<'_>) -> Result<Self, Error> {
        let (method, _) = encryption_method(key, &KEY_TRANSPORTS)?;
        let named = |namespace, name| method.child(namespace, name)?.attribute("Algorithm");
        let sha1 = MessageDigest::sha1();
        let digest = named(ns::SIGNATURE, "DigestMethod").map_or(Ok(sha1), digest)?;
        let masks = match named(ns::ENCRYPTION_11, "MGF") {
            Some(name) => vec![mask(name)?],
            None if digest == sha1 => vec![sha1],
            // The default is SHA-1, but some libraries use the digest and do not say so.
            None => vec![sha1, digest],
        };
        let label = method.child(ns::ENCRYPTION, "OAEPparams").map(Element::text);
        let label = read::bytes(&label.unwrap_or_default(), "OAEPparams")?;
        Ok(Self { digest, masks, label, value: cipher_value(key)? })
    }

    pub fn unwrap_with(&self, key: &PKey<Private>) -> Option<Vec<u8>> {
        self.masks.iter().find_map(|&mask| {
            let mut decrypter = Decrypter::new(key).ok()?;
            decrypter.set_rsa_padding(Padding::PKCS1_OAEP).ok()?;
            decrypter.set_rsa_oaep_md(self.digest).ok()?;
            decrypter.set_rsa_mgf1_md(mask).ok()?;
            if !self.label.is_empty() {
                decrypter.set_rsa_oaep_label(&self.label).ok()?;
            }
            let mut unwrapped = vec![0; key.size()];
            let length = decrypter.decrypt(&self.value, &mut unwrapped).ok()?;
            unwrapped.truncate(length);
            Some(unwrapped)
        })
    }
}

/// The `EncryptionMethod` of a key or of data, and its algorithm.
pub fn encryption_method<'d>(
    parent: Element<'d>,
    allowed: &[&str],
) -> Result<(Element<'d>, &'d str), Error> {
    let method = read::required(parent, ns::ENCRYPTION, "EncryptionMethod")?;
    let name = read::attribute(method, "Algorithm")?;
    if allowed.contains(&name) {
        Ok((method, name))
    } else {
        Err(Error::quoting(Error::Algorithm, name))
    }
}

/// The ciphertext of a key or of data.
pub fn cipher_value(parent: Element<'_>) -> Result<Vec<u8>, Error> {
    let data = read::required(parent, ns::ENCRYPTION, "CipherData")?;
    read::bytes(&read::required(data, ns::ENCRYPTION, "CipherValue")?.text(), "CipherValue")
}

fn digest(name: &str) -> Result<MessageDigest, Error> {
    match name {
        uri::SHA1 => Ok(MessageDigest::sha1()),
        uri::SHA224 => Ok(MessageDigest::sha224()),
        uri::SHA256 => Ok(MessageDigest::sha256()),
        // XML Encryption has its own name for this one.
        uri::SHA384 | "http://www.w3.org/2001/04/xmlenc#sha384" => Ok(MessageDigest::sha384()),
        uri::SHA512 => Ok(MessageDigest::sha512()),
        _ => Err(Error::quoting(Error::Algorithm, name)),
    }
}

fn mask(name: &str) -> Result<MessageDigest, Error> {
    match name {
        uri::MGF1_SHA1 => Ok(MessageDigest::sha1()),
        uri::MGF1_SHA224 => Ok(MessageDigest::sha224()),
        uri::MGF1_SHA256 => Ok(MessageDigest::sha256()),
        uri::MGF1_SHA384 => Ok(MessageDigest::sha384()),
        uri::MGF1_SHA512 => Ok(MessageDigest::sha512()),
        _ => Err(Error::quoting(Error::Algorithm, name)),
    }
}
