//! XML encryption of assertions and identifiers: AES, under a key wrapped with RSA-OAEP.
//!
//! bergshamra is given cipher values, never the document, so it follows no `CipherReference` or
//! `RetrievalMethod` and derives no key.

use bergshamra::{
    KeyData, SoftwareKey,
    core::algorithm::{
        AES128_CBC, AES128_GCM, AES192_CBC, AES192_GCM, AES256_CBC, AES256_GCM, RSA_OAEP,
        RSA_OAEP_ENC11, TRIPLEDES_CBC,
    },
    crypto::{
        cipher,
        keytransport::{self, OaepParams},
    },
    keys::loader::load_spki_der,
};
use openssl::symm::{Cipher, Crypter, Mode};

use super::{Error, ns, read, signature::key_info};
use crate::{
    pki::{Certificate, KeyPair},
    protocol::{
        base64,
        xml::{self, Document, Element},
    },
};

/// The supported content ciphers, in order of preference.
pub const CIPHERS: [&str; 6] =
    [AES256_GCM, AES128_GCM, AES192_GCM, AES256_CBC, AES128_CBC, AES192_CBC];
/// The supported key transports, in order of preference. RSA-1.5 is a padding oracle, and is never
/// allowed.
pub const KEY_TRANSPORTS: [&str; 2] = [RSA_OAEP, RSA_OAEP_ENC11];
/// Limits the encrypted keys in a message: each costs private-key operations before any signature
/// is checked.
const MAX_WRAPPED_KEYS: usize = 4;

/// An encryption key as metadata publishes it.
#[derive(Clone, Debug)]
pub struct EncryptionKey {
    pub certificate: Certificate,
    /// The algorithms offered with it, often none.
    pub methods: Vec<String>,
}

impl EncryptionKey {
    /// A key of ours, offering every algorithm that we decrypt.
    pub fn ours(certificate: Certificate) -> Self {
        let methods = CIPHERS.into_iter().chain(KEY_TRANSPORTS);
        Self { certificate, methods: methods.map(Into::into).collect() }
    }
}

/// Encrypts `element` for the recipient, as an `xenc:EncryptedData`.
pub fn encrypt(element: &str, recipient: &EncryptionKey) -> Result<String, Error> {
    let choose = |ours: &[&'static str]| {
        ours.iter().copied().find(|uri| recipient.methods.iter().any(|offered| offered == uri))
    };
    let cipher_uri = choose(&CIPHERS).unwrap_or(AES256_GCM);
    let transport_uri = choose(&KEY_TRANSPORTS).unwrap_or(RSA_OAEP);
    let seal = || {
        let unusable = |cause: &str| bergshamra::Error::Key(cause.into());
        let cipher = cipher::from_uri(cipher_uri)?;
        let mut key = vec![0; cipher.key_size()];
        aws_lc_rs::rand::fill(&mut key).map_err(|_| unusable("no randomness"))?;
        let public = load_spki_der(recipient.certificate.public_key_der())?.software_key()?;
        let public = public.ok_or_else(|| unusable("not an RSA key"))?;
        let wrapped = keytransport::from_uri(transport_uri)?.encrypt(&public, &key)?;
        Ok::<_, bergshamra::Error>((wrapped, cipher.encrypt(&key, element.as_bytes())?))
    };
    let (wrapped, data) = seal().map_err(|error| Error::Encrypting(error.to_string()))?;
    Ok(format!(
        "<xenc:EncryptedData xmlns:xenc=\"{xenc}\" Type=\"{xenc}Element\">\
         <xenc:EncryptionMethod Algorithm=\"{cipher_uri}\"/>\
         <ds:KeyInfo xmlns:ds=\"{ds}\"><xenc:EncryptedKey>\
         <xenc:EncryptionMethod Algorithm=\"{transport_uri}\"/>{certificate}\
         <xenc:CipherData><xenc:CipherValue>{wrapped}</xenc:CipherValue></xenc:CipherData>\
         </xenc:EncryptedKey></ds:KeyInfo>\
         <xenc:CipherData><xenc:CipherValue>{data}</xenc:CipherValue></xenc:CipherData>\
         </xenc:EncryptedData>",
        xenc = ns::ENCRYPTION,
        ds = ns::SIGNATURE,
        certificate = key_info(&recipient.certificate),
        wrapped = base64::encode(&wrapped),
        data = base64::encode(&data),
    ))
}

