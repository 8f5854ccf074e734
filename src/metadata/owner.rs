//! Whose metadata a document is.

use std::fmt;

use crate::{
    config::Policies,
    model::{PartnerId, SamlPeer},
};

/// A partner, or one of the further SPs of a platform. Each has its own metadata.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Owner {
    pub partner: PartnerId,
    /// The entity id of a `[[platform.sp]]`.
    pub sp: Option<String>,
}

impl Owner {
    /// The partner itself, then each of its further SPs.
    pub fn all_of(policies: &Policies, partner: &PartnerId) -> Vec<Self> {
        let further =
            |sp: &SamlPeer| Self { partner: partner.clone(), sp: Some(sp.entity_id.clone()) };
        [partner.into()]
            .into_iter()
            .chain(policies.further_sps(partner).iter().map(further))
            .collect()
    }

    /// The partner's SAML entity that has this id: its own, or else a further SP.
    pub fn of_entity(policies: &Policies, partner: &PartnerId, entity_id: &str) -> Self {
        let is_own = policies.saml_peer(partner).is_some_and(|peer| peer.entity_id == entity_id);
        Self { partner: partner.clone(), sp: (!is_own).then(|| entity_id.into()) }
    }

    /// Its SAML settings, or `None` if the policies have none for it.
    pub fn saml_peer<'a>(&self, policies: &'a Policies) -> Option<&'a SamlPeer> {
        match &self.sp {
            None => policies.saml_peer(&self.partner),
            Some(id) => policies.further_sps(&self.partner).iter().find(|sp| sp.entity_id == *id),
        }
    }
}

impl From<&PartnerId> for Owner {
    fn from(partner: &PartnerId) -> Self {
        Self { partner: partner.clone(), sp: None }
    }
}

/// The stored copy is named by this text, so it must not change.
impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.sp {
            None => self.partner.fmt(f),
            Some(sp) => write!(f, "{} (SP {sp})", self.partner),
        }
    }
}
