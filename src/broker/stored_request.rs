//! A sign-on request as plain data, which the store keeps while the user authenticates.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::grain::Grain;
use crate::{
    model::{Platform, RequestedAuthnContext, WithoutSession},
    rules::{authn_context, routing::Population},
};

/// The stored form of a `SignOnRequest`. Its field names are those of stored JSON: keep them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StoredRequest {
    pub target: StoredTarget,
    pub hints: Hints,
    pub login: Login,
    pub force: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_age: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub authn_context: Option<RequestedAuthnContext>,
}

/// The stored form of a `Target`. Only the adapter that wrote a `Value` reads it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum StoredTarget {
    Resource { id: String, delivery: StoredDelivery },
    Service { audience: String, reply: Value },
    Application { audience: String, url: String },
    Portal,
}

/// The stored form of a `Delivery`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum StoredDelivery {
    Entry {
        grain: Option<Grain>,
    },
    /// One entry, from the protocol's tag to its request.
    #[serde(untagged)]
    SignOn(BTreeMap<String, Value>),
}

/// What a request says about where the user comes from (GAR §3.5).
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Hints {
    /// A UAI, which may be that of no known school.
    pub school: Option<String>,
    pub population: Option<Population>,
    /// The guichet that `idpHint` names.
    pub guichet: Option<String>,
}

/// Whether the user may be sent to authenticate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Login {
    Allowed,
    /// Only to confirm a session that exists already (GAR §4.4.7).
    Renewal,
    /// The partner asked that the user see no page.
    Never,
}

impl StoredRequest {
    /// The classes of authentication to ask the provider for. A publisher's wish is never passed
    /// on, nor a member's that every sign-in meets: the provider might refuse what we would take.
    pub fn authn_context_to_ask(&self) -> Option<&RequestedAuthnContext> {
        self.authn_context.as_ref().filter(|requested| match self.target {
            StoredTarget::Application { .. } => true,
            StoredTarget::Service { .. } => authn_context::is_selective(requested),
            StoredTarget::Resource { .. } | StoredTarget::Portal => false,
        })
    }
}

impl Login {
    /// A platform's request with no session is refused (GAR §4.4.7), unless its policy says otherwise.
    pub fn for_platform(platform: &Platform, passive: bool) -> Self {
        match platform.without_session {
            _ if passive => Self::Never,
            WithoutSession::Refuse => Self::Renewal,
            WithoutSession::Discover => Self::Allowed,
        }
    }
}

impl StoredTarget {
    /// The id of the resource, or the audience of the service or application.
    pub fn name(&self) -> &str {
        match self {
            Self::Resource { id, .. } => id,
            Self::Service { audience, .. } | Self::Application { audience, .. } => audience,
            Self::Portal => "portal",
        }
    }
}
