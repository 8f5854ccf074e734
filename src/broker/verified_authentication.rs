//! What an identity provider said about the user, in a message that passed every check.

use serde::{Deserialize, Serialize};

use crate::model::{Attributes, Identity, PersonKey, Time, UNSPECIFIED_CLASS, Upstream};

/// Every upstream protocol gives this. Its field names are those of stored JSON: keep them.
#[derive(Serialize, Deserialize)]
pub struct VerifiedAuthentication {
    pub upstream: Upstream,
    pub authenticated_at: Time,
    /// When the provider's own session ends at the latest.
    pub ends_at: Option<Time>,
    /// The authentication context class, if the provider gave one.
    pub method: Option<String>,
    pub attributes: Attributes,
    /// The id of the assertion, in protocols that have one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub assertion_id: Option<String>,
}

impl VerifiedAuthentication {
    pub(super) fn identity(&self, person: PersonKey, asserted: Option<Attributes>) -> Identity {
        Identity {
            person,
            upstream: self.upstream.clone(),
            authenticated_at: self.authenticated_at,
            method: self.method().to_owned(),
            asserted,
        }
    }

    pub(super) fn method(&self) -> &str {
        self.method.as_deref().unwrap_or(UNSPECIFIED_CLASS)
    }

    /// The person's identifier in the ENT's export. `None` if there is none, or several.
    pub(super) fn person_id(&self) -> Option<&String> {
        let mut ids = self.values("GARPersonIdentifiant");
        ids.next().filter(|first| ids.all(|other| other == *first))
    }

    /// The case of the name is ignored, because the specification itself spells `idEnt` in two ways.
    pub(super) fn values<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a String> {
        let named =
            self.attributes.iter().filter(move |(other, _)| other.eq_ignore_ascii_case(name));
        named.flat_map(|(_, values)| values)
    }
}
