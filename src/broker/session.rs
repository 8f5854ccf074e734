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

/// The live session that the browser's cookie names (GAR Auth011, Auth016). A cookie that names
/// none is removed (GAR §3.3.5).
pub async fn of_browser(ctx: &RequestContext) -> Result<Option<Arc<Session>>, Refusal> {
    let Some(id) = id_in_cookie(ctx) else { return Ok(None) };
    match ctx.sessions().get(&id).await? {
        Some(session) if is_usable(ctx, &session) => return Ok(Some(session)),
        None if !partners::has_upstream_in_sphere(ctx) => {}
        _ => remember_as_ended(ctx, &id),
    }
    ctx.clear_cookie(Cookie::Session);
    Ok(None)
}

/// The id of the session that the browser's cookie names, whether or not it exists.
pub fn id_in_cookie(ctx: &RequestContext) -> Option<String> {
    ctx.cookie(Cookie::Session).map(tokens::digest)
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
    let (own, mut ended) = (id_in_cookie(ctx), Vec::new());
    for id in own.as_deref().into_iter().chain(ended_ids(ctx, own.as_deref())) {
        ended.extend(ctx.sessions().get(id).await?.filter(|it| !is_usable(ctx, it)));
    }
    Ok(ended)
}

fn is_usable(ctx: &RequestContext, session: &Session) -> bool {
    session.is_live(ctx.now) && partners::trusts(ctx, &session.identity)
}

fn next_expiry(ctx: &RequestContext, ends_at: Time) -> Time {
    ends_at.min(ctx.now + ctx.settings().session.idle)
}

fn ended_ids<'a>(
    ctx: &'a RequestContext,
    except: Option<&'a str>,
) -> impl Iterator<Item = &'a str> {
    let ids = ctx.cookie(Cookie::Ended).into_iter().flat_map(|ids| ids.split('.'));
    let is_digest = |id: &&str| id.len() == 40 && id.bytes().all(|it| it.is_ascii_hexdigit());
    ids.filter(is_digest).filter(move |id| Some(*id) != except).take(ENDED_SESSIONS)
}

fn remember_as_ended(ctx: &RequestContext, id: &str) {
    let ids = std::iter::once(id).chain(ended_ids(ctx, Some(id))).take(ENDED_SESSIONS);
    ctx.set_cookie(Cookie::Ended, &Vec::from_iter(ids).join("."));
}
