//! The last step of every sign-on: take the seat, record the participant and write the trace.
//! If one of the three fails, the others are undone and nothing is issued.

use std::sync::Arc;

use parking_lot::Mutex;

use super::{
    access::{self, AccessGrant},
    adapters::FlowContext,
    context::RequestContext,
    logout::back_channel,
    refusal::Refusal,
    request::PreparedAnswer,
    session,
    view::Outcome,
};
use crate::{
    model::{Link, Participant, PartnerId, Session},
    pki::random,
    rules::entitlement::Pool,
    store::sessions::{Seat, Seating},
    trace::Event,
};

/// Records a sign-on to a resource, and gives the answer to send.
pub async fn to_resource(
    ctx: &FlowContext,
    grant: &AccessGrant<'_>,
    answer: PreparedAnswer,
) -> Outcome {
    let PreparedAnswer { step, link, event } = answer;
    let participant = Participant {
        id: grant.participant.clone(),
        partner: Some(grant.resource.partner()),
        target: grant.resource.id.clone(),
        school: Some(grant.user.membership.uai.clone()),
        revoked: false,
        link,
    };
    let note_school = |session: &mut Session| grant.note_school(session);
    record(ctx, grant.session, participant, &grant.pools, note_school, event).await.map(|()| step)
}

/// Records a sign-on to a member's service or, with no partner, to one of our own applications.
pub async fn to_service(
    ctx: &FlowContext,
    session: &Session,
    partner: Option<&PartnerId>,
    audience: &str,
    answer: PreparedAnswer,
) -> Outcome {
    let PreparedAnswer { step, link, event } = answer;
    let participant = Participant {
        school: session.school.clone(),
        ..service_participant(partner, audience, link)
    };
    record(ctx, session, participant, &[], |_| (), event).await.map(|()| step)
}

/// A new participant for a service or an application, with no school.
pub fn service_participant(partner: Option<&PartnerId>, audience: &str, link: Link) -> Participant {
    let (id, partner, target) = (random::hex(8), partner.cloned(), audience.to_owned());
    Participant { id, partner, target, school: None, revoked: false, link }
}

/// Takes the seat and writes the trace for attributes that an access token fetches.
pub async fn without_sign_on(
    ctx: &RequestContext,
    grant: &AccessGrant<'_>,
    event: Event,
) -> Result<(), Refusal> {
    ctx.check_trace()?;
    let new_seat = change_with_seat(ctx, grant.session, &grant.pools, |_| ()).await?;
    trace_or_undo(ctx, event, grant.session, None, new_seat).await
}

async fn record(
    ctx: &FlowContext,
    session: &Session,
    participant: Participant,
    pools: &[Pool],
    change: impl Fn(&mut Session) + Send + Sync,
    event: Event,
) -> Result<(), Refusal> {
    ctx.check_trace()?;
    let (participant, evicted) = (Arc::new(participant), Mutex::new(None));
    let add = |session: &mut Session| {
        change(session);
        *evicted.lock() = session.add_participant(participant.clone());
    };
    let new_seat = change_with_seat(ctx, session, pools, add).await?;
    if let Some(evicted) = evicted.into_inner() {
        back_channel::log_out_evicted(ctx, session, &evicted);
    }
    trace_or_undo(ctx, event, session, Some(&participant), new_seat).await
}

/// Changes the session and, in the same step, takes a seat in one of the pools if there are any
/// (GAR Auth018b). Gives the pool if the person did not hold a seat in it before.
async fn change_with_seat<'a>(
    ctx: &RequestContext,
    session: &Session,
    pools: &'a [Pool],
    change: impl Fn(&mut Session) + Send + Sync,
) -> Result<Option<&'a Pool>, Refusal> {
    if pools.is_empty() {
        return session::update(ctx, &session.id, change).await.map(|_| None);
    }
    let (holder, ttl) =
        (session.identity.person.to_string(), ctx.ttl(ctx.settings().lifetimes.seat));
    for pool in own_pool_first(ctx, pools, &holder).await? {
        let list_pool = |session: &mut Session| {
            session::change_if_live(ctx, session, |session| {
                change(session);
                if !session.seats.contains(&pool.name) {
                    session.seats.push(pool.name.clone());
                }
            })
        };
        let seat = Seat { pool: &pool.name, holder: &holder, seats: pool.seats, ttl };
        match ctx.sessions().take_seat(seat, &session.id, &list_pool).await? {
            Seating::Taken => return Ok(Some(pool)),
            Seating::Renewed => return Ok(None),
            Seating::NoSession => return Err(session::ended_meanwhile()),
            Seating::Full => {}
        }
    }
    Err(access::no_seat())
}

/// A person renews the seat that they hold, from any browser, rather than take a second one.
async fn own_pool_first<'a>(
    ctx: &RequestContext,
    pools: &'a [Pool],
    holder: &str,
) -> Result<Vec<&'a Pool>, Refusal> {
    let mut ordered = Vec::from_iter(pools);
    for (position, pool) in pools.iter().enumerate().skip(1) {
        if ctx.sessions().seat_holders(&pool.name, ctx.now).await?.iter().any(|it| it == holder) {
            ordered.swap(0, position);
            break;
        }
    }
    Ok(ordered)
}

async fn trace_or_undo(
    ctx: &RequestContext,
    event: Event,
    session: &Session,
    participant: Option<&Participant>,
    new_seat: Option<&Pool>,
) -> Result<(), Refusal> {
    let Err(refusal) = ctx.trace(event) else { return Ok(()) };
    let undo = |session: &mut Session| {
        session.participants.retain(|other| participant.is_none_or(|it| it.id != other.id));
        session.seats.retain(|name| new_seat.is_none_or(|pool| pool.name != *name));
        true
    };
    ctx.sessions().update(&session.id, &undo).await?;
    if let Some(pool) = new_seat {
        ctx.sessions().free_seat(&pool.name, &session.identity.person).await?;
    }
    Err(refusal)
}
