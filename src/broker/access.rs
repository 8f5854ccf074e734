//! The decision: may this person open this resource, in this school, now (Auth009, Auth018).

use std::sync::Arc;

use super::{
    Visit,
    refusal::{Code, Refusal},
};
use crate::{
    model::{Link, Membership, Participant, Person, PersonKey, Platform, Resource, Session},
    pki::random,
    rules::entitlement::{Denial, Entitlement, Pool, entitlement},
};

/// A person in their school of access.
pub struct Member {
    pub key: PersonKey,
    pub person: Person,
    pub membership: Membership,
}

/// Proof that every check passed, and that a seat is held if one is needed. Nothing is issued
/// to a resource without one.
pub struct Pass<'a> {
    pub session: &'a Session,
    pub resource: &'a Resource,
    pub platform: &'a Platform,
    pub member: Member,
    /// The id of the sign-on about to be recorded.
    pub participant: String,
    seat: Option<String>,
}

impl Visit {
    /// Auth002.
    pub(super) fn resource(&self, id: &str) -> Result<&Resource, Refusal> {
        let resource = self.policies().resource(id);
        resource.ok_or_else(|| Code::UnknownResource.because("no policy declares this resource"))
    }

    pub(super) fn platform_of(&self, resource: &Resource) -> Result<&Platform, Refusal> {
        let platform = self.policies().platform(&resource.platform);
        platform.ok_or_else(|| Code::Internal.because("a resource has no platform"))
    }

    pub(super) async fn pass<'a>(
        &'a self,
        session: &'a Session,
        school: Option<&str>,
        resource: &'a Resource,
    ) -> Result<Pass<'a>, Refusal> {
        let platform = self.platform_of(resource)?;
        let member = self.member(&session.identity.person, school).await?;
        let seat = match self.entitlement(&member, resource).await?? {
            Entitlement::Outright => None,
            Entitlement::Floating(pools) => Some(self.take_seat(session, pools).await?),
        };
        Ok(Pass { session, resource, platform, member, participant: random::hex(8), seat })
    }

    /// With no school given, the person's home school.
    pub(super) async fn member(
        &self,
        key: &PersonKey,
        uai: Option<&str>,
    ) -> Result<Member, Refusal> {
        let person = self.directory().person(key).await?.ok_or_else(|| {
            Code::UnknownPerson
                .because(format_args!("the person is not in {}'s export", key.project))
        })?;
        let wrong_school =
            || Code::WrongSchool.because("the person does not belong to this school");
        let membership = uai.map_or(person.memberships.first(), |uai| person.membership(uai));
        let membership = membership.ok_or_else(wrong_school)?.clone();
        // An export must not lend its people the licences of another project's school.
        let project = self.directory().project_of(&membership.uai).await?;
        project.filter(|project| *project == key.project).ok_or_else(wrong_school)?;
        Ok(Member { key: key.clone(), person, membership })
    }

    /// The outer error is the store's, and the inner one the verdict.
    pub(super) async fn entitlement(
        &self,
        Member { key, membership, .. }: &Member,
        resource: &Resource,
    ) -> Result<Result<Entitlement, Denial>, Refusal> {
        let licences = self.directory().licences(&membership.uai, Some(&resource.id), key).await?;
        Ok(entitlement(resource, membership, &licences, self.now))
    }

    /// Records the sign-on in the session, so that a logout reaches it.
    pub(super) async fn join(&self, pass: &Pass<'_>, link: Link) -> Result<(), Refusal> {
        let participant = Arc::new(Participant {
            id: pass.participant.clone(),
            partner: Some(pass.resource.partner()),
            target: pass.resource.id.clone(),
            school: Some(pass.member.membership.uai.clone()),
            revoked: false,
            link,
        });
        self.use_pass(pass, |session| session.admit(participant.clone())).await
    }

    /// Records the school of access and the seat, along with `change`.
    pub(super) async fn use_pass(
        &self,
        pass: &Pass<'_>,
        change: impl Fn(&mut Session) + Send + Sync,
    ) -> Result<(), Refusal> {
        let record = |session: &mut Session| {
            session.school = Some(pass.member.membership.uai.clone());
            pass.record_seat(session);
            change(session);
        };
        self.use_session(&pass.session.id, record).await.map(drop)
    }

    /// Auth018b.
    async fn take_seat(&self, session: &Session, mut pools: Vec<Pool>) -> Result<String, Refusal> {
        // Renew the seat already held rather than take a second one.
        pools.sort_by_key(|pool| !session.seats.contains(&pool.name));
        let holder = session.identity.person.to_string();
        let life = self.life(self.settings().lifetimes.seat);
        for pool in pools {
            if self.sessions().take_seat(&pool.name, &holder, pool.seats, life).await? {
                return Ok(pool.name);
            }
        }
        Err(no_seat())
    }
}

impl Pass<'_> {
    /// So that a logout frees it.
    pub fn record_seat(&self, session: &mut Session) {
        if let Some(seat) = self.seat.as_ref().filter(|seat| !session.seats.contains(seat)) {
            session.seats.push(seat.clone());
        }
    }
}

pub(super) fn no_seat() -> Refusal {
    Code::NoSeat.because("every floating seat is taken")
}

impl From<Denial> for Refusal {
    fn from(denial: Denial) -> Self {
        let code = match denial {
            Denial::NoSubscription | Denial::OtherPublic | Denial::NotAssigned => Code::NotAssigned,
            Denial::NotStarted | Denial::Ended => Code::LicenceExpired,
            Denial::NotApproved => Code::AttributesNotApproved,
        };
        code.because(denial)
    }
}
