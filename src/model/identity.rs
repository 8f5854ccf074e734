//! Who a user is, and the session at their identity provider that ours derives from.

use serde::{Deserialize, Serialize};

use super::{Attributes, Handle, NameId, PartnerId, PersonKey, SamlSession, Time};

/// Who the user is, and how they signed in.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Identity {
    /// For people in no export, the project is the id of whoever authenticated them.
    pub person: PersonKey,
    pub upstream: Upstream,
    pub authenticated_at: Time,
    /// A SAML authentication context class.
    pub method: String,
    /// Set for people in no export: all that is known of them.
    pub asserted: Option<Attributes>,
}

/// The session at the identity provider or authentication operator that ours derives from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Upstream {
    pub partner: PartnerId,
    pub subject: UpstreamSubject,
}

/// How the provider names the user and their session. A logout message quotes these.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum UpstreamSubject {
    Saml {
        name_id: NameId,
        session_index: Option<String>,
    },
    /// For protocols that name the user and the session by plain strings. The `rename` attributes
    /// keep the names that stored logins have.
    #[serde(rename = "Oidc")]
    Plain {
        #[serde(rename = "sub")]
        id: String,
        #[serde(rename = "sid")]
        session: Option<String>,
        /// What the provider wants to be shown at logout, such as an ID token. It may be empty.
        #[serde(rename = "id_token")]
        logout_hint: String,
    },
}

impl Upstream {
    pub fn saml_session(&self) -> Option<SamlSession<'_>> {
        let UpstreamSubject::Saml { name_id, session_index } = &self.subject else { return None };
        Some((name_id, session_index.as_deref()))
    }

    /// The provider's own identifier for the user.
    pub fn subject_id(&self) -> &str {
        let (UpstreamSubject::Saml { name_id: NameId { value: id, .. }, .. }
        | UpstreamSubject::Plain { id, .. }) = &self.subject;
        id
    }

    pub(super) fn handles(&self) -> impl Iterator<Item = Handle<'_>> {
        let (UpstreamSubject::Saml { session_index: session, .. }
        | UpstreamSubject::Plain { session, .. }) = &self.subject;
        let session = session.as_deref().map(|session| Handle::Sid(&self.partner, session));
        std::iter::once(Handle::Subject(&self.partner, self.subject_id())).chain(session)
    }
}

impl Identity {
    /// Whether another member's authentication operator authenticated the user.
    pub fn is_from_operator(&self) -> bool {
        matches!(self.upstream.partner, PartnerId::Operator(_))
    }

    /// Whether two sign-ins are the same person's. A provider's id could be spelt like an
    /// operator's entity id, so the kind of partner is compared too.
    pub fn is_same_person(&self, other: &Self) -> bool {
        self.person == other.person && self.is_from_operator() == other.is_from_operator()
    }

    /// Whether a later sign-in in the same browser goes on with this one's session. An operator may
    /// give a new transient NameID in each VI, so two of them do not mean two people.
    pub fn is_continued_by(&self, next: &Self) -> bool {
        let same_operator = self.upstream.partner == next.upstream.partner;
        self.is_same_person(next) || (same_operator && self.is_transient() && next.is_transient())
    }

    fn is_transient(&self) -> bool {
        self.is_from_operator()
            && self.upstream.saml_session().is_some_and(|(name, _)| name.is_transient())
    }
}
