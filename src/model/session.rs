//! A browser's session, and everyone who must be told when it ends.

#[cfg(test)]
mod samples;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Attributes, Handle, Identity, Link, Notice, Participant, PartnerId, Time, Unconfirmed, Upstream,
};

/// How many sign-ons to one target stay valid together. Past it the oldest is logged out, so that
/// signing on again and again cannot grow a session without end.
pub const SIGN_ONS_PER_TARGET: usize = 32;

/// How many earlier sign-ins of one person a session remembers.
pub const EARLIER_SIGN_INS: usize = 32;

/// A user's session in one browser. Each sign-on makes a new copy, which shares the large parts.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Session {
    /// A digest of the cookie, so that a copy of the store opens no session.
    pub id: String,
    pub identity: Arc<Identity>,
    /// The school that a link or a sign-in named last. People who are in no export have none.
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
    /// The resources entered through a link, the latest last.
    pub entries: Vec<Entry>,
    /// Sign-ons that are no longer among the participants, and whose logout was not confirmed.
    pub unconfirmed: Vec<Unconfirmed>,
    /// Set when the session has ended, and is kept only so that a browser can finish its logout.
    pub ended: Option<Ended>,
}

/// A resource that was entered through a link, and the school in which it was entered.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    pub resource: String,
    pub school: String,
}

/// The mark of a session that has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ended {
    /// False if the logout came from the provider or the operator that authenticated the user.
    pub upstream_open: bool,
}

impl Session {
    pub fn is_live(&self, now: Time) -> bool {
        self.ended.is_none() && now < self.expires_at
    }

    /// The school by which this resource was entered, if it was.
    pub fn school_at(&self, resource: &str) -> Option<&str> {
        let entered = self.entries.iter().find(|entry| entry.resource == resource);
        let signed_on = || self.participants.iter().rfind(|it| it.target == resource);
        entered.map(|entry| &*entry.school).or_else(|| signed_on()?.school.as_deref())
    }

    /// Records that a link to a resource was followed.
    pub fn enter(&mut self, resource: &str, school: &str) {
        self.entries.retain(|entry| entry.resource != resource);
        self.entries.reserve_exact(1);
        self.entries.push(Entry { resource: resource.into(), school: school.into() });
        self.last_entry = Some(resource.into());
    }

    /// The resources that were entered through a link, the latest first.
    pub fn entered_resources(&self) -> impl Iterator<Item = &str> {
        let earlier = self.entries.iter().rev().map(|entry| &*entry.resource);
        self.last_entry.as_deref().into_iter().chain(earlier)
    }

    pub fn participant(&self, id: &str) -> Option<&Arc<Participant>> {
        self.participants.iter().find(|participant| participant.id == id)
    }

    pub fn participant_mut(&mut self, id: &str) -> Option<&mut Participant> {
        self.participants.iter_mut().find(|participant| participant.id == id).map(Arc::make_mut)
    }

    /// Records a sign-on. If that makes too many at its target, the oldest is revoked, and is
    /// returned when its partner must be sent a logout notice for it.
    pub fn add_participant(&mut self, new: Arc<Participant>) -> Option<Arc<Participant>> {
        let entry = self.entries.iter_mut().find(|entry| entry.resource == new.target);
        if let Some((entry, school)) = entry.zip(new.school.as_ref()) {
            entry.school.clone_from(school);
        }
        // An application is told only of the latest sign-on.
        self.participants.retain(|old| old.partner.is_some() || old.target != new.target);
        let evicted = self.make_room_for(&new);
        // Spare room would be a fifth of a session's memory.
        self.participants.reserve_exact(1);
        self.participants.push(new);
        evicted
    }

    /// Takes note of a partner's answer to a notice. False if that changes nothing.
    ///
    /// A member that did not confirm stays a participant, because a browser may still reach it.
    pub fn record_notice(&mut self, notice: &Notice, confirmed: bool) -> bool {
        if !confirmed && matches!(notice.partner, PartnerId::Operator(_)) {
            return false;
        }
        let is_covered =
            |old: &mut Arc<Participant>| notice.participants.iter().any(|it| it.id == old.id);
        let removed = Vec::from_iter(self.participants.extract_if(.., is_covered));
        if !confirmed {
            removed.iter().for_each(|participant| self.list_as_unconfirmed(participant));
        }
        !removed.is_empty()
    }

    /// Takes a new sign-in of the same person. The earlier one is kept, since its provider may
    /// still send a logout for it.
    pub fn renew(&mut self, identity: Arc<Identity>, school: Option<String>) {
        let previous = std::mem::replace(&mut self.identity, identity);
        if previous.upstream != self.identity.upstream {
            self.earlier.insert(0, previous.upstream.clone());
            self.earlier.truncate(EARLIER_SIGN_INS);
        }
        self.school = school;
    }

