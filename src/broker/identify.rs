//! Finds which person an identity provider has authenticated (GAR Auth008, §5.1.1).

use super::{
    access,
    context::RequestContext,
    partners, provider_choice,
    refusal::{Code, Refusal},
    stored_request::Hints,
    verified_authentication::VerifiedAuthentication,
};
use crate::{
    model::{Identity, IdentityProvider, PersonKey, ProviderKind, normal_uai},
    protocol::base64,
};

/// Returns the person's identity and, if they are in the directory, the school that they sign in
/// for. The people of a member's own provider are not in the directory.
pub async fn person(
    ctx: &RequestContext,
    provider: &IdentityProvider,
    authentication: &VerifiedAuthentication,
    hints: &Hints,
) -> Result<(Identity, Option<String>), Refusal> {
    if provider.kind == ProviderKind::Organism {
        let claimed = |(ours, theirs): (&String, &String)| {
            Some((ours.clone(), authentication.attributes.get(theirs)?.clone()))
        };
        let asserted = provider.claims.iter().filter_map(claimed).collect();
        let person = PersonKey::new(&provider.id, authentication.upstream.subject_id());
        return Ok((authentication.identity(person, Some(asserted)), None));
    }

    let failed =
        |cause| Code::AuthenticationFailed.because(format_args!("{}: {cause}", provider.id));
    let linked_school = provider_choice::hinted_school(ctx, hints).await?;
    let project = linked_school.as_ref().map_or(&provider.id, |school| &school.project);
    if !partners::speaks_for(ctx, &provider.id, project) {
        return Err(failed("the provider does not speak for this school's project"));
    }
    let names_project =
        |id: &String| id == project || base64::decode(id).as_deref() == Some(project.as_bytes());
    if provider.kind == ProviderKind::Ent && !authentication.values("idEnt").all(names_project) {
        return Err(failed("idEnt names another project"));
    }
    let id = authentication.person_id().ok_or_else(|| failed("no single GARPersonIdentifiant"))?;
    let person = PersonKey::new(project, id);
    // The school in the access link wins, as the provider may know only one of a teacher's schools.
    let school = linked_school.as_ref().map(|school| school.uai.clone());
    let school = school.or_else(|| authentication.values("UAI").next().map(|uai| normal_uai(uai)));
    let user = access::school_user(ctx, &person, school.as_deref()).await?;
    Ok((authentication.identity(person, None), Some(user.membership.uai)))
}
