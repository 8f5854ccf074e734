//! Ends sessions. From that moment their tickets and tokens stop working, and their seats are free.

use std::{fmt, sync::Arc};

use super::back_channel::{self, PendingNotice};
use crate::{
    broker::{adapters::FlowContext, context::RequestContext, partners, refusal::Refusal, session},
    model::{Notice, PartnerId, Session},
    trace::{Event, Kind},
};

/// What ends a session.
#[derive(Clone, Copy, Debug)]
pub enum Trigger<'a> {
    /// An identity provider or a member asked for it. That partner is not sent a notice.
    Partner(&'a PartnerId),
    /// An application sent the browser to our logout page.
    Application,
    NativeApp,
    /// The administrator used the command or the console.
    Administrator,
    Expiry,
    /// Another person signed in on the same browser.
    OtherPerson,
    /// The policies no longer trust the provider or the operator that the session came from.
    UpstreamRemoved,
}

/// A session that has just ended, and whose participants are still to be told.
pub struct EndedSession {
    /// The session as it was just before. It may have been an ended record already.
    pub(super) session: Arc<Session>,
    pub(super) notices: Vec<Notice>,
    pub(super) initiator: Option<PartnerId>,
}

/// Ends a session when no browser is there, and starts sending every notice from server to server.
pub async fn without_browser(
    ctx: &FlowContext,
    id: &str,
    trigger: Trigger<'_>,
) -> Result<Vec<PendingNotice>, Refusal> {
    let Some(ended) = end(ctx, id, trigger).await? else { return Ok(Vec::new()) };
    let failed = back_channel::failed_earlier(ctx, &ended.session, ended.initiator.as_ref());
    Ok(ended
        .notices
        .into_iter()
        .map(|notice| back_channel::send(ctx, notice))
        .chain(failed)
        .collect())
}

/// Ends these sessions, and the same person's earlier ones that this browser remembers. The caller
/// passes the result to `front_channel::start`, which sends the notices.
pub async fn with_browser(
    ctx: &RequestContext,
    ids: &[String],
    trigger: Trigger<'_>,
) -> Result<Vec<EndedSession>, Refusal> {
    let (remembered, mut ended) = (session::ended_in_browser(ctx).await?, Vec::new());
    for id in ids {
        ended.extend(end(ctx, id, trigger).await?);
    }
    for earlier in remembered.iter().filter(|earlier| !ids.contains(&earlier.id)) {
        if ended.iter().any(|it| it.session.identity.is_same_person(&earlier.identity)) {
            ended.extend(end(ctx, &earlier.id, trigger).await?);
        }
    }
    Ok(ended)
}

/// The names of the providers where a session's user stays signed in when this partner ends it
/// with no browser. Only a browser can take a logout to a provider.
pub async fn open_upstreams(
    ctx: &RequestContext,
    id: &str,
    initiator: &PartnerId,
) -> Result<Vec<String>, Refusal> {
    let session = ctx.sessions().get(id).await?;
    let open = session.filter(|it| it.is_upstream_open());
    let upstreams = open.iter().flat_map(|it| it.upstreams()).filter(|it| it.partner != *initiator);
    Ok(upstreams.map(|upstream| partners::display_name(ctx, &upstream.partner)).collect())
}

/// Gives `None` if the session is gone already, which is no error.
async fn end(
    ctx: &RequestContext,
    id: &str,
    trigger: Trigger<'_>,
) -> Result<Option<EndedSession>, Refusal> {
    let initiator = if let Trigger::Partner(partner) = trigger { Some(partner) } else { None };
    let is_background_job = matches!(trigger, Trigger::Expiry | Trigger::UpstreamRemoved);
    let ending = |session: &Session| {
        let is_done = is_background_job && session.ended.is_some();
        let notices = if is_done { Vec::new() } else { session.notices(initiator) };
        (notices, needs_record(ctx, session).then(|| session.ended_record(initiator)))
    };
    let Some((session, notices)) =
        ctx.sessions().end(id, &ending, back_channel::lease(ctx)).await?
    else {
        return Ok(None);
    };
    if session.ended.is_none() {
        let event = ctx.event(Kind::Logout).user(&session.identity.person).detail(trigger);
        ctx.trace_anyway(initiator.into_iter().fold(event, Event::partner));
    }
    Ok(Some(EndedSession { session, notices, initiator: initiator.cloned() }))
}

/// Whether to keep a record of an ended session, until its maximum age. Only a browser can reach
/// some members and the session's provider, so a later logout needs the record. The usual pupil's
/// session, with no member and no native app, leaves none.
fn needs_record(ctx: &RequestContext, session: &Session) -> bool {
    let may_go_upstream = session.identity.asserted.is_some()
        || session.ended.is_some()
        || session.has_native_app(None);
    ctx.now < session.ends_at && (may_go_upstream || session.has_members())
}

/// The words that the trace gives as the reason.
impl fmt::Display for Trigger<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Partner(_) => "asked by a partner",
            Self::Application => "asked at /logout",
            Self::NativeApp => "asked by a native app",
            Self::Administrator => "ended by the operator",
            Self::Expiry => "expired",
            Self::OtherPerson => "another person signed in",
            Self::UpstreamRemoved => "its identity provider left the policies",
        })
    }
}
