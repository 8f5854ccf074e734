//! Decides which of a partner's published keys may speak for it now.
//!
//! A key must be the leaf of its chain, must not be revoked by our own authority, and must satisfy
//! the authority that the policy names, if any. The cache applies our revocations at each read,
//! so they also reach the copies that were fetched or stored earlier.

use std::{fs, path::Path};

use super::{OidcProvider, Problem, SamlPartner};
use crate::{
    model::{SamlPeer, Time},
    pki::{Authority, Certificate, Revoked, chain},
};

/// The content of a `metadata_certificate` file.
#[derive(Debug, Default)]
pub struct MetadataSigners {
    pub accepted: Vec<Certificate>,
    pub revoked: Vec<Certificate>,
    /// The rest of the signers' chains.
    pub authorities: Vec<Certificate>,
}

impl MetadataSigners {
    /// Reads the file, and sorts its certificates into accepted signers, revoked signers and
    /// authorities.
    pub fn load(path: &Path, revoked: &Revoked) -> Result<Self, Problem> {
        let read = || anyhow::Ok(Certificate::all_from_pem(fs::read(path)?)?);
        let mut authorities = read().map_err(|cause| {
            Problem::invalid("Signature", format!("`metadata_certificate` cannot be read: {cause}"))
        })?;
        let leaves = chain::leaves(&authorities);
        authorities.retain(|certificate| !leaves.contains(certificate));
        let (revoked, accepted) = leaves.into_iter().partition(|it| revoked.has_certificate(it));
        Ok(Self { accepted, revoked, authorities })
    }

    /// The certificates that may sign, or `None` when the policy asks for no signature.
    pub(super) fn required(
        path: Option<&Path>,
        revoked: &Revoked,
    ) -> Result<Option<Vec<Certificate>>, Problem> {
        let Some(path) = path else { return Ok(None) };
        let signers = Self::load(path, revoked)?;
        if signers.accepted.is_empty() && !signers.revoked.is_empty() {
            return Err(Problem::invalid("Signature", SIGNER_REVOKED));
        }
        Ok(Some(signers.accepted))
    }
}

const SIGNER_REVOKED: &str = "`metadata_certificate` is revoked by our authority";

impl SamlPartner {
    /// Keeps the signing certificates that the policy's authority accepts, or all of them if it
    /// names none (Interops §3.2.1).
    pub(super) fn apply_authority(&mut self, peer: &SamlPeer, now: Time) {
        (self.trusted, self.rejections) = (self.signing_certificates(), Vec::new());
        let Some(path) = &peer.authority else { return };
        let authority = Authority::load(path, peer.revocation_list.as_deref());
        self.trusted.retain(|certificate| {
            let verdict = match &authority {
                Ok(it) => it.check_signing(certificate, now).map_err(|why| why.to_string()),
                Err(error) => Err(error.to_string()),
            };
            let subject = certificate.subject().escape_debug();
            verdict.map_err(|why| self.rejections.push(format!("{subject}: {why}"))).is_ok()
        });
    }

    /// Drops the certificates that our authority has revoked. The partner is refused if that leaves
    /// it unable to sign or to decrypt, or if its metadata's signer is revoked.
    pub(super) fn remove_revoked(&mut self, revoked: &Revoked) {
        let is_revoked = |certificate: &Certificate| revoked.has_certificate(certificate);
        let could_encrypt =
            |it: &Self| it.entity.sp.iter().any(|sp| !sp.keys.encryption.is_empty());
        let could_sign = |it: &Self| !it.signing_certificates().is_empty();
        let (signed, encrypted) = (could_sign(self), could_encrypt(self));

        self.revoked.extend(self.certificates().into_iter().filter(is_revoked));
        self.trusted.retain(|it| !is_revoked(it));
        let idp = self.entity.idp.iter_mut().map(|idp| &mut idp.keys);
        for keys in idp.chain(self.entity.sp.iter_mut().map(|sp| &mut sp.keys)) {
            keys.signing.retain(|it| !is_revoked(it));
            keys.encryption.retain(|it| !is_revoked(&it.certificate));
        }

        // We do not know which signer made this copy, so it waits for the next fetch.
        if self.metadata_signers.iter().any(is_revoked) {
            self.refusal = Some(SIGNER_REVOKED);
        } else if signed && !could_sign(self) {
            self.refusal = Some("every signing certificate is revoked by our authority");
        } else if encrypted && !could_encrypt(self) {
            // With no key left, assertions would otherwise be sent in the clear.
            self.refusal = Some("every encryption certificate is revoked by our authority");
        }
    }

    pub(super) fn depends_on(&self, revoked: &Revoked) -> bool {
        self.published().chain(&self.metadata_signers).any(|it| revoked.has_certificate(it))
    }
}

impl OidcProvider {
    pub(super) fn remove_revoked(&mut self, revoked: &Revoked) {
        self.revoked_keys += self.keys.key_ids().filter(|key| revoked.has_key(*key)).count();
        self.keys.retain(|key| !revoked.has_key(key));
    }
}
