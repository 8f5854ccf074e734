//! The sign-ons given out of a session, and the notices that end them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Attributes, NameId, PartnerId, PersonKey, SamlSession, Time};

/// A resource or a service where the user may still be signed in.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Unconfirmed {
    pub partner: PartnerId,
    pub target: String,
}

/// One sign-on to a resource, a service or an application, which a logout must end.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Participant {
    /// Random. Tokens name the sign-on they came from by it.
    pub id: String,
    /// `None` for our own applications.
    pub partner: Option<PartnerId>,
    /// A resource's id, or the audience of a service or application.
    pub target: String,
    pub school: Option<String>,
    /// Its tokens no longer work, but it is still told of the logout.
    pub revoked: bool,
    pub link: Link,
}

/// How a participant knows the session.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Link {
    Cas {
        ticket: String,
    },
    Saml {
        name_id: NameId,
        session_index: String,
    },
    Oidc {
        client_id: String,
        native: bool,
        redirect_uri: String,
        refreshes: u32,
    },
    /// One of our applications, as earlier versions stored it. It is only read.
    Application {
        user: String,
        attributes: Attributes,
        keepalive_url: Option<String>,
    },
    /// One of our applications. The store numbers the variants, so a new one must come last.
    ApplicationWithBasis {
        user: String,
        attributes: Attributes,
        keepalive_url: Option<String>,
        basis: Box<SignOnBasis>,
    },
}

/// The authentication that a sign-on to an application rests on. A later one in the same session
/// does not change it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SignOnBasis {
    /// An authentication context class.
    pub method: String,
    /// The id of the VI, if another member's operator authenticated the user.
    pub vi_id: Option<String>,
    pub signed_on_at: Time,
}

/// One logout message still to be sent.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Notice {
    /// Unique among all notices.
    pub id: String,
    pub session: String,
    pub person: PersonKey,
    pub partner: PartnerId,
    /// What the one message covers: never empty, and all of one kind of link.
    pub participants: Vec<Arc<Participant>>,
    pub failures: u32,
}

impl Link {
    pub fn saml_session(&self) -> Option<SamlSession<'_>> {
        let Self::Saml { name_id, session_index } = self else { return None };
        Some((name_id, Some(session_index)))
    }
}

impl Notice {
    /// How the partner knows the first sign-on that this notice covers.
    pub fn link(&self) -> Option<&Link> {
        self.participants.first().map(|participant| &participant.link)
    }

    pub fn saml_sessions(&self) -> Vec<SamlSession<'_>> {
        self.participants.iter().filter_map(|participant| participant.link.saml_session()).collect()
    }
}

impl Participant {
    /// Our own applications and native apps have no server to tell: they stop with the session.
    pub(super) fn partner_to_tell(&self, initiator: Option<&PartnerId>) -> Option<&PartnerId> {
        let native = matches!(self.link, Link::Oidc { native: true, .. });
        self.partner.as_ref().filter(|partner| !native && Some(*partner) != initiator)
    }

    pub(super) fn client(&self) -> Option<&str> {
        match &self.link {
            Link::Oidc { client_id, .. } => Some(client_id),
            _ => None,
        }
    }

    /// A LogoutRequest lists several session indexes and a `sid` spans a client, but a CAS
    /// notice holds one ticket.
    pub(super) fn shares_notice_with(&self, other: &Self) -> bool {
        self.partner == other.partner
            && match (&self.link, &other.link) {
                (Link::Saml { name_id: a, .. }, Link::Saml { name_id: b, .. }) => a == b,
                (Link::Oidc { client_id: a, .. }, Link::Oidc { client_id: b, .. }) => a == b,
                _ => false,
            }
    }
}

/// Where a user is still signed in after a logout, by the names that the user knows.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct OpenSessions {
    /// The services that did not confirm.
    pub services: Vec<String>,
    /// The identity providers that were not asked.
    pub providers: Vec<String>,
}
