//! The `GAR_USER` session: opening it, finding it and keeping it alive (GAR §5.1.2).

use std::{sync::Arc, time::Duration};

use super::{
    Visit,
    cookies::Cookie,
    logout::Trigger,
    opaque::{Token, digest},
    refusal::{Code, Refusal},
};
use crate::{
    config::Policies,
    model::{Identity, Participant, ProviderKind, Session, Time},
    pki::random,
};

/// How many earlier sign-ins of one person a session remembers.
pub const EARLIER_UPSTREAMS: usize = 32;
/// How many ended sessions a browser remembers.
const ENDED_SESSIONS: usize = 8;

impl Visit {
    pub async fn is_signed_in(&self) -> Result<bool, Refusal> {
        Ok(self.session().await?.is_some())
    }

    /// Auth011 and Auth016. A cookie that opens nothing is removed (GAR §3.3.5).
    pub(super) async fn session(&self) -> Result<Option<Arc<Session>>, Refusal> {
        let Some(id) = self.session_id() else { return Ok(None) };
        match self.sessions().get(&id).await? {
            Some(session) if self.is_usable(&session) => return Ok(Some(session)),
            None if !self.has_upstream_in_sphere() => {}
            _ => self.remember_ended_session(&id),
        }
        self.clear_cookie(Cookie::Session);
        Ok(None)
    }

    /// This browser's sessions that have ended without it, or have expired, the latest first.
    pub(super) async fn ended_sessions(&self) -> Result<Vec<Arc<Session>>, Refusal> {
        let (own, mut ended) = (self.session_id(), Vec::new());
        for id in own.as_deref().into_iter().chain(self.ended_ids(own.as_deref())) {
            ended.extend(self.sessions().get(id).await?.filter(|it| !self.is_usable(it)));
        }
        Ok(ended)
    }

    /// Whether sessions may come from an authentication operator or from an organism's provider.
    pub(super) fn has_upstream_in_sphere(&self) -> bool {
        self.policies().operators().any(|operator| operator.is_authentication)
            || self.policies().providers().any(|it| it.kind == ProviderKind::Organism)
    }

    /// Whether the policies still let the provider or the operator that authenticated this person
    /// speak for them.
    pub(super) fn trusts(&self, identity: &Identity) -> bool {
        let partner = &identity.upstream.partner;
        match self.provider(partner) {
            Some(provider) if identity.asserted.is_some() => {
                provider.kind == ProviderKind::Organism
            }
            Some(provider) => self.speaks_for(&provider.id, &identity.person.project),
            None => self.operator(partner).is_some_and(|operator| operator.is_authentication),
        }
    }

    fn is_usable(&self, session: &Session) -> bool {
        session.is_live(self.now) && self.trusts(&session.identity)
    }

    fn ended_ids<'a>(&'a self, except: Option<&'a str>) -> impl Iterator<Item = &'a str> {
        let ids = self.cookie(Cookie::Ended).into_iter().flat_map(|ids| ids.split('.'));
        let is_digest = |id: &&str| id.len() == 40 && id.bytes().all(|it| it.is_ascii_hexdigit());
        ids.filter(is_digest).filter(move |id| Some(*id) != except).take(ENDED_SESSIONS)
    }

    fn remember_ended_session(&self, id: &str) {
        let ids = std::iter::once(id).chain(self.ended_ids(Some(id))).take(ENDED_SESSIONS);
        self.set_cookie(Cookie::Ended, &Vec::from_iter(ids).join("."));
    }

    pub(super) fn session_id(&self) -> Option<String> {
        self.cookie(Cookie::Session).map(digest)
    }

    pub(super) async fn live_session(&self, id: &str) -> Result<Option<Arc<Session>>, Refusal> {
        Ok(self.sessions().get(id).await?.filter(|session| self.is_usable(session)))
    }

    /// The sign-on that a token came from, while it stands.
    pub(super) async fn sign_on_of(
        &self,
        token: &Token,
    ) -> Result<Option<(Arc<Session>, Arc<Participant>)>, Refusal> {
        Ok(self.live_session(&token.session).await?.and_then(|session| {
            let participant = session.participant(&token.participant)?.clone();
            (!participant.revoked).then_some((session, participant))
        }))
    }

