//! The authority as other members know it: they confirm its fingerprint once, and then believe
//! what it signs.

use std::path::Path;

use super::{
    Certificate, Error, KeyPair,
    files::{self, Folder},
    pem,
};

/// Our authority with its key. It is read for each signature, and not kept in memory.
pub struct OwnAuthority {
    pub key: KeyPair,
    /// In DER.
    pub revocation_list: Vec<u8>,
}

impl OwnAuthority {
    pub fn load(dir: &Path) -> Result<Self, Error> {
        let folder = Folder::to_read(dir)?;
        let certificate = folder.read(files::AUTHORITY, |text| Certificate::from_pem(text))?;
        let pair = |text: &[u8]| KeyPair::new(pem::private_key(text)?, certificate);
        let list = |text: &[u8]| {
            let mut lists = pem::decode_or_der(pem::REVOCATION_LIST, text)?;
            lists.pop().ok_or_else(|| Error::invalid("not a revocation list"))
        };
        Ok(Self {
            key: folder.read(files::AUTHORITY_KEY, pair)?,
            revocation_list: folder.read(files::REVOCATIONS, list)?,
        })
    }
}

/// Writes a member's authority and its revocation list as one PEM file.
pub fn authority_pem(certificate: &Certificate, revocation_list: &[u8]) -> String {
    certificate.pem() + &pem::encode(pem::REVOCATION_LIST, revocation_list)
}
