//! XML encryption of assertions and identifiers: AES, under a key wrapped with RSA-OAEP.
//!
//! bergshamra is given cipher values, never the document, so it follows no `CipherReference` or
//! `RetrievalMethod` and derives no key.

use bergshamra::{
    core::algorithm::{
        AES128_CBC, AES128_GCM, AES192_CBC, AES192_GCM, AES256_CBC, AES256_GCM, RSA_OAEP,
        TRIPLEDES_CBC,
    },
    crypto::{cipher, keytransport},
    keys::loader::load_spki_der,
};
use openssl::{
    pkey::{PKey, Private},
    symm::{Cipher, Crypter, Mode},
};

use super::{
    Error,
    algorithms::RSA_BITS,
    key_transport::{KEY_TRANSPORTS, WrappedKey, cipher_value, encryption_method},
    ns, read,
    signature::{key_info, shown_certificates},
};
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
/// Limits the encrypted keys in a message: each costs private-key operations before any signature
/// is checked.
const MAX_WRAPPED_KEYS: usize = 4;
/// Limits the encrypted keys among which ours are looked for.
const MAX_RECIPIENTS: usize = 16;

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

    /// Whether we can encrypt for this key. It is tried, so that no key passes here and fails later.
    pub fn is_usable(&self) -> bool {
        self.certificate.is_rsa()
            && RSA_BITS.contains(&self.certificate.key_bits())
            && self.wrap(RSA_OAEP, &[0; 32]).is_ok()
    }

    /// Whether it lists ciphers, and none of ours among them.
    pub fn lists_only_other_ciphers(&self) -> bool {
        let is_cipher = |uri: &&String| uri.ends_with("-cbc") || uri.ends_with("-gcm");
        let mut ciphers = self.methods.iter().filter(is_cipher).peekable();
        ciphers.peek().is_some() && ciphers.all(|uri| !CIPHERS.contains(&uri.as_str()))
    }

    fn wrap(&self, transport: &str, key: &[u8]) -> Result<Vec<u8>, bergshamra::Error> {
        let public = load_spki_der(self.certificate.public_key_der())?.software_key()?;
        let public = public.ok_or_else(|| bergshamra::Error::Key("not an RSA key".into()))?;
        keytransport::from_uri(transport)?.encrypt(&public, key)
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
        let cipher = cipher::from_uri(cipher_uri)?;
        let mut key = vec![0; cipher.key_size()];
        aws_lc_rs::rand::fill(&mut key)
            .map_err(|_| bergshamra::Error::Key("no randomness".into()))?;
        let wrapped = recipient.wrap(transport_uri, &key)?;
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

/// The content of an encrypted element.
pub struct Decrypted {
    /// The element, with the namespaces that are declared around the encrypted one.
    pub document: Document,
    pub plaintext: String,
}

/// Opens an `EncryptedAssertion`, `EncryptedID` or `EncryptedAttribute`, which must hold one SAML
/// element called `name`.
pub fn decrypt(encrypted: Element<'_>, name: &str, keys: &[&KeyPair]) -> Result<Decrypted, Error> {
    let data = read::required(encrypted, ns::ENCRYPTION, "EncryptedData")?;
    let (_, cipher_uri) = encryption_method(data, &[&CIPHERS[..], &[TRIPLEDES_CBC]].concat())?;
    let ciphertext = cipher_value(data)?;

    // The key may sit inside the data or beside it, and other recipients may have theirs there too.
    let mut candidates: Vec<_> =
        (data.child(ns::SIGNATURE, "KeyInfo").into_iter().chain([encrypted]))
            .flat_map(|parent| parent.children_named(ns::ENCRYPTION, "EncryptedKey"))
            .take(MAX_RECIPIENTS)
            .map(|key| (other_recipient(key, keys), key))
            .collect();
    candidates.sort_by_key(|(other, _)| other.is_some());
    let read = candidates.iter().map(|(_, key)| WrappedKey::read(*key));
    let wrapped: Vec<_> = read.filter_map(Result::ok).take(MAX_WRAPPED_KEYS).collect();

    let open = |wrapped: &WrappedKey, ours: &PKey<Private>| {
        let key = wrapped.unwrap_with(ours)?;
        let plaintext = match cipher_uri {
            TRIPLEDES_CBC => open_triple_des(&key, &ciphertext)?,
            _ => cipher::from_uri(cipher_uri).ok()?.decrypt(&key, &ciphertext).ok()?,
        };
        let plaintext = String::from_utf8(plaintext).ok()?;
        Some(Decrypted { document: parse_in_context(encrypted, &plaintext)?, plaintext })
    };
    let opened =
        (keys.iter().filter_map(|pair| PKey::private_key_from_pkcs8(pair.pkcs8_der()).ok()))
            .find_map(|ours| wrapped.iter().find_map(|wrapped| open(wrapped, &ours)))
            .filter(|content| content.document.root().is(ns::ASSERTION, name));
    // The cause comes only from what the message shows in clear.
    opened.ok_or_else(|| match candidates.first() {
        None => Error::Missing("EncryptedKey"),
        Some((Some(other), _)) if !keys.is_empty() => {
            Error::OtherEncryptionKey(other.fingerprint().to_owned())
        }
        Some((_, key)) => WrappedKey::read(*key).err().unwrap_or(Error::Decryption),
    })
}

/// The certificate that a wrapped key says it is for, unless that is one of ours.
fn other_recipient(wrapped: Element<'_>, keys: &[&KeyPair]) -> Option<Certificate> {
    let shown = shown_certificates(wrapped);
    let is_ours =
        |it: &Certificate| keys.iter().any(|ours| ours.certificate().key_id() == it.key_id());
    if shown.iter().any(is_ours) { None } else { shown.into_iter().next() }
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

/// Plaintext may use prefixes that are declared around the encrypted element.
fn parse_in_context(encrypted: Element<'_>, plaintext: &str) -> Option<Document> {
    let content = match plaintext.trim_start_matches('\u{feff}').strip_prefix("<?xml") {
        Some(declaration) => declaration.split_once("?>")?.1,
        None => plaintext,
    };
    let context = xml::parse(encrypted.enclose(content).as_bytes()).ok()?;
    xml::parse(read::only_child(context.root())?.standalone().as_bytes()).ok()
}
