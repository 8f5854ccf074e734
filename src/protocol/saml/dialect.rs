//! The differences between the three SAML dialects. Encryption, and the answer to a request with no
//! session, are set in each partner's policy instead.

use super::{Binding, Error, Status, binding::MAX_RELAY_STATE};
use crate::model::Dialect;

/// The rules of one dialect.
#[derive(Debug)]
pub struct Rules {
    /// Whether requests must always be signed. If not, the partner's metadata decides.
    pub always_signs_requests: bool,
    pub target: Target,
    pub audience: Audience,
    pub recipient: Recipient,
    /// The longest RelayState accepted, in characters.
    pub max_relay_state: usize,
    pub attribute_names: AttributeNames,
    /// How the partner may be told of a logout, by preference.
    pub logout_bindings: &'static [Binding],
    /// Whether its LogoutRequest starts a global logout. Otherwise it gets 501 (GAR §6.5.4).
    pub accepts_logout: bool,
    /// Whether the Issuer of logout messages names both operators (Interops §3.7.1).
    pub qualifies_logout_issuer: bool,
    /// What we answer when some participant was not logged out.
    pub partial_logout: Status,
    /// Whether its Responses must themselves be signed (Interops §3.6.1).
    pub always_signs_responses: bool,
}

/// What names the resource or service that a request is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    /// The RelayState if it is a URL, or else the Issuer (GAR §4.4.3.1).
    RelayStateOrIssuer,
    RequestAudience,
    FirstService,
}

/// What we put in an assertion's Audience.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Audience {
    EntityId,
    Service,
}

/// What we put in an assertion's Recipient.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recipient {
    AcsUrl,
    /// The partner's entity id, as in Interops §3.6.1.2.
    EntityId,
}

/// How attribute names are written in an assertion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AttributeNames {
    /// The `uri` format, with the code as FriendlyName too (GAR §5.2.2.1).
    Gar,
    /// Only `PAGM` has a name format (Interops §3.6.1.2).
    Interops,
    /// The `uri` format for a name that is one, else `basic`.
    Standard,
}

/// Returns the rules of a dialect.
pub fn rules(dialect: Dialect) -> &'static Rules {
    match dialect {
        Dialect::Gar => &GAR,
        Dialect::InteropsS => &INTEROPS_S,
        Dialect::Saml2 => &SAML2,
    }
}

static GAR: Rules = Rules {
    always_signs_requests: false,
    target: Target::RelayStateOrIssuer,
    audience: Audience::EntityId,
    recipient: Recipient::AcsUrl,
    max_relay_state: MAX_RELAY_STATE,
    attribute_names: AttributeNames::Gar,
    logout_bindings: &[Binding::Soap],
    accepts_logout: false,
    qualifies_logout_issuer: false,
    partial_logout: Status::PARTIAL_LOGOUT,
    always_signs_responses: false,
};

static INTEROPS_S: Rules = Rules {
    always_signs_requests: true,
    target: Target::RequestAudience,
    audience: Audience::Service,
    recipient: Recipient::EntityId,
    max_relay_state: 80,
    attribute_names: AttributeNames::Interops,
    logout_bindings: &[Binding::Redirect],
    accepts_logout: true,
    qualifies_logout_issuer: true,
    partial_logout: Status::INTEROPS_PARTIAL_LOGOUT,
    always_signs_responses: true,
};

static SAML2: Rules = Rules {
    always_signs_requests: true,
    target: Target::FirstService,
    audience: Audience::EntityId,
    recipient: Recipient::AcsUrl,
    max_relay_state: MAX_RELAY_STATE,
    attribute_names: AttributeNames::Standard,
    logout_bindings: &[Binding::Redirect, Binding::Soap],
    accepts_logout: true,
    qualifies_logout_issuer: false,
    partial_logout: Status::PARTIAL_LOGOUT,
    always_signs_responses: false,
};

impl Rules {
    /// Refuses a RelayState that is too long for this dialect.
    pub fn check_relay_state(&self, relay_state: Option<&str>) -> Result<(), Error> {
        super::binding::check_relay_state(relay_state, self.max_relay_state)
    }
}
