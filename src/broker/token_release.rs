//! Releases attributes in exchange for an access token, with no new sign-on (GAR §4.4.8).

use super::{access, context::RequestContext, issue, opaque_ids, refusal::Refusal, release};
use crate::{
    model::{Attributes, Participant, Resource, Session},
    rules::tokens::Relation,
};

/// Releases and traces the attributes of the resource that the token's holder asks about. Only
/// another resource of the same platform needs a licence of its own (GAR RGAT05 to RGAT08).
pub async fn attributes(
    ctx: &RequestContext,
    session: &Session,
    sign_on: &Participant,
    wanted: &Resource,
    relation: Relation,
) -> Result<Attributes, Refusal> {
    let (person, school) = (&session.identity.person, sign_on.school.as_deref());
    if relation == Relation::SamePlatform {
        let grant = access::grant(ctx, session, school, wanted).await?;
        let released = release::for_resource(ctx, &grant.user, wanted).await?;
        let event = release::release_event(ctx, person, wanted, &released);
        return issue::without_sign_on(ctx, &grant, event).await.map(|()| released);
    }
    access::check_approval(wanted)?;
    let user = access::school_user(ctx, person, school).await?;
    let released = release::for_resource(ctx, &user, wanted).await?;
    ctx.trace(release::release_event(ctx, person, wanted, &released)).map(|()| released)
}

/// Releases and traces `IDO` and `UAI` of the token's own resource, if they are approved, for the
/// service that reports on assignments (GAR RGAT10).
pub async fn for_reporting(
    ctx: &RequestContext,
    session: &Session,
    sign_on: &Participant,
    own: &Resource,
) -> Result<Attributes, Refusal> {
    let person = &session.identity.person;
    access::check_approval(own)?;
    let user = access::school_user(ctx, person, sign_on.school.as_deref()).await?;
    let mut released = Attributes::from([
        ("IDO".to_owned(), vec![opaque_ids::ido(ctx, person, &own.id)]),
        ("UAI".to_owned(), vec![user.membership.uai]),
    ]);
    release::keep_approved(ctx, &mut released, own);
    ctx.trace(release::release_event(ctx, person, own, &released)).map(|()| released)
}
