//! A browser's session, and everyone who must hear when it ends.

#[cfg(test)]
mod samples;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Attributes, PartnerId, PersonKey, Time};

/// Signing on again and again must not grow a session without end.
const PARTICIPANTS_PER_TARGET: usize = 4;

/// Each sign-on makes a new version of it, which shares the large parts with the last.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Session {
    /// A digest of the cookie, so that a copy of the store opens no session.
    pub id: String,
    pub identity: Arc<Identity>,
    /// The school of access. People who are in no export have none.
    pub school: Option<String>,
    /// The resource last entered through `/domaineGar`, for OIDC clients that name none.
    pub last_entry: Option<String>,
    pub created_at: Time,
    /// Moves forward with each use, never past `ends_at`.
    pub expires_at: Time,
    pub ends_at: Time,
    /// Earlier sign-ins of the same person in this browser, whose providers may still log out.
    pub earlier: Vec<Upstream>,
    pub participants: Vec<Arc<Participant>>,
    /// The pools in which this session took a floating seat.
    pub seats: Vec<String>,
}

/// What every upstream protocol yields.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Identity {
    /// For people in no export, the project is the id of whoever vouched for them.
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

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum UpstreamSubject {
    Saml { name_id: NameId, session_index: Option<String> },
    Oidc { sub: String, sid: Option<String>, id_token: String },
}

/// Kept whole, qualifiers included: partners match all of it at logout.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct NameId {
    pub value: String,
    pub format: Option<String>,
    pub name_qualifier: Option<String>,
    pub sp_name_qualifier: Option<String>,
}

/// A NameID and its SessionIndex.
pub type SamlSession<'a> = (&'a NameId, Option<&'a str>);

/// One sign-on given out of a session.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Participant {
    /// Random. Tokens name the sign-on they came from by it.
    pub id: String,
    /// `None` for our own applications.
    pub partner: Option<PartnerId>,
    /// A resource's id, or the audience of a service or application.
    pub target: String,
    pub school: Option<String>,
    /// Its tokens are dead, but it still hears of the logout.
    pub revoked: bool,
    pub link: Link,
}

/// How a participant knows the session.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Link {
    Cas { ticket: String },
    Saml { name_id: NameId, session_index: String },
    Oidc { client_id: String, native: bool, redirect_uri: String, refreshes: u32 },
    Application { user: String, attributes: Attributes, keepalive_url: Option<String> },
}

