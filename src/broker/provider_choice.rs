//! Chooses the identity provider for a request, from its school and its profile (GAR §3.5).

use super::{
    context::RequestContext,
    refusal::{Code, Refusal},
    request::SignOnRequest,
    stored_request::Hints,
};
use crate::{
    model::{IdentityProvider, PartnerId, ProviderKind, School},
    rules::routing::{self, Project, Route},
};

/// The school that the request names, if the directory knows it (GAR Auth003).
pub async fn hinted_school(ctx: &RequestContext, hints: &Hints) -> Result<Option<School>, Refusal> {
    let Some(uai) = &hints.school else { return Ok(None) };
    Ok(ctx.directory().school(uai).await?)
}

/// Gives the school's provider, or says what the user must still be asked (GAR Auth005).
pub fn for_school<'a>(
    ctx: &'a RequestContext,
    school: Option<&School>,
    hints: &Hints,
) -> Result<Route<'a>, Refusal> {
    let project = school.map(|School { project, .. }| {
        let ent = ctx.policies().provider(project).filter(|ent| ent.kind == ProviderKind::Ent);
        let academy = ctx.policies().academy(project).map(Project::Academy);
        ent.map(|ent| Project::Ent(&ent.id)).or(academy).ok_or_else(|| {
            Code::UnknownPartner.because(format_args!("no ENT or academy has the id {project}"))
        })
    });
    Ok(routing::route(project.transpose()?, hints.guichet.as_deref(), hints.population))
}

/// The provider for a request, if it can be found without asking the user.
pub(super) async fn without_asking(
    ctx: &RequestContext,
    request: &SignOnRequest,
) -> Result<Option<PartnerId>, Refusal> {
    let school = hinted_school(ctx, &request.hints).await?;
    Ok(match for_school(ctx, school.as_ref(), &request.hints)? {
        Route::Provider(id) => Some(PartnerId::Provider(id.into())),
        Route::ChooseSchool => only_provider(ctx, request).map(IdentityProvider::partner),
        Route::ChooseGuichet => None,
    })
}

/// Returns the only provider, if the user then has nothing to choose. For a resource or a guichet,
/// they must still choose a school.
fn only_provider<'a>(
    ctx: &'a RequestContext,
    request: &SignOnRequest,
) -> Option<&'a IdentityProvider> {
    let mut providers = ctx.policies().providers();
    let only = providers.next().filter(|_| providers.next().is_none())?;
    (only.kind != ProviderKind::Guichet && !request.target.is_resource()).then_some(only)
}
