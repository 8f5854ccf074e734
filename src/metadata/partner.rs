//! What a sign-on needs from a partner's metadata. The `trust` module chooses the keys.

use std::collections::HashSet;

use crate::{
    model::{SamlPeer, Time},
    pki::{Certificate, Revoked},
    protocol::{
        oidc::{KeySet, OidcError, ProviderConfiguration},
        saml::{
            Trust,
            metadata::{Entity, Keys},
        },
    },
};

/// A SAML partner's checked metadata, with the keys that we trust for it.
#[derive(Clone, Debug)]
pub struct SamlPartner {
    /// The metadata, with only the roles that the policy needs. Verify with [`trust`](Self::trust),
    /// never with these keys. Revoked keys are removed from the roles, but not from the XML.
    pub entity: Entity,
    /// The certificates that it publishes although our authority has revoked them.
    pub revoked: Vec<Certificate>,
    pub(super) trusted: Vec<Certificate>,
    allow_sha1: bool,
    /// Why the policy's authority refuses each of the other signing certificates.
    pub(super) rejections: Vec<String>,
    /// One of these has signed the metadata.
    pub(super) metadata_signers: Vec<Certificate>,
    /// Why our revocations leave the partner unusable.
    pub(super) refusal: Option<&'static str>,
}

/// An OpenID provider's configuration and signing keys.
#[derive(Clone, Debug)]
pub struct OidcProvider {
    pub configuration: ProviderConfiguration,
    pub keys: KeySet,
    /// How many keys it publishes although our authority has revoked them.
    pub revoked_keys: usize,
}

impl SamlPartner {
    pub(super) fn new(
        entity: Entity,
        peer: &SamlPeer,
        metadata_signers: Vec<Certificate>,
        revoked: &Revoked,
        now: Time,
    ) -> Self {
        let mut partner = Self {
            entity,
            revoked: Vec::new(),
            trusted: Vec::new(),
            allow_sha1: peer.allow_sha1,
            rejections: Vec::new(),
            metadata_signers,
            refusal: None,
        };
        partner.remove_revoked(revoked);
        partner.apply_authority(peer, now);
        partner
    }

    /// The keys with which to verify this partner's signatures.
    pub fn trust(&self) -> Trust<'_> {
        Trust { certificates: &self.trusted, allow_sha1: self.allow_sha1 }
    }

    /// Every certificate that it publishes, for signing or for encryption, unless we revoked it.
    pub fn certificates(&self) -> Vec<Certificate> {
        distinct(self.published())
    }

    /// The cause, if the partner cannot be used because its certificates are refused.
    pub fn distrust(&self) -> Option<String> {
        if let Some(refusal) = self.refusal {
            return Some(refusal.into());
        }
        (self.trusted.is_empty() && !self.rejections.is_empty())
            .then(|| format!("no signing certificate is trusted ({})", self.rejections.join("; ")))
    }

    pub(super) fn signing_certificates(&self) -> Vec<Certificate> {
        distinct(self.keys().flat_map(|keys| &keys.signing))
    }

    pub(super) fn published(&self) -> impl Iterator<Item = &Certificate> {
        self.keys().flat_map(|keys| {
            keys.signing.iter().chain(keys.encryption.iter().map(|key| &key.certificate))
        })
    }

    fn keys(&self) -> impl Iterator<Item = &Keys> {
        let Entity { idp, sp, .. } = &self.entity;
        idp.iter().map(|idp| &idp.keys).chain(sp.iter().map(|sp| &sp.keys))
    }
}

impl OidcProvider {
    /// Reads the provider's key set, and logs the keys that are skipped.
    pub(super) fn read(
        configuration: ProviderConfiguration,
        jwks: &[u8],
    ) -> Result<Self, OidcError> {
        let keys = match configuration.may_sign_with_secret() {
            true => KeySet::parse_even_empty(jwks)?,
            false => KeySet::parse(jwks)?,
        };
        if let Some(skipped) = keys.skipped() {
            tracing::info!(issuer = configuration.issuer, skipped, "some keys are not used");
        }
        Ok(Self { configuration, keys, revoked_keys: 0 })
    }

    /// The cause, if no key is left to verify its tokens.
    pub fn distrust(&self) -> Option<String> {
        let has_none = self.revoked_keys > 0 && self.keys.key_ids().next().is_none();
        has_none.then(|| "every signing key is revoked by our authority".into())
    }
}

fn distinct<'a>(certificates: impl Iterator<Item = &'a Certificate>) -> Vec<Certificate> {
    let mut seen = HashSet::new();
    certificates.filter(|certificate| seen.insert(certificate.fingerprint())).cloned().collect()
}