/// A way to find sessions without their cookie.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Handle<'a> {
    Person(&'a PersonKey),
    /// A NameID's value or an OIDC `sub`, as exchanged with this partner.
    Subject(&'a PartnerId, &'a str),
    /// An upstream OIDC `sid`.
    Sid(&'a PartnerId, &'a str),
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

impl Session {
    pub fn is_live(&self, now: Time) -> bool {
        now < self.expires_at
    }

    pub fn participant(&self, id: &str) -> Option<&Arc<Participant>> {
        self.participants.iter().find(|participant| participant.id == id)
    }

    pub fn participant_mut(&mut self, id: &str) -> Option<&mut Participant> {
        self.participants.iter_mut().find(|participant| participant.id == id).map(Arc::make_mut)
    }

    /// Records a sign-on, forgetting one at the same target when there are too many. The first
    /// and the latest stay: a client either ignores further tickets or replaces its session.
    pub fn admit(&mut self, new: Arc<Participant>) {
        let alike = |old: &Participant| old.target == new.target && old.client() == new.client();
        if self.participants.iter().filter(|old| alike(old)).count() >= PARTICIPANTS_PER_TARGET
            && let Some((second, _)) =
                self.participants.iter().enumerate().filter(|(_, old)| alike(old)).nth(1)
        {
            self.participants.remove(second);
        }
        // Spare room would be a fifth of a session's memory.
        self.participants.reserve_exact(1);
        self.participants.push(new);
    }

    pub fn upstreams(&self) -> impl Iterator<Item = &Upstream> {
        std::iter::once(&self.identity.upstream).chain(&self.earlier)
    }

    /// The keys under which a store must find this session, sorted and distinct.
    pub fn handles(&self) -> Vec<String> {
        let mut keys: Vec<_> = self.each_handle().map(Handle::key).collect();
        keys.sort();
        keys.dedup();
        keys
    }

    /// A quick way to know that [`Self::handles`] has not changed.
    pub fn has_handles_of(&self, other: &Self) -> bool {
        self.each_handle().eq(other.each_handle())
    }

    /// The messages that tell each participant, but the initiator, once that the session ended.
    pub fn notices(&self, initiator: Option<&PartnerId>) -> Vec<Notice> {
        let mut notices: Vec<Notice> = Vec::new();
        for participant in &self.participants {
            let Some(partner) = &participant.partner else { continue };
            // A native app has no server to tell: its tokens die with the session.
            let native = matches!(participant.link, Link::Oidc { native: true, .. });
            if native || Some(partner) == initiator {
                continue;
            }
            let shared = notices.iter_mut().find(|notice| {
                notice.participants.iter().any(|other| other.shares_notice_with(participant))
            });
            match shared {
                Some(notice) => notice.participants.push(participant.clone()),
                None => notices.push(Notice {
                    id: format!("{}.{}", self.id, participant.id),
                    session: self.id.clone(),
                    person: self.identity.person.clone(),
                    partner: partner.clone(),
                    participants: vec![participant.clone()],
                    failures: 0,
                }),
            }
        }
        notices
    }

    fn each_handle(&self) -> impl Iterator<Item = Handle<'_>> {
        let upstream = self.upstreams().flat_map(Upstream::handles);
        let members = self.participants.iter().filter_map(|it| match (&it.partner, &it.link) {
            (Some(partner @ PartnerId::Operator(_)), Link::Saml { name_id, .. }) => {
                Some(Handle::Subject(partner, &name_id.value))
            }
            _ => None,
        });
        std::iter::once(Handle::Person(&self.identity.person)).chain(upstream).chain(members)
    }
}

impl Upstream {
    pub fn saml_session(&self) -> Option<SamlSession<'_>> {
        let UpstreamSubject::Saml { name_id, session_index } = &self.subject else { return None };
        Some((name_id, session_index.as_deref()))
    }

    fn handles(&self) -> impl Iterator<Item = Handle<'_>> {
        let (subject, sid) = match &self.subject {
            UpstreamSubject::Saml { name_id, .. } => (&name_id.value, None),
            UpstreamSubject::Oidc { sub, sid, .. } => (sub, sid.as_deref()),
        };
        let sid = sid.map(|sid| Handle::Sid(&self.partner, sid));
        std::iter::once(Handle::Subject(&self.partner, subject)).chain(sid)
    }
}

impl Link {
    pub fn saml_session(&self) -> Option<SamlSession<'_>> {
        let Self::Saml { name_id, session_index } = self else { return None };
        Some((name_id, Some(session_index)))
    }
}

impl Notice {
    pub fn saml_sessions(&self) -> Vec<SamlSession<'_>> {
        self.participants.iter().filter_map(|participant| participant.link.saml_session()).collect()
    }
}

impl Participant {
    fn client(&self) -> Option<&str> {
        match &self.link {
            Link::Oidc { client_id, .. } => Some(client_id),
            _ => None,
        }
    }

    /// A LogoutRequest lists several session indexes and a `sid` spans a client, but a CAS
    /// notice holds one ticket.
    fn shares_notice_with(&self, other: &Self) -> bool {
        self.partner == other.partner
            && match (&self.link, &other.link) {
                (Link::Saml { name_id: a, .. }, Link::Saml { name_id: b, .. }) => a == b,
                (Link::Oidc { client_id: a, .. }, Link::Oidc { client_id: b, .. }) => a == b,
                _ => false,
            }
    }
}

impl Handle<'_> {
    pub fn key(self) -> String {
        // No partner id holds a line break, so two handles never share a key.
        match self {
            Self::Person(person) => format!("person\n{}\n{}", person.project, person.id),
            Self::Subject(partner, subject) => format!("subject\n{partner}\n{subject}"),
            Self::Sid(partner, sid) => format!("sid\n{partner}\n{sid}"),
        }
    }
}
