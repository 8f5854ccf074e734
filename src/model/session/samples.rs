//! Invented sessions for tests.

use super::*;
use crate::model::{NameId, PersonKey, UpstreamSubject};

impl Session {
    /// A session of `Z0/{person}` with no participant, live for an hour from `now`.
    pub fn sample(id: &str, person: &str, now: Time) -> Self {
        let subject = UpstreamSubject::Saml {
            name_id: NameId::sample(&format!("name-{id}")),
            session_index: Some("index".into()),
        };
        Self {
            id: id.into(),
            identity: Arc::new(Identity {
                person: PersonKey::new("Z0", person),
                upstream: Upstream { partner: PartnerId::Provider("Z0".into()), subject },
                authenticated_at: now,
                method: "password".into(),
                asserted: None,
            }),
            school: Some("0990001A".into()),
            last_entry: None,
            created_at: now,
            expires_at: now + chrono::TimeDelta::hours(1),
            ends_at: now + chrono::TimeDelta::hours(6),
            earlier: Vec::new(),
            participants: Vec::new(),
            seats: Vec::new(),
            entries: Vec::new(),
            unconfirmed: Vec::new(),
            ended: None,
        }
    }
}

impl Participant {
    /// A CAS sign-on at the resource `atlas` of the platform `nord`.
    pub fn sample(id: &str) -> Self {
        Self {
            id: id.into(),
            partner: Some(PartnerId::Platform("nord".into())),
            target: "atlas".into(),
            school: None,
            revoked: false,
            link: Link::Cas { ticket: format!("ST-{id}") },
        }
    }
}

impl NameId {
    pub fn sample(value: &str) -> Self {
        Self { value: value.into(), ..Self::default() }
    }
}
