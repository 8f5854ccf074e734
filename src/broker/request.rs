//! A request to sign on, with its protocol reduced to what the answer will need.

use serde::{Deserialize, Serialize};

use super::refusal::{Code, Refusal};
use crate::{
    model::{NameId, PartnerId, RequestedAuthnContext},
    rules::routing::Population,
};

/// Anyone can have a request stored, so this and `pending_logins` bound what they can take up.
const MAX_BYTES: usize = 8 << 10;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Request {
    pub target: Target,
    pub hints: Hints,
    pub login: Login,
    /// `ForceAuthn`, `renew`, `prompt=login`, or a `max_age` that has passed.
    pub force: bool,
    /// The sign-in must meet this, or the request is refused.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub authn_context: Option<RequestedAuthnContext>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Target {
    Resource {
        id: String,
        delivery: Delivery,
    },
    /// A sphere member's service.
    Service {
        audience: String,
        reply: SamlReply,
    },
    /// One of our own applications, and the page that the user wanted.
    Application {
        audience: String,
        url: String,
    },
    Portal,
}

/// How a resource learns of the sign-on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Delivery {
    /// `/domaineGar` only leads to the resource, which then asks in its own protocol.
    Entry {
        grain: Option<String>,
    },
    Cas {
        service: String,
    },
    Saml(SamlReply),
    Oidc(CodeRequest),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SamlReply {
    pub partner: PartnerId,
    /// Found in the partner's metadata.
    pub acs: String,
    pub in_response_to: Option<String>,
    pub relay_state: Option<String>,
    /// The person that the request names: the assertion may be about nobody else.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub subject: Option<Box<NameId>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CodeRequest {
    pub client_id: String,
    pub native: bool,
    /// Matched against those registered.
    pub redirect_uri: String,
    pub state: Option<String>,
    pub nonce: Option<String>,
    pub challenge: Option<String>,
    /// The `sub` of an `id_token_hint` or of `claims`: nobody else may be given the code.
    pub subject: Option<String>,
    /// Whether the ID token says how the user signed in.
    #[serde(default)]
    pub wants_acr: bool,
}

/// What is known of where the user comes from (GAR §3.5).
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Hints {
    /// A UAI, which may be unknown.
    pub school: Option<String>,
    pub population: Option<Population>,
    /// `idpHint`.
    pub guichet: Option<String>,
}

/// Whether the user may be sent to authenticate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Login {
    Allowed,
    /// Only to confirm a session that exists (GAR §4.4.7).
    Renewal,
    /// `IsPassive`, `gateway` or `prompt=none`.
    Never,
}

impl Request {
    pub fn new(target: Target) -> Self {
        Self {
            target,
            hints: Hints::default(),
            login: Login::Allowed,
            force: false,
            authn_context: None,
        }
    }

    pub fn check_size(&self) -> Result<(), Refusal> {
        let fits = serde_json::to_vec(self).is_ok_and(|stored| stored.len() <= MAX_BYTES);
        let cause = "the request's addresses and state are over 8 KiB";
        fits.then_some(()).ok_or_else(|| Code::BadRequest.because(cause))
    }
}

impl Target {
    /// A resource's id or an audience.
    pub fn name(&self) -> &str {
        match self {
            Self::Resource { id, .. } => id,
            Self::Service { audience, .. } | Self::Application { audience, .. } => audience,
            Self::Portal => "portal",
        }
    }
}
