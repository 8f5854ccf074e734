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
    model::{Identity, Participant, PartnerId, Session, Time},
    pki::random,
};

/// How many earlier sign-ins of one person a session remembers.
const EARLIER_UPSTREAMS: usize = 8;

impl Visit {
    pub async fn is_signed_in(&self) -> Result<bool, Refusal> {
        Ok(self.session().await?.is_some())
    }

    /// Auth011 and Auth016. A cookie that opens nothing is removed (GAR §3.3.5).
    pub(super) async fn session(&self) -> Result<Option<Arc<Session>>, Refusal> {
        let Some(id) = self.session_id() else { return Ok(None) };
        let session = self.live_session(&id).await?;
        if session.is_none() {
            self.clear_cookie(Cookie::Session);
        }
        Ok(session)
    }

    pub(super) fn session_id(&self) -> Option<String> {
        self.cookie(Cookie::Session).map(digest)
    }

    pub(super) async fn live_session(&self, id: &str) -> Result<Option<Arc<Session>>, Refusal> {
        Ok(self.sessions().get(id).await?.filter(|session| session.is_live(self.now)))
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
        };
        self.sessions().create(session.clone()).await?;
        self.set_cookie(Cookie::Session, &cookie);
        Ok(Arc::new(session))
    }

    /// The id of another person's session in this browser, if sphere members take part in it:
    /// some can be logged out by the browser alone.
    pub(super) async fn left_open_at_members(
        &self,
        next: &Identity,
    ) -> Result<Option<String>, Refusal> {
        let is_member =
            |guest: &Arc<Participant>| matches!(guest.partner, Some(PartnerId::Operator(_)));
        let session = self.session().await?.filter(|session| {
            !is_same_person(&session.identity, next) && session.participants.iter().any(is_member)
        });
        Ok(session.map(|session| session.id.clone()))
    }

    /// Changes a session and restarts its idle time. Fails if it has ended meanwhile, so that
    /// nobody is given a sign-on that no logout would reach.
    pub(super) async fn use_session(
        &self,
        id: &str,
        change: impl Fn(&mut Session) + Send + Sync,
    ) -> Result<Arc<Session>, Refusal> {
        let change = |session: &mut Session| {
            let live = session.is_live(self.now);
            if live {
                change(session);
                self.slide(session);
            }
            live
        };
        let session = self.sessions().update(id, &change).await?;
        session.ok_or_else(|| Code::NoSession.because("the session ended during the sign-on"))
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

/// A provider's id could spell an operator's entity id, so the kind of voucher counts too.
fn is_same_person(a: &Identity, b: &Identity) -> bool {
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
