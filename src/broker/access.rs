//! The decision: may this person open this resource, in this school, now (Auth009, Auth018).

use super::{
    Visit,
    refusal::{Code, Refusal},
};
use crate::{
    model::{Membership, Participant, Person, PersonKey, Platform, Resource, Session},
    pki::random,
    rules::entitlement::{Denial, Entitlement, Pool, entitlement},
};

/// A person in their school of access.
pub struct Member {
    pub key: PersonKey,
    pub person: Person,
    pub membership: Membership,
}

/// Proof that the person may open the resource, but for the seat, which is taken when the
/// sign-on is issued. Nothing is issued to a resource without one.
pub struct Pass<'a> {
    pub session: &'a Session,
    pub resource: &'a Resource,
    pub platform: &'a Platform,
    pub member: Member,
    /// The id of the sign-on about to be recorded.
    pub participant: String,
    /// A seat is needed in one of these, if there are any.
    pub pools: Vec<Pool>,
    /// Whether the request named the school, which then becomes that of the session.
    pub names_school: bool,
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
        let pools = match self.entitlement(&member, resource).await?? {
            Entitlement::Outright => Vec::new(),
            Entitlement::Floating(pools) => pools,
        };
        let participant = random::hex(8);
        Ok(Pass { session, resource, platform, member, participant, pools, names_school: false })
    }

    /// The resource that a ticket or a token was issued for, if the policies still let the same
    /// platform receive its attributes.
    pub(super) fn approved_resource(&self, sign_on: &Participant) -> Result<&Resource, Refusal> {
        let resource = self.resource(&sign_on.target)?;
        if sign_on.partner != Some(resource.partner()) {
            return Err(Code::UnknownResource.because("the resource has moved to another platform"));
        }
        check_approval(resource).map(|()| resource)
    }

    /// Refuses when the person could get no seat in these pools now. It reserves nothing.
    pub(super) async fn check_seat(
        &self,
        person: &PersonKey,
        pools: &[Pool],
    ) -> Result<(), Refusal> {
        for pool in pools {
            let holders = self.sessions().seat_holders(&pool.name, self.now).await?;
            if holders.len() < pool.seats as usize || holders.contains(&person.to_string()) {
                return Ok(());
            }
        }
        if pools.is_empty() { Ok(()) } else { Err(no_seat()) }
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
}

impl Pass<'_> {
    /// A resource that was never entered is opened in the school that a request named last.
    pub fn note_school(&self, session: &mut Session) {
        if self.names_school {
            session.school = Some(self.member.membership.uai.clone());
        }
    }
}

pub(super) fn check_approval(resource: &Resource) -> Result<(), Refusal> {
    if resource.attributes_approved { Ok(()) } else { Err(Denial::NotApproved.into()) }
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
