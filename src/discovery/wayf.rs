//! The WAYF ("where are you from") pages, which ask for the user's school and profile when the
//! request does not give them (GAR Auth028). A member has no schools, and only asks which of its
//! providers to use.

use std::sync::Arc;

use crate::{
    broker::{
        adapters::FlowContext,
        context::RequestContext,
        login, partners, paths,
        pending_login::{self, PendingChoice},
        provider_choice,
        refusal::{Code, Refusal},
        request::{SignOnRequest, Target},
        sign_on,
        view::{Choice, Form, Outcome, Step, View},
    },
    endpoint::HttpRequest,
    model::{IdentityProvider, PartnerId, ProviderKind, School, normal_uai},
    rules::{
        routing::{Population, Route},
        school_search::SchoolIndex,
    },
};

const MATCHES_SHOWN: usize = 20;

/// Takes the user's choices so far, and shows the next question or starts the login. Opened with
/// no request, it signs the user in anew and leads to the portal.
pub async fn serve(ctx: &FlowContext, HttpRequest { params, .. }: &HttpRequest) -> Outcome {
    let mut form = Form { action: ctx.url(paths::WAYF), hidden: Vec::new() };
    let mut request = SignOnRequest::new(Target::Portal);
    if let Some(handle) = params.get("login") {
        request =
            ctx.restore(pending_login::find::<PendingChoice>(ctx, Some(handle)).await?.request)?;
        form.hidden.push(("login", handle.to_owned()));
    }
    if let Some(provider) = params.get("provider") {
        let provider = organisms(ctx, &request.target).find(|organism| organism.id == provider);
        let provider = provider.ok_or_else(|| Code::BadRequest.because("no such organism"))?;
        return login::start(ctx, request, provider.partner()).await;
    }
    if ctx.settings().is_member() {
        let providers = organism_choices(ctx, &request.target);
        return Ok(Step::Show(View::ChooseProvider { form, providers }));
    }
    if let Some(school) = params.get("school") {
        request.hints.school = Some(normal_uai(school));
    } else if params.contains("q") {
        request.hints.school = None;
    }
    // The link's guichet and profile count only with the link's own school (GAR RGIDP01).
    request.hints.guichet = None;
    request.hints.population = params.get("profil").and_then(Population::parse);

    let school = provider_choice::hinted_school(ctx, &request.hints).await?;
    if school.is_some()
        && params.get("login").is_some()
        && let Some(step) = sign_on::answer_from_session(ctx, &request).await?
    {
        return Ok(step);
    }
    match (provider_choice::for_school(ctx, school.as_ref(), &request.hints)?, school) {
        (Route::Provider(id), _) => {
            login::start(ctx, request, PartnerId::Provider(id.into())).await
        }
        (Route::ChooseGuichet, Some(school)) => Ok(Step::Show(profile_page(ctx, form, school))),
        _ => Ok(Step::Show(school_page(ctx, form, &request.target, params.get("q")).await?)),
    }
}

/// The organisms' own providers. Their people are in no school, so none is offered for a resource.
fn organisms<'a>(
    ctx: &'a RequestContext,
    target: &Target,
) -> impl Iterator<Item = &'a IdentityProvider> + use<'a> {
    let offered = !target.is_resource();
    ctx.policies()
        .providers()
        .filter(move |provider| offered && provider.kind == ProviderKind::Organism)
}

fn organism_choices(ctx: &RequestContext, target: &Target) -> Vec<Choice> {
    organisms(ctx, target)
        .map(|it| Choice { value: it.id.clone(), name: it.name.clone() })
        .collect()
}

async fn school_page(
    ctx: &RequestContext,
    form: Form,
    target: &Target,
    query: Option<&str>,
) -> Result<View, Refusal> {
    let (schools, more) = match query {
        Some(query) => school_index(ctx).await?.search(query, MATCHES_SHOWN),
        None => (Vec::new(), false),
    };
    let providers = organism_choices(ctx, target);
    Ok(View::ChooseSchool {
        form,
        query: query.unwrap_or_default().to_owned(),
        schools,
        more,
        providers,
    })
}

fn profile_page(ctx: &RequestContext, form: Form, school: School) -> View {
    let name =
        |guichet: &String| partners::display_name(ctx, &PartnerId::Provider(guichet.clone()));
    let academy = ctx.policies().academy(&school.project);
    let guichets = academy.map(|academy| (name(&academy.pupils), name(&academy.staff)));
    View::ChooseProfile { form, school, guichets }
}

/// The search index is built at its first use, and again after an import.
async fn school_index(ctx: &RequestContext) -> Result<Arc<SchoolIndex>, Refusal> {
    let revision = ctx.directory().revision().await?;
    let mut built = ctx.services.school_index.lock().await;
    if let Some((_, index)) = built.as_ref().filter(|(built_at, _)| *built_at == revision) {
        return Ok(index.clone());
    }
    let schools = ctx.directory().schools().await?;
    let index = Arc::new(ctx.compute(|| SchoolIndex::new(schools)).await?);
    *built = Some((revision, index.clone()));
    Ok(index)
}
