//! The revocations of our own authority, which are checked at every use of a partner's key.

use std::collections::{HashMap, HashSet};

use x509_parser::prelude::{CertificateRevocationList, FromDer};

use super::{
    Certificate, Error, PublicKeyId, Time, chain,
    files::{self, Folder},
    pem,
};

/// The revoked certificates and their keys. A revocation applies to the key, because its holder can
/// put it in another certificate.
#[derive(Debug, Default)]
pub struct Revoked {
    authority: Option<Certificate>,
    /// The revoked serial numbers, in lower-case hex.
    serials: HashSet<String>,
    fingerprints: HashSet<String>,
    /// Each key has the start date of its latest revoked certificate.
    keys: HashMap<PublicKeyId, Time>,
}

impl Revoked {
    /// Reads our revocation list, and finds the key of each revoked certificate in `issued/`.
    pub(super) fn load(folder: &Folder) -> Result<Self, Error> {
        let serials = folder.read(files::REVOCATIONS, serials)?;
        let (mut keys, mut fingerprints) = (HashMap::new(), HashSet::new());
        for serial in &serials {
            let name = format!("{}/{serial}.crt", files::ISSUED);
            // Without this file the key is unknown, and only the serial number is refused.
            if let Some(it) = folder.read_if_present(&name, |pem| Certificate::from_pem(pem))? {
                let start = keys.entry(it.key_id()).or_insert(Time::MIN_UTC);
                *start = it.not_before().max(*start);
                fingerprints.insert(it.fingerprint().to_owned());
            }
        }
        let authority = folder.read(files::AUTHORITY, |pem| Certificate::from_pem(pem))?;
        Ok(Self { authority: Some(authority), serials, fingerprints, keys })
    }

    /// Whether this certificate is revoked, or holds the key of a revoked one.
    ///
    /// A later certificate from our authority for the same key is a renewal. It stays valid, so
    /// that an administrator can revoke the certificate that it replaced.
    pub fn has_certificate(&self, certificate: &Certificate) -> bool {
        let Some(authority) = &self.authority else { return false };
        if certificate.claims_issuer(authority) && self.serials.contains(certificate.serial()) {
            return true;
        }
        self.keys.get(&certificate.key_id()).is_some_and(|start| {
            certificate.not_before() <= *start || !chain::is_signed_by(certificate, authority)
        })
    }

    /// Whether the certificate with this fingerprint is revoked. A pin gives only the fingerprint.
    pub fn has_fingerprint(&self, fingerprint: &str) -> bool {
        self.fingerprints.contains(fingerprint)
    }

    /// Whether this key is revoked, for a key that comes with no certificate.
    pub fn has_key(&self, key: PublicKeyId) -> bool {
        self.keys.contains_key(&key)
    }
}

fn serials(text: &[u8]) -> Result<HashSet<String>, Error> {
    let mut serials = HashSet::new();
    for der in pem::decode_or_der(pem::REVOCATION_LIST, text)? {
        let (_, list) = CertificateRevocationList::from_der(&der)
            .map_err(|_| Error::invalid("not a revocation list"))?;
        serials.extend(list.iter_revoked_certificates().map(|it| hex::encode(it.raw_serial())));
    }
    Ok(serials)
}