    /// Whether the user may still be signed in at the provider that this session came from.
    pub fn is_upstream_open(&self) -> bool {
        self.ended.is_none_or(|ended| ended.upstream_open)
    }

    /// Whether another member of the sphere takes part.
    pub fn has_members(&self) -> bool {
        self.participants.iter().any(|it| matches!(it.partner, Some(PartnerId::Operator(_))))
    }

    /// Whether this native app has signed on, or any native app if none is named.
    pub fn has_native_app(&self, client: Option<&str>) -> bool {
        self.participants.iter().any(|participant| match &participant.link {
            Link::Oidc { client_id, native: true, .. } => client.is_none_or(|it| it == client_id),
            _ => false,
        })
    }

    /// What a later logout needs of this session once it has ended: who is still to be told.
    pub fn ended_record(&self, initiator: Option<&PartnerId>) -> Self {
        let upstream_open =
            self.is_upstream_open() && initiator != Some(&self.identity.upstream.partner);
        let to_tell = self.participants.iter().filter(|it| it.partner_to_tell(initiator).is_some());
        let asserted = self.identity.asserted.as_ref().map(|_| Attributes::new());
        Self {
            identity: Arc::new(Identity { asserted, ..Identity::clone(&self.identity) }),
            expires_at: self.ends_at,
            participants: to_tell.cloned().collect(),
            seats: Vec::new(),
            entries: Vec::new(),
            ended: Some(Ended { upstream_open }),
            ..self.clone()
        }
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
            let Some(partner) = participant.partner_to_tell(initiator) else { continue };
            let shared = notices.iter_mut().find(|notice| {
                notice.participants.iter().any(|other| other.shares_notice_with(participant))
            });
            match shared {
                Some(notice) => notice.participants.push(participant.clone()),
                None => notices.push(self.notice(partner, participant)),
            }
        }
        notices
    }

    /// The message that logs one participant out.
    pub fn notice(&self, partner: &PartnerId, participant: &Arc<Participant>) -> Notice {
        Notice {
            id: format!("{}.{}", self.id, participant.id),
            session: self.id.clone(),
            person: self.identity.person.clone(),
            partner: partner.clone(),
            participants: vec![participant.clone()],
            failures: 0,
        }
    }

    fn make_room_for(&mut self, new: &Participant) -> Option<Arc<Participant>> {
        let alike = |old: &Participant| old.target == new.target && old.client() == new.client();
        let oldest_if_full = |participants: &[Arc<Participant>], revoked: bool| {
            let mut found = (participants.iter().enumerate())
                .filter(|(_, old)| old.revoked == revoked && alike(old));
            let (oldest, _) = found.next()?;
            (1 + found.count() >= SIGN_ONS_PER_TARGET).then_some(oldest)
        };
        // The one logout token that a client gets at the end covers all its sign-ons, and would
        // end the newer ones too if it were sent now.
        let needs_own_notice = new.client().is_none();
        if let Some(oldest) = oldest_if_full(&self.participants, true) {
            let dropped = self.participants.remove(oldest);
            if needs_own_notice {
                self.list_as_unconfirmed(&dropped);
            }
        }
        let oldest = oldest_if_full(&self.participants, false)?;
        if !needs_own_notice {
            self.participants.remove(oldest);
            return None;
        }
        let oldest = self.participants.get_mut(oldest)?;
        Arc::make_mut(oldest).revoked = true;
        Some(oldest.clone())
    }

    fn list_as_unconfirmed(&mut self, participant: &Participant) {
        let Some(partner) = participant.partner.clone() else { return };
        let unconfirmed = Unconfirmed { partner, target: participant.target.clone() };
        if !self.unconfirmed.contains(&unconfirmed) {
            self.unconfirmed.push(unconfirmed);
        }
    }

    fn each_handle(&self) -> impl Iterator<Item = Handle<'_>> {
        let upstream = self.upstreams().flat_map(Upstream::handles);
        let members = self.participants.iter().filter_map(|it| match (&it.partner, &it.link) {
            (Some(partner @ PartnerId::Operator(_)), Link::Saml { name_id, session_index }) => {
                Some([
                    Handle::Subject(partner, &name_id.value),
                    Handle::Sid(partner, session_index),
                ])
            }
            _ => None,
        });
        let members = members.flatten();
        std::iter::once(Handle::Person(&self.identity.person)).chain(upstream).chain(members)
    }
}
