//! Lists live sessions and ends them, for the administrator.

use std::{fmt, sync::Arc};

use futures_util::future::try_join_all;
use serde::{Deserialize, Serialize};

use crate::{
    broker::{
        adapters::FlowContext,
        context::RequestContext,
        logout::{
            back_channel,
            ending::{self, Trigger},
        },
        refusal::Refusal,
        session,
        view::LogoutResult,
    },
    model::{Handle, PartnerId, PersonKey, Session, Time},
};

/// How many sessions are ended together. They share one write to disk.
const BATCH: usize = 256;

/// What the administrator sees of a session.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SessionSummary {
    pub id: String,
    pub user: String,
    pub school: Option<String>,
    pub upstream: String,
    pub created_at: Time,
    pub expires_at: Time,
    /// The resources, services and applications that the user has signed on to.
    pub participants: Vec<String>,
}

/// What was ended for a partner that leaves the policies.
#[derive(Default, Serialize, Deserialize)]
pub struct Withdrawal {
    /// The sessions of people who came from it.
    pub ended: usize,
    /// The logout notices for people who had signed on to it.
    pub notices: usize,
    /// Whether it confirmed them all in time.
    pub confirmed: bool,
}

/// Gives up to `limit` live sessions, of one person or of anyone, the oldest first.
pub async fn list(
    ctx: &RequestContext,
    user: Option<&PersonKey>,
    limit: usize,
) -> Result<Vec<SessionSummary>, Refusal> {
    let mut sessions = match user {
        Some(user) => live_of(ctx, user).await?,
        None => some_live(ctx, limit).await?,
    };
    sessions.truncate(limit);
    sessions.sort_by_key(|session| session.created_at);
    Ok(sessions.iter().map(|session| SessionSummary::from(&**session)).collect())
}

/// Ends a session, and says who confirmed. `None` if there is no such session.
pub async fn end(ctx: &FlowContext, id: &str) -> Result<Option<LogoutResult>, Refusal> {
    if ctx.sessions().get(id).await?.is_none_or(|session| session.ended.is_some()) {
        return Ok(None);
    }
    let notices = ending::without_browser(ctx, id, Trigger::Administrator).await?;
    Ok(Some(back_channel::wait_for(ctx, notices).await))
}

/// Ends the sessions that came from these partners, and logs everyone else out of their services.
pub async fn withdraw(ctx: &FlowContext, partners: &[PartnerId]) -> Result<Withdrawal, Refusal> {
    let (mut done, mut next) = (Withdrawal { confirmed: true, ..Withdrawal::default() }, Some(0));
    while let Some(cursor) = next {
        let (page, after) = ctx.sessions().scan(cursor).await?;
        for batch in page.chunks(BATCH) {
            let (mut sessions, mut notices) = (Vec::new(), Vec::new());
            for session in batch.iter().filter(|session| session.ended.is_none()) {
                if partners.contains(&session.identity.upstream.partner) {
                    sessions.push(ending::without_browser(
                        ctx,
                        &session.id,
                        Trigger::UpstreamRemoved,
                    ));
                } else {
                    notices.extend(back_channel::log_out_at(ctx, session, partners));
                }
            }
            done.ended += try_join_all(sessions).await?.len();
            done.notices += notices.len();
            done.confirmed &= back_channel::wait_for(ctx, notices).await.unconfirmed.is_empty();
        }
        next = after;
    }
    Ok(done)
}

async fn live_of(ctx: &RequestContext, user: &PersonKey) -> Result<Vec<Arc<Session>>, Refusal> {
    let mut sessions: Vec<Arc<Session>> = Vec::new();
    for id in ctx.sessions().find(Handle::Person(user)).await? {
        sessions.extend(session::live(ctx, &id).await?);
    }
    // Another member's user is written ENTITY_ID/NAME_ID, and both parts may hold slashes. Their
    // session is found by the NameID of any of its VIs.
    let written = user.to_string();
    for operator in ctx.policies().operators() {
        let partner = operator.partner();
        let name = written.strip_prefix(partner.name()).and_then(|rest| rest.strip_prefix('/'));
        let Some(name) = name else { continue };
        for id in ctx.sessions().find(Handle::Subject(&partner, name)).await? {
            if sessions.iter().all(|found| found.id != id) {
                let session = session::live(ctx, &id).await?;
                sessions.extend(session.filter(|it| it.identity.upstream.partner == partner));
            }
        }
    }
    Ok(sessions)
}

/// Gives at least `wanted` sessions, or all of them. The store also lists expired sessions and
/// ended records, so it is asked for more until there are enough.
async fn some_live(ctx: &RequestContext, wanted: usize) -> Result<Vec<Arc<Session>>, Refusal> {
    let mut asked = wanted;
    loop {
        let mut sessions = ctx.sessions().list(asked).await?;
        let is_all = sessions.len() < asked;
        sessions.retain(|session| session.is_live(ctx.now));
        if is_all || sessions.len() >= wanted {
            return Ok(sessions);
        }
        asked = asked.saturating_mul(2);
    }
}

impl From<&Session> for SessionSummary {
    fn from(session: &Session) -> Self {
        let mut participants: Vec<_> =
            session.participants.iter().map(|it| it.target.clone()).collect();
        participants.sort();
        participants.dedup();
        Self {
            id: session.id.clone(),
            user: session.identity.person.to_string(),
            school: session.school.clone(),
            upstream: session.identity.upstream.partner.to_string(),
            created_at: session.created_at,
            expires_at: session.expires_at,
            participants,
        }
    }
}

impl fmt::Display for Withdrawal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Sessions that came from it, now ended: {}.", self.ended)?;
        writeln!(f, "Logout notices for people who had signed on to it: {}.", self.notices)?;
        if !self.confirmed {
            writeln!(f, "warning: it did not confirm them all, and may keep those sessions open")?;
        }
        Ok(())
    }
}
