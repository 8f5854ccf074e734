//! The last step of every sign-on: it takes the seat, records the participant and is traced.
//! If any of the three fails, none of them stands and nothing is issued.

use std::sync::Arc;

use parking_lot::Mutex;

use super::{
    Visit,
    access::{Pass, no_seat},
    refusal::Refusal,
    session::ended_meanwhile,
};
use crate::{
    model::{Link, Participant, Session},
    rules::entitlement::Pool,
    store::sessions::{Seat, Seating},
    trace::Event,
};

impl Visit {
    /// Records a sign-on to a resource. Call it when the answer is ready, and send the answer
    /// only if it succeeds.
    pub(super) async fn issue_to_resource(
        &self,
        pass: &Pass<'_>,
        link: Link,
        event: Event,
    ) -> Result<(), Refusal> {
        let participant = Participant {
            id: pass.participant.clone(),
            partner: Some(pass.resource.partner()),
            target: pass.resource.id.clone(),
            school: Some(pass.member.membership.uai.clone()),
            revoked: false,
            link,
        };
        let note_school = |session: &mut Session| pass.note_school(session);
        self.record_sign_on(pass.session, participant, &pass.pools, note_school, event).await
    }

    /// The same for a member's service or one of our applications, which need no seat.
    pub(super) async fn issue(
        &self,
        session: &Session,
        participant: Participant,
        event: Event,
    ) -> Result<(), Refusal> {
        self.record_sign_on(session, participant, &[], |_| (), event).await
    }

    /// Takes the seat for attributes that an access token fetches with no sign-on (GAR RGAT08).
    pub(super) async fn issue_without_sign_on(
        &self,
        pass: &Pass<'_>,
        event: Event,
    ) -> Result<(), Refusal> {
        self.check_trace()?;
        let new_seat = self.change_with_seat(pass.session, &pass.pools, |_| ()).await?;
        self.trace_or_undo(event, pass.session, None, new_seat).await
    }

    async fn record_sign_on(
        &self,
        session: &Session,
        participant: Participant,
        pools: &[Pool],
        change: impl Fn(&mut Session) + Send + Sync,
        event: Event,
    ) -> Result<(), Refusal> {
        self.check_trace()?;
        let (participant, evicted) = (Arc::new(participant), Mutex::new(None));
        let add = |session: &mut Session| {
            change(session);
            *evicted.lock() = session.add_participant(participant.clone());
        };
        let new_seat = self.change_with_seat(session, pools, add).await?;
        if let Some(evicted) = evicted.into_inner() {
            self.log_out_evicted(session, &evicted);
        }
        self.trace_or_undo(event, session, Some(&participant), new_seat).await
    }

    /// Changes the session and, in the same step, takes a seat in one of the pools if there are
    /// any (GAR Auth018b). Gives the pool if the person did not hold a seat in it before.
    async fn change_with_seat<'a>(
        &self,
        session: &Session,
        pools: &'a [Pool],
        change: impl Fn(&mut Session) + Send + Sync,
    ) -> Result<Option<&'a Pool>, Refusal> {
        if pools.is_empty() {
            return self.use_session(&session.id, change).await.map(|_| None);
        }
        let holder = session.identity.person.to_string();
        let life = self.life(self.settings().lifetimes.seat);
        for pool in self.own_pool_first(pools, &holder).await? {
            let list_pool = |session: &mut Session| {
                self.change_if_live(session, |session| {
                    change(session);
                    if !session.seats.contains(&pool.name) {
                        session.seats.push(pool.name.clone());
                    }
                })
            };
            let seat = Seat { pool: &pool.name, holder: &holder, seats: pool.seats, ttl: life };
            match self.sessions().take_seat(seat, &session.id, &list_pool).await? {
                Seating::Taken => return Ok(Some(pool)),
                Seating::Renewed => return Ok(None),
                Seating::NoSession => return Err(ended_meanwhile()),
                Seating::Full => {}
            }
        }
        Err(no_seat())
    }

    /// A person renews the seat that they hold, from any browser, rather than take a second one.
    async fn own_pool_first<'a>(
        &self,
        pools: &'a [Pool],
        holder: &str,
    ) -> Result<Vec<&'a Pool>, Refusal> {
        let mut ordered = Vec::from_iter(pools);
        for (position, pool) in pools.iter().enumerate().skip(1) {
            if self
                .sessions()
                .seat_holders(&pool.name, self.now)
                .await?
                .iter()
                .any(|it| it == holder)
            {
                ordered.swap(0, position);
                break;
            }
        }
        Ok(ordered)
    }

    async fn trace_or_undo(
        &self,
        event: Event,
        session: &Session,
        participant: Option<&Participant>,
        new_seat: Option<&Pool>,
    ) -> Result<(), Refusal> {
        let Err(refusal) = self.trace(event) else { return Ok(()) };
        let undo = |session: &mut Session| {
            session.participants.retain(|other| participant.is_none_or(|it| it.id != other.id));
            session.seats.retain(|name| new_seat.is_none_or(|pool| pool.name != *name));
            true
        };
        self.sessions().update(&session.id, &undo).await?;
        if let Some(pool) = new_seat {
            self.sessions().free_seat(&pool.name, &session.identity.person).await?;
        }
        Err(refusal)
    }
}
