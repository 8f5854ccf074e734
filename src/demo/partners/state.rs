//! What the simulated partners keep between requests: their key, sessions and pending logins.

use super::store::PartnerStore;
use crate::{
    demo::catalog::Person,
    metadata::Http,
    model::{Attributes, Clock, NameId, Time},
    pki::KeyPair,
    web::pages::Pages,
};

/// The state that all the simulated partners share.
pub struct State {
    pub key: KeyPair,
    pub clock: Clock,
    pub http: Http,
    pub pages: Pages,
    /// Open sessions, by the value of their cookie.
    pub sessions: PartnerStore<PartnerSession>,
    pub pending_logins: PartnerStore<PendingLogin>,
    pub codes: PartnerStore<AuthorizationCode>,
    /// The ids of the SAML requests that have been sent and not yet answered.
    pub requests: PartnerStore<()>,
    /// The ids of the assertions received, to detect a replay.
    pub assertions: PartnerStore<()>,
}

/// A user's session at one partner.
#[derive(Clone, Default)]
pub struct PartnerSession {
    /// The value by which a logout message names this session: a ticket, a `sid` or a NameID.
    pub logout_key: String,
    /// The person who signed in, if the partner is an identity provider.
    pub person: Option<&'static Person>,
    /// When the person signed in, and whether it was with the smart card.
    pub authenticated_at: Time,
    pub used_card: bool,
    /// The attributes received, if the partner is a service.
    pub received: Attributes,
    pub saml: Option<SamlSession>,
}

/// The parts of a SAML session that a LogoutRequest needs.
#[derive(Clone)]
pub struct SamlSession {
    pub peer: String,
    pub name_id: NameId,
    pub session_index: Option<String>,
}

/// A login that waits at an identity provider until the user picks a person.
#[derive(Clone)]
pub struct PendingLogin {
    /// The user must authenticate again, even if a session is open.
    pub force: bool,
    /// The appliance asks for a login with a smart card.
    pub wants_card: bool,
    pub request: AuthenticationRequest,
}

/// An appliance's request to authenticate a user.
#[derive(Clone)]
pub enum AuthenticationRequest {
    Saml(SamlRequest),
    Oidc(OidcRequest),
}

/// The parts of an AuthnRequest that the Response must repeat.
#[derive(Clone)]
pub struct SamlRequest {
    pub id: String,
    pub relay_state: Option<String>,
}

/// The parts of an OIDC authorization request that the provider needs later.
#[derive(Clone)]
pub struct OidcRequest {
    pub state: String,
    pub nonce: String,
    pub challenge: String,
}

/// The ID token that an authorization code is exchanged for, and its PKCE challenge.
#[derive(Clone)]
pub struct AuthorizationCode {
    pub id_token: String,
    pub challenge: String,
}
