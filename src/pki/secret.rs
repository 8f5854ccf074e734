//! The master secret, from which opaque identifiers are derived and with which tokens are
//! encrypted.

use std::fmt;

use aws_lc_rs::{
    aead::{AES_256_GCM_SIV, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey},
    hmac,
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

use super::{Error, random};

const SEAL_VERSION: u8 = 1;
/// No input of `mac` starts like this, as it would read as an impossible length.
const SEAL_KEY_LABEL: &[u8] = b"portique sealing key 1";

/// The appliance's master secret. Each use names its `purpose`, so that a value made for one is
/// worthless for another.
pub struct MasterSecret {
    mac: hmac::Key,
    cipher: LessSafeKey,
}

impl MasterSecret {
    pub fn new(bytes: &[u8; 64]) -> Result<Self, Error> {
        let key = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, bytes), SEAL_KEY_LABEL);
        let key = UnboundKey::new(&AES_256_GCM_SIV, key.as_ref())
            .map_err(|_| Error::Crypto("derive the sealing key"))?;
        Ok(Self { mac: hmac::Key::new(hmac::HMAC_SHA512, bytes), cipher: LessSafeKey::new(key) })
    }

    /// HMAC-SHA512 of the purpose and the parts, each after its length in 8 big-endian bytes.
    /// Publishers file pupils' work under ids made of this: it must never change.
    pub fn mac(&self, purpose: &str, parts: &[&str]) -> [u8; 64] {
        let mut context = hmac::Context::with_key(&self.mac);
        for part in std::iter::once(&purpose).chain(parts) {
            context.update(&(part.len() as u64).to_be_bytes());
            context.update(part.as_bytes());
        }
        let mut tag = [0; 64];
        tag.copy_from_slice(context.sign().as_ref());
        tag
    }

    /// Encrypts and authenticates a value, and returns it in base64url. The version, nonce and tag
    /// add 29 bytes.
    pub fn seal(&self, purpose: &str, plain: &[u8]) -> String {
        let nonce = random::array::<NONCE_LEN>();
        let mut body = plain.to_vec();
        let unique = Nonce::assume_unique_for_key(nonce);
        match self.cipher.seal_in_place_append_tag(unique, Aad::from(purpose), &mut body) {
            Ok(()) => BASE64_URL_SAFE_NO_PAD.encode([&[SEAL_VERSION][..], &nonce, &body].concat()),
            // This happens only past 64 GiB, and `open` refuses an empty text.
            Err(_) => String::new(),
        }
    }

    /// Decrypts a value from [`Self::seal`]. Returns `None` if it was altered, or if the secret or
    /// the purpose differs.
    pub fn open(&self, purpose: &str, sealed: &str) -> Option<Vec<u8>> {
        let mut bytes = BASE64_URL_SAFE_NO_PAD.decode(sealed).ok()?;
        let (&mut SEAL_VERSION, rest) = bytes.split_first_mut()? else { return None };
        let (nonce, body) = rest.split_first_chunk_mut::<NONCE_LEN>()?;
        let nonce = Nonce::assume_unique_for_key(*nonce);
        Some(self.cipher.open_in_place(nonce, Aad::from(purpose), body).ok()?.to_vec())
    }
}

impl fmt::Debug for MasterSecret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("MasterSecret(..)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pki::testing::master_secret;

    /// The answer comes from Python's `hmac`.
    #[test]
    fn mac_never_changes() {
        assert_eq!(
            hex::encode(master_secret().mac("ido", &["Z0", "élève", "ark:/99999/maths"])),
            "eea56c9a27fc662b602cc64a7e6b4fc9c3c770cc277335dcdcfc76fc234d8c53\
             88790c593b2b28d1df611af473be2c4d8c3028cef8eca51413fc1c56220faad3"
        );
    }

    #[test]
    fn parts_do_not_run_together() {
        let secret = master_secret();
        assert_ne!(secret.mac("ido", &["ab", "c"]), secret.mac("ido", &["a", "bc"]));
        assert_ne!(secret.mac("ido", &["a"]), secret.mac("id", &["oa"]));
    }

    #[test]
    fn a_sealed_value_opens_for_its_secret_and_purpose_alone() {
        let secret = master_secret();
        let sealed = secret.seal("state", b"hello");
        assert_eq!(secret.open("state", &sealed).unwrap(), b"hello");
        assert_ne!(secret.seal("state", b"hello"), sealed);
        assert_eq!(secret.open("pixel", &sealed), None);
        assert_eq!(MasterSecret::new(&[8; 64]).unwrap().open("state", &sealed), None);
    }

    #[test]
    fn any_change_to_a_sealed_value_is_refused() {
        let secret = master_secret();
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(secret.seal("state", b"hello")).unwrap();
        for at in 0..bytes.len() {
            let mut changed = bytes.clone();
            changed[at] ^= 1;
            assert_eq!(secret.open("state", &BASE64_URL_SAFE_NO_PAD.encode(changed)), None);
            assert_eq!(secret.open("state", &BASE64_URL_SAFE_NO_PAD.encode(&bytes[..at])), None);
        }
    }
}
