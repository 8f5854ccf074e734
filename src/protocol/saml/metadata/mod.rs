//! Metadata: reading partners', and publishing ours.

mod duration;
mod error;
mod keys;
mod layout;
mod parse;
mod publish;
mod roles;
mod schema;
mod warnings;

use std::time::Duration;

use url::Url;

pub use error::Error;
pub use parse::{Selection, parse, parse_roles};
pub use publish::{Publication, aggregate};
pub use schema::Schema;
pub use warnings::Warnings;

pub use super::encryption::EncryptionKey;
use super::{AuthnRequest, Binding, header::same_url};
use crate::{model::Time, pki::Certificate, protocol::xml};

/// The largest document, aggregates included.
pub const MAX_BYTES: usize = xml::Limits::METADATA.bytes;

/// The metadata of one SAML entity (`EntityDescriptor`).
#[derive(Clone, Debug)]
pub struct Entity {
    pub entity_id: String,
    /// The name comes from `mdui`, or else from the organisation. French is preferred.
    pub display_name: Option<String>,
    /// The earliest `validUntil` of the entity, its roles and the aggregates that hold it.
    pub valid_until: Option<Time>,
    /// The shortest `cacheDuration` of the same elements: how long a copy stays fresh.
    pub cache_duration: Option<Duration>,
    pub idp: Option<Idp>,
    pub sp: Option<Sp>,
    /// This entity alone, as a document. It lacks its aggregate's signature and `validUntil`.
    pub xml: String,
    pub warnings: Warnings,
}

/// The SAML roles that a policy gives its partner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Roles {
    pub idp: bool,
    pub sp: bool,
}

/// An entity's identity provider role (`IDPSSODescriptor`).
#[derive(Clone, Debug, Default)]
pub struct Idp {
    pub keys: Keys,
    pub sso: Vec<Endpoint>,
    pub slo: Vec<Endpoint>,
    pub want_authn_requests_signed: bool,
}

/// An entity's service provider role (`SPSSODescriptor`).
#[derive(Clone, Debug, Default)]
pub struct Sp {
    pub keys: Keys,
    /// It publishes a key for encryption, though perhaps in a form or a place that we do not read.
    pub asks_for_encryption: bool,
    /// The assertion consumer services that accept HTTP-POST.
    pub acs: Vec<Acs>,
    pub slo: Vec<Endpoint>,
    /// Where discovery may return to, the default first.
    pub discovery_responses: Vec<String>,
    pub authn_requests_signed: bool,
    pub want_assertions_signed: bool,
}

/// The keys of one role. A key published with no `use` is in both lists.
#[derive(Clone, Debug, Default)]
pub struct Keys {
    pub signing: Vec<Certificate>,
    pub encryption: Vec<EncryptionKey>,
}

/// A service's binding and location. Locations are HTTP or HTTPS URLs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Endpoint {
    pub binding: Binding,
    pub location: String,
    pub response_location: Option<String>,
    /// The mutual-TLS listener on which a Portique serves this endpoint too.
    pub backchannel: Option<Url>,
}

/// An assertion consumer service (ACS), to which Responses are posted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Acs {
    pub location: String,
    pub index: usize,
    pub is_default: Option<bool>,
}

impl Entity {
    /// The back channel that the entity publishes, if it is a Portique that has one.
    pub fn backchannel(&self) -> Option<&Url> {
        let idp = self.idp.iter().flat_map(|idp| &idp.slo);
        idp.chain(self.sp.iter().flat_map(|sp| &sp.slo)).find_map(|it| it.backchannel.as_ref())
    }

    /// Every address that the entity names.
    pub fn locations(&self) -> impl Iterator<Item = &str> {
        let idp = self.idp.iter().flat_map(|idp| idp.sso.iter().chain(&idp.slo));
        let endpoints = idp.chain(self.sp.iter().flat_map(|sp| &sp.slo));
        let consumers = self
            .sp
            .iter()
            .flat_map(|sp| sp.acs.iter().map(|acs| &acs.location).chain(&sp.discovery_responses));
        endpoints
            .flat_map(|endpoint| [&endpoint.location, endpoint.response_url()])
            .chain(consumers.map(String::as_str))
    }
}

impl Keys {
    /// The first published key for which we can encrypt.
    pub fn usable_for_encryption(&self) -> Option<&EncryptionKey> {
        self.encryption.iter().find(|key| key.is_usable())
    }
}

impl Sp {
    /// The registered URL that a request asks for, or `None` when it asks for any other.
    pub fn acs_for(&self, request: &AuthnRequest) -> Option<&str> {
        let acs = match (&request.acs_url, request.acs_index) {
            (Some(url), _) => self.acs.iter().find(|acs| same_url(&acs.location, url)),
            (None, Some(index)) => self.acs.iter().find(|acs| acs.index == index),
            (None, None) => return self.default_acs(),
        };
        acs.map(|acs| acs.location.as_str())
    }

    /// The URL of the default assertion consumer service.
    pub fn default_acs(&self) -> Option<&str> {
        let acs = self.acs.iter().min_by_key(|acs| default_rank(acs.is_default));
        acs.map(|acs| acs.location.as_str())
    }
}

impl Acs {
    /// Stands for a missing or faulty index. A real one has 16 bits.
    pub const NO_INDEX: usize = usize::MAX;
}

impl Endpoint {
    pub fn new(binding: Binding, location: impl Into<String>) -> Self {
        Self { binding, location: location.into(), response_location: None, backchannel: None }
    }

    /// Chooses an endpoint, trying `bindings` in order of preference.
    pub fn pick<'e>(endpoints: &'e [Self], bindings: &[Binding]) -> Option<&'e Self> {
        bindings.iter().find_map(|&binding| endpoints.iter().find(|one| one.binding == binding))
    }

    /// Where responses go.
    pub fn response_url(&self) -> &str {
        self.response_location.as_ref().unwrap_or(&self.location)
    }
}

/// The default is the first marked so, else the first unmarked (SAML metadata §2.2.3).
fn default_rank(is_default: Option<bool>) -> u8 {
    match is_default {
        Some(true) => 0,
        None => 1,
        Some(false) => 2,
    }
}
