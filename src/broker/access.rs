//! Decides whether a person may open a resource, in a school, now (GAR Auth009, Auth018).

use super::{
    context::RequestContext,
    refusal::{Code, Refusal},
    stored_request::Hints,
    tokens::Token,
};
use crate::{
    model::{Membership, Participant, Person, PersonKey, Platform, Resource, Session},
    pki::random,
    rules::entitlement::{self, Denial, Entitlement, Pool},
};

/// A person of an ENT's export, in the school from which they open a resource.
pub struct SchoolUser {
    pub key: PersonKey,
    pub person: Person,
    pub membership: Membership,
}

/// Proof that a person may open a resource. Nothing is issued to a resource without one.
///
/// It holds no floating seat yet: the seat is taken when the sign-on is recorded.
#[non_exhaustive]
pub struct AccessGrant<'a> {
    pub session: &'a Session,
    pub resource: &'a Resource,
    pub platform: &'a Platform,
    pub user: SchoolUser,
    /// The id that the sign-on will have in the session. Tokens refer to it.
    pub participant: String,
    /// A seat is needed in one of these, if there are any.
    pub(super) pools: Vec<Pool>,
    /// Whether the request named the school, which then becomes that of the session.
    pub(super) names_school: bool,
}

/// The resource with this id, or a refusal if no policy declares it (GAR Auth002).
pub fn resource<'a>(ctx: &'a RequestContext, id: &str) -> Result<&'a Resource, Refusal> {
    let resource = ctx.policies().resource(id);
    resource.ok_or_else(|| Code::UnknownResource.because("no policy declares this resource"))
}

/// The platform that serves a resource.
pub fn platform_of<'a>(
    ctx: &'a RequestContext,
    resource: &Resource,
) -> Result<&'a Platform, Refusal> {
    let platform = ctx.policies().platform(&resource.platform);
    platform.ok_or_else(|| Code::Internal.because("a resource has no platform"))
}

/// Finds a person in a school, or in their home school if none is given.
pub async fn school_user(
    ctx: &RequestContext,
    key: &PersonKey,
    uai: Option<&str>,
) -> Result<SchoolUser, Refusal> {
    let person = ctx.directory().person(key).await?.ok_or_else(|| {
        Code::UnknownPerson.because(format_args!("the person is not in {}'s export", key.project))
    })?;
    let wrong_school = || Code::WrongSchool.because("the person does not belong to this school");
    let membership = uai.map_or(person.memberships.first(), |uai| person.membership(uai));
    let membership = membership.ok_or_else(wrong_school)?.clone();
    // An export must not give its people the licences of another project's school.
    let project = ctx.directory().project_of(&membership.uai).await?;
    project.filter(|project| *project == key.project).ok_or_else(wrong_school)?;
    Ok(SchoolUser { key: key.clone(), person, membership })
}

/// Checks the school's licences. The outer error is a store failure, and the inner one a denial.
pub async fn entitlement_of(
    ctx: &RequestContext,
    user: &SchoolUser,
    resource: &Resource,
) -> Result<Result<Entitlement, Denial>, Refusal> {
    let SchoolUser { key, membership, .. } = user;
    let licences = ctx.directory().licences(&membership.uai, Some(&resource.id), key).await?;
    Ok(entitlement::entitlement(resource, membership, &licences, ctx.now))
}

/// Refuses when the person could get no seat in these pools now. It reserves nothing.
pub async fn check_seat(
    ctx: &RequestContext,
    person: &PersonKey,
    pools: &[Pool],
) -> Result<(), Refusal> {
    for pool in pools {
        let holders = ctx.sessions().seat_holders(&pool.name, ctx.now).await?;
        if holders.len() < pool.seats as usize || holders.contains(&person.to_string()) {
            return Ok(());
        }
    }
    if pools.is_empty() { Ok(()) } else { Err(no_seat()) }
}

/// The resource that a ticket or a token was issued for, if the policies still let the same
/// platform receive its attributes.
pub fn approved_resource<'a>(
    ctx: &'a RequestContext,
    sign_on: &Participant,
) -> Result<&'a Resource, Refusal> {
    let resource = resource(ctx, &sign_on.target)?;
    if sign_on.partner != Some(resource.partner()) {
        return Err(moved_resource());
    }
    check_approval(resource).map(|()| resource)
}

/// Checks that the person of a sign-on is still in its school, and still has a licence there.
pub async fn check_still_entitled(
    ctx: &RequestContext,
    session: &Session,
    sign_on: &Participant,
) -> Result<(), Refusal> {
    let user = school_user(ctx, &session.identity.person, sign_on.school.as_deref()).await?;
    entitlement_of(ctx, &user, approved_resource(ctx, sign_on)?).await??;
    Ok(())
}

/// The refusal for a login or a token that has outlived a reload which moved its resource.
pub fn moved_resource() -> Refusal {
    Code::UnknownService.because("the resource is no longer that of the platform that asked")
}

/// Runs every check on an access but that of the floating seat.
pub(super) async fn grant<'a>(
    ctx: &'a RequestContext,
    session: &'a Session,
    school: Option<&str>,
    resource: &'a Resource,
) -> Result<AccessGrant<'a>, Refusal> {
    let platform = platform_of(ctx, resource)?;
    let user = school_user(ctx, &session.identity.person, school).await?;
    let pools = match entitlement_of(ctx, &user, resource).await?? {
        Entitlement::Outright => Vec::new(),
        Entitlement::Floating(pools) => pools,
    };
    let participant = random::hex(8);
    Ok(AccessGrant { session, resource, platform, user, participant, pools, names_school: false })
}

/// The school that the request names, or else the one by which the user entered this resource or
/// the head of one of its families, the latest first, or else the session's.
pub(super) fn school_for<'a>(
    ctx: &RequestContext,
    session: &'a Session,
    resource: Option<&str>,
    hints: &'a Hints,
) -> Option<&'a str> {
    let entered = || {
        let through_head = || {
            let heads = &ctx.policies().resource(resource?)?.families;
            let linked = session.entered_resources().find(|id| heads.iter().any(|it| it == id));
            let mut heads = linked.into_iter().chain(heads.iter().map(String::as_str));
            heads.find_map(|head| session.school_at(head))
        };
        session.school_at(resource?).or_else(through_head)
    };
    hints.school.as_deref().or_else(entered).or(session.school.as_deref())
}

pub(super) fn check_approval(resource: &Resource) -> Result<(), Refusal> {
    if resource.attributes_approved { Ok(()) } else { Err(Denial::NotApproved.into()) }
}

pub(super) fn no_seat() -> Refusal {
    Code::NoSeat.because("every floating seat is taken")
}

impl AccessGrant<'_> {
    /// The token that refers to the sign-on about to be recorded.
    pub fn token(&self) -> Token {
        Token::new(&self.session.id, &self.participant)
    }

    /// A resource that was never entered is opened in the school that a request named last.
    pub(super) fn note_school(&self, session: &mut Session) {
        if self.names_school {
            session.school = Some(self.user.membership.uai.clone());
        }
    }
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
