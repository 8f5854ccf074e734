//! What a sign-on needs to know of a partner, from its metadata.

use std::collections::HashSet;

use crate::{
    model::{SamlPeer, Time},
    pki::{Authority, Certificate},
    protocol::{
        oidc::{KeySet, ProviderConfiguration},
        saml::{Trust, metadata::Entity},
    },
};

#[derive(Debug)]
pub struct SamlPartner {
    /// Has the roles that the policy needs, and no other. Verify with [`trust`](Self::trust),
    /// never with its keys.
    pub entity: Entity,
    trusted: Vec<Certificate>,
    allow_sha1: bool,
    /// Why each of the other signing certificates is not trusted.
    rejections: Vec<String>,
}

#[derive(Debug)]
pub struct OidcProvider {
    pub configuration: ProviderConfiguration,
    pub keys: KeySet,
}

/// The SAML roles that a policy gives its partner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Roles {
    pub idp: bool,
    pub sp: bool,
}

impl SamlPartner {
    /// Signing certificates are pinned, unless the policy names an authority (Interops §3.2.1).
    pub fn new(entity: Entity, peer: &SamlPeer, now: Time) -> Self {
        let mut trusted = certificates(&entity, Usage::Signing);
        let mut rejections = Vec::new();
        if let Some(path) = &peer.authority {
            let authority = Authority::load(path, peer.revocation_list.as_deref());
            trusted.retain(|certificate| {
                let verdict = match &authority {
                    Ok(it) => it.check_signing(certificate, now).map_err(|why| why.to_string()),
                    Err(error) => Err(error.to_string()),
                };
                let subject = certificate.subject().escape_debug();
                verdict.map_err(|why| rejections.push(format!("{subject}: {why}"))).is_ok()
            });
        }
        Self { entity, trusted, allow_sha1: peer.allow_sha1, rejections }
    }

    pub fn trust(&self) -> Trust<'_> {
        Trust { certificates: &self.trusted, allow_sha1: self.allow_sha1 }
    }

    /// Every certificate that it publishes, for signing or for encryption.
    pub fn certificates(&self) -> Vec<Certificate> {
        certificates(&self.entity, Usage::Any)
    }

    /// The cause, if it has signing certificates and its authority vouches for none.
    pub fn distrust(&self) -> Option<String> {
        (self.trusted.is_empty() && !self.rejections.is_empty())
            .then(|| format!("no signing certificate is trusted ({})", self.rejections.join("; ")))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Usage {
    Signing,
    Any,
}

fn certificates(entity: &Entity, usage: Usage) -> Vec<Certificate> {
    let roles = entity.idp.iter().map(|idp| &idp.keys).chain(entity.sp.iter().map(|sp| &sp.keys));
    let mut seen = HashSet::new();
    roles
        .flat_map(|keys| {
            let encryption = keys.encryption.iter().filter(move |_| usage == Usage::Any);
            keys.signing.iter().chain(encryption.map(|key| &key.certificate))
        })
        .filter(|certificate| seen.insert(certificate.fingerprint()))
        .cloned()
        .collect()
}
