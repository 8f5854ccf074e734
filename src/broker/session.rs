//! Finds the browser's session, and keeps it alive (GAR §5.1.2).

use std::{sync::Arc, time::Duration};

use super::{
    context::RequestContext,
    cookies::Cookie,
    partners,
    refusal::{Code, Refusal},
    tokens::{self, Token},
};
use crate::{
    model::{Identity, Participant, Session, Time},
    pki::random,
};

/// How many ended sessions a browser remembers.
const ENDED_SESSIONS: usize = 8;

/// The live session that the browser's cookie names (GAR Auth011, Auth016).
pub async fn of_browser(ctx: &RequestContext) -> Result<Option<Arc<Session>>, Refusal> {
    let sessions = all_of_browser(ctx).await?;
    if let Err(refusal) = check_one_person(&sessions) {
        ctx.log(&refusal);
        return Ok(None);
    }
    Ok(sessions.into_iter().max_by_key(|session| session.created_at))
}

/// The live sessions that the browser's cookie and its twins name, whoever's they are. If there is
/// none, the cookie is removed (GAR §3.3.5).
pub async fn all_of_browser(ctx: &RequestContext) -> Result<Vec<Arc<Session>>, Refusal> {
    let (ids, mut usable, mut ended) = (ids_in_cookie(ctx), Vec::new(), Vec::new());
    for id in &ids {
        match ctx.sessions().get(id).await? {
            Some(session) if is_usable(ctx, &session) => usable.push(session),
            None if !partners::has_upstream_in_sphere(ctx) => {}
            _ => ended.push(id.clone()),
        }
    }
    if usable.is_empty() && !ids.is_empty() {
        if !ended.is_empty() {
            ctx.set_cookie(Cookie::Ended, &with_ended_ids(ctx, ended, ENDED_SESSIONS).join("."));
        }
        ctx.clear_cookie(Cookie::Session);
    }
    Ok(usable)
}

/// The ids of the sessions that the browser's cookie and its twins name, whether or not they exist.
pub fn ids_in_cookie(ctx: &RequestContext) -> Vec<String> {
    ctx.cookie_values(Cookie::Session).into_iter().map(tokens::digest).collect()
}

/// The live sessions among those that a browser names. It fails if they are not one person's.
pub async fn of_one_person(
    ctx: &RequestContext,
    mut ids: Vec<String>,
) -> Result<Vec<Arc<Session>>, Refusal> {
    ids.dedup();
    let mut sessions = Vec::new();
    for id in &ids {
        sessions.extend(live(ctx, id).await?);
    }
    check_one_person(&sessions).map(|()| sessions)
}

/// The session with this id, if it is live.
pub async fn live(ctx: &RequestContext, id: &str) -> Result<Option<Arc<Session>>, Refusal> {
    Ok(ctx.sessions().get(id).await?.filter(|session| is_usable(ctx, session)))
}

/// The session and the sign-on that a token came from, if both are still valid.
pub async fn of_token(
    ctx: &RequestContext,
    token: &Token,
) -> Result<Option<(Arc<Session>, Arc<Participant>)>, Refusal> {
    Ok(live(ctx, &token.session).await?.and_then(|session| {
        let participant = session.participant(&token.participant)?.clone();
        (!participant.revoked).then_some((session, participant))
    }))
}

/// Restarts the idle time, unless the gain is too small to be worth a write.
pub async fn touch(ctx: &RequestContext, session: &Session) -> Result<(), Refusal> {
    let negligible = (ctx.settings().session.idle / 100).min(Duration::from_secs(1));
    if next_expiry(ctx, session.ends_at) > session.expires_at + negligible {
        update(ctx, &session.id, |_| ()).await?;
    }
    Ok(())
}

/// Moves a session's expiry forward by the idle time, but never past its maximum age.
pub fn prolong(ctx: &RequestContext, session: &mut Session) {
    session.expires_at =
        next_expiry(ctx, session.ends_at).max(session.expires_at).min(session.ends_at);
}

/// Opens a session in this browser (GAR Auth010).
pub(super) async fn create(
    ctx: &RequestContext,
    identity: Arc<Identity>,
    school: Option<String>,
) -> Result<Arc<Session>, Refusal> {
    let (cookie, ends_at) = (random::token(), ctx.now + ctx.settings().session.max);
    let session = Session {
        id: tokens::digest(&cookie),
        identity,
        school,
        last_entry: None,
        created_at: ctx.now,
        expires_at: next_expiry(ctx, ends_at),
        ends_at,
        earlier: Vec::new(),
        participants: Vec::new(),
        seats: Vec::new(),
        entries: Vec::new(),
        unconfirmed: Vec::new(),
        ended: None,
    };
    ctx.sessions().create(session.clone()).await?;
    ctx.set_cookie(Cookie::Session, &cookie);
    Ok(Arc::new(session))
}

/// Changes a session and restarts its idle time. It fails if the session has ended meanwhile, so
/// that nobody gets a sign-on that no logout would reach.
pub(super) async fn update(
    ctx: &RequestContext,
    id: &str,
    change: impl Fn(&mut Session) + Send + Sync,
) -> Result<Arc<Session>, Refusal> {
    let change = |session: &mut Session| change_if_live(ctx, session, &change);
    ctx.sessions().update(id, &change).await?.ok_or_else(ended_meanwhile)
}

/// Applies the change and prolongs the session if it is still live. Returns whether it was.
pub(super) fn change_if_live(
    ctx: &RequestContext,
    session: &mut Session,
    change: impl Fn(&mut Session),
) -> bool {
    let live = session.is_live(ctx.now);
    if live {
        change(session);
        prolong(ctx, session);
    }
    live
}

pub(super) fn ended_meanwhile() -> Refusal {
    Code::NoSession.because("the session ended during the sign-on")
}

/// This browser's sessions that have expired or have ended without it, the latest first.
pub async fn ended_in_browser(ctx: &RequestContext) -> Result<Vec<Arc<Session>>, Refusal> {
    let (own, mut ended) = (ids_in_cookie(ctx), Vec::new());
    let most = own.len() + ENDED_SESSIONS;
    for id in with_ended_ids(ctx, own, most) {
        ended.extend(ctx.sessions().get(&id).await?.filter(|it| !is_usable(ctx, it)));
    }
    Ok(ended)
}

fn is_usable(ctx: &RequestContext, session: &Session) -> bool {
    session.is_live(ctx.now) && partners::trusts(ctx, &session.identity)
}

fn next_expiry(ctx: &RequestContext, ends_at: Time) -> Time {
    ends_at.min(ctx.now + ctx.settings().session.idle)
}

/// Another host may have planted one of two cookies, and nothing tells which.
fn check_one_person(sessions: &[Arc<Session>]) -> Result<(), Refusal> {
    match sessions {
        [first, others @ ..]
            if others.iter().any(|other| !other.identity.is_same_person(&first.identity)) =>
        {
            Err(Code::NoSession.because("the browser's cookies name two people's sessions"))
        }
        _ => Ok(()),
    }
}

/// Adds the sessions that the browser remembers as ended, up to `most` ids in all.
fn with_ended_ids(ctx: &RequestContext, mut ids: Vec<String>, most: usize) -> Vec<String> {
    ids.truncate(most);
    for id in ctx.cookie_values(Cookie::Ended).into_iter().flat_map(|ids| ids.split('.')) {
        let is_digest = id.len() == 40 && id.bytes().all(|it| it.is_ascii_hexdigit());
        if is_digest && ids.len() < most && !ids.iter().any(|other| other == id) {
            ids.push(id.to_owned());
        }
    }
    ids
}