/// Opens an `EncryptedAssertion` or `EncryptedID`, which must hold one SAML element called `name`.
pub fn decrypt(encrypted: Element<'_>, name: &str, keys: &[&KeyPair]) -> Result<Document, Error> {
    let data = read::required(encrypted, ns::ENCRYPTION, "EncryptedData")?;
    let (_, cipher_uri) = method(data, &[&CIPHERS[..], &[TRIPLEDES_CBC]].concat())?;
    let ciphertext = cipher_value(data)?;

    // The key may sit inside the data or beside it.
    let wrapped: Vec<_> = (data.child(ns::SIGNATURE, "KeyInfo").into_iter().chain([encrypted]))
        .flat_map(|parent| parent.children_named(ns::ENCRYPTION, "EncryptedKey"))
        .take(MAX_WRAPPED_KEYS)
        .map(WrappedKey::read)
        .collect::<Result<_, _>>()?;

    let open = |wrapped: &WrappedKey<'_>, ours: &SoftwareKey| {
        let key = wrapped.unwrap_with(ours)?;
        let plaintext = match cipher_uri {
            TRIPLEDES_CBC => open_triple_des(&key, &ciphertext)?,
            _ => cipher::from_uri(cipher_uri).ok()?.decrypt(&key, &ciphertext).ok()?,
        };
        parse_in_context(encrypted, str::from_utf8(&plaintext).ok()?)
    };
    (keys.iter().copied().filter_map(private_key))
        .find_map(|ours| wrapped.iter().find_map(|wrapped| open(wrapped, &ours)))
        .filter(|document| document.root().is(ns::ASSERTION, name))
        .ok_or(Error::Decryption)
}

struct WrappedKey<'d> {
    transport: &'d str,
    parameters: OaepParams,
    value: Vec<u8>,
}

impl<'d> WrappedKey<'d> {
    fn read(key: Element<'d>) -> Result<Self, Error> {
        let (method, transport) = method(key, &KEY_TRANSPORTS)?;
        let algorithm =
            |namespace, name| Some(method.child(namespace, name)?.attribute("Algorithm")?.into());
        let label = method.child(ns::ENCRYPTION, "OAEPparams");
        let parameters = OaepParams {
            digest_uri: algorithm(ns::SIGNATURE, "DigestMethod"),
            mgf_uri: algorithm(ns::ENCRYPTION_11, "MGF"),
            oaep_params: label.map(|label| read::bytes(&label.text(), "OAEPparams")).transpose()?,
        };
        Ok(Self { transport, parameters, value: cipher_value(key)? })
    }

    fn unwrap_with(&self, key: &SoftwareKey) -> Option<Vec<u8>> {
        let transport = keytransport::from_uri_with_params(self.transport, self.parameters.clone());
        transport.ok()?.decrypt(key, &self.value).ok()
    }
}

/// Decrypts Triple DES, which we never offer or write. pysaml2 encrypts with nothing else, and
/// aws-lc lacks it.
fn open_triple_des(key: &[u8], ciphertext: &[u8]) -> Option<Vec<u8>> {
    let cipher = Cipher::des_ede3_cbc();
    let (iv, blocks) = ciphertext.split_at_checked(cipher.block_size())?;
    if key.len() != cipher.key_len() || !blocks.len().is_multiple_of(cipher.block_size()) {
        return None;
    }
    let mut crypter = Crypter::new(cipher, Mode::Decrypt, key, Some(iv)).ok()?;
    crypter.pad(false);
    let mut plaintext = vec![0; ciphertext.len()];
    let length = crypter.update(blocks, &mut plaintext).ok()?;
    // XML Encryption §5.2.1: the last byte counts the padding, and the others are arbitrary.
    let padding = usize::from(*plaintext.get(length.checked_sub(1)?)?);
    plaintext.truncate(length.checked_sub(padding)?);
    (1..=cipher.block_size()).contains(&padding).then_some(plaintext)
}

fn method<'d>(parent: Element<'d>, allowed: &[&str]) -> Result<(Element<'d>, &'d str), Error> {
    let method = read::required(parent, ns::ENCRYPTION, "EncryptionMethod")?;
    let uri = read::attribute(method, "Algorithm")?;
    if allowed.contains(&uri) {
        Ok((method, uri))
    } else {
        Err(Error::quoting(Error::Algorithm, uri))
    }
}

fn cipher_value(parent: Element<'_>) -> Result<Vec<u8>, Error> {
    let data = read::required(parent, ns::ENCRYPTION, "CipherData")?;
    read::bytes(&read::required(data, ns::ENCRYPTION, "CipherValue")?.text(), "CipherValue")
}

fn private_key(pair: &KeyPair) -> Option<SoftwareKey> {
    let algorithm = load_spki_der(pair.certificate().public_key_der()).ok()?.data.algorithm();
    KeyData::from_pkcs8_der(algorithm, pair.pkcs8_der()).ok()?.software_key().ok()?
}

/// Plaintext may use prefixes that are declared around the encrypted element.
fn parse_in_context(encrypted: Element<'_>, plaintext: &str) -> Option<Document> {
    let content = match plaintext.trim_start_matches('\u{feff}').strip_prefix("<?xml") {
        Some(declaration) => declaration.split_once("?>")?.1,
        None => plaintext,
    };
    let context = xml::parse(encrypted.enclose(content).as_bytes()).ok()?;
    xml::parse(read::only_child(context.root())?.standalone().as_bytes()).ok()
}