    /// Auth010. The same person keeps their session; anyone else's is ended first.
    pub(super) async fn open_session(
        &self,
        identity: Identity,
        school: Option<String>,
    ) -> Result<Arc<Session>, Refusal> {
        let identity = Arc::new(identity);
        if let Some(current) = self.session().await? {
            if is_same_person(&current.identity, &identity) {
                return self
                    .use_session(&current.id, |session| renew(session, &identity, &school))
                    .await;
            }
            self.end_unattended(&current.id, Trigger::OtherPerson).await?;
        }
        let cookie = random::token();
        let ends_at = self.now + self.settings().session.max;
        let session = Session {
            id: digest(&cookie),
            identity,
            school,
            last_entry: None,
            created_at: self.now,
            expires_at: self.next_expiry(ends_at),
            ends_at,
            earlier: Vec::new(),
            participants: Vec::new(),
            seats: Vec::new(),
            entries: Vec::new(),
            unconfirmed: Vec::new(),
            ended: None,
        };
        self.sessions().create(session.clone()).await?;
        self.set_cookie(Cookie::Session, &cookie);
        Ok(Arc::new(session))
    }

    /// The ids of other people's sessions in this browser that sphere members take part in:
    /// some members can be logged out by the browser alone.
    pub(super) async fn left_open_at_members(
        &self,
        next: &Identity,
    ) -> Result<Vec<String>, Refusal> {
        let sessions = self.session().await?.into_iter().chain(self.ended_sessions().await?);
        let left = sessions.filter(|it| !is_same_person(&it.identity, next) && it.has_members());
        Ok(left.map(|session| session.id.clone()).collect())
    }

    /// Changes a session and restarts its idle time. Fails if it has ended meanwhile, so that
    /// nobody is given a sign-on that no logout would reach.
    pub(super) async fn use_session(
        &self,
        id: &str,
        change: impl Fn(&mut Session) + Send + Sync,
    ) -> Result<Arc<Session>, Refusal> {
        let change = |session: &mut Session| self.change_if_live(session, &change);
        self.sessions().update(id, &change).await?.ok_or_else(ended_meanwhile)
    }

    pub(super) fn change_if_live(
        &self,
        session: &mut Session,
        change: impl Fn(&mut Session),
    ) -> bool {
        let live = session.is_live(self.now);
        if live {
            change(session);
            self.slide(session);
        }
        live
    }

    /// Restarts the idle time, unless the gain is too small to be worth a write.
    pub(super) async fn touch(&self, session: &Session) -> Result<(), Refusal> {
        let negligible = (self.settings().session.idle / 100).min(Duration::from_secs(1));
        if self.next_expiry(session.ends_at) > session.expires_at + negligible {
            self.use_session(&session.id, |_| ()).await?;
        }
        Ok(())
    }

    pub(super) fn slide(&self, session: &mut Session) {
        session.expires_at =
            self.next_expiry(session.ends_at).max(session.expires_at).min(session.ends_at);
    }

    fn next_expiry(&self, ends_at: Time) -> Time {
        ends_at.min(self.now + self.settings().session.idle)
    }
}

pub(super) fn ended_meanwhile() -> Refusal {
    Code::NoSession.because("the session ended during the sign-on")
}

/// Whether new policies stop trusting a provider or an operator for people that the former did.
pub(super) fn withdraws_an_upstream(former: &Policies, new: &Policies) -> bool {
    let guichets = |policies: &Policies, id: &str| {
        policies.academy(id).map(|academy| (academy.pupils.clone(), academy.staff.clone()))
    };
    former.providers().any(|old| new.provider(&old.id).is_none_or(|new| new.kind != old.kind))
        || former.academies().any(|old| guichets(former, &old.id) != guichets(new, &old.id))
        || former.operators().any(|old| {
            old.is_authentication
                && !new.operator(&old.peer.entity_id).is_some_and(|new| new.is_authentication)
        })
}

/// A provider's id could spell an operator's entity id, so the kind of voucher counts too.
pub(super) fn is_same_person(a: &Identity, b: &Identity) -> bool {
    a.person == b.person
        && std::mem::discriminant(&a.upstream.partner)
            == std::mem::discriminant(&b.upstream.partner)
}

fn renew(session: &mut Session, identity: &Arc<Identity>, school: &Option<String>) {
    let previous = std::mem::replace(&mut session.identity, identity.clone());
    if previous.upstream != identity.upstream {
        session.earlier.insert(0, previous.upstream.clone());
        session.earlier.truncate(EARLIER_UPSTREAMS);
    }
    session.school.clone_from(school);
}
