//! Finds the identity provider for a request, asking the user only what is missing
//! (Auth003, Auth005, Auth028).

use std::sync::Arc;

use super::{
    Outcome, Step, Visit,
    attempt::Choosing,
    refusal::{Code, Refusal},
    request::{Request, Target},
    view::{Choice, Form, View},
};
use crate::{
    model::{IdentityProvider, PartnerId, ProviderKind, School, normal_uai},
    protocol::params::{self, Params},
    rules::{
        routing::{self, Population, Project, Route},
        school_search::SchoolIndex,
    },
};

const MATCHES_SHOWN: usize = 20;

/// The search index, built on first use and again after an import.
#[derive(Default)]
pub struct Schools(tokio::sync::Mutex<Option<(u64, Arc<SchoolIndex>)>>);

impl Visit {
    /// `/wayf`. Opened on its own, it leads to the portal.
    pub async fn wayf(&self, params: &Params) -> Outcome {
        let mut form = Form { action: self.address("/wayf"), hidden: Vec::new() };
        let mut request = Request::new(Target::Portal);
        if let Some(handle) = params.get("login") {
            request = self.pending::<Choosing>(Some(handle)).await?.request;
            form.hidden.push(("login", handle.to_owned()));
        }
        if let Some(provider) = params.get("provider") {
            let provider = self.organisms(&request).find(|organism| organism.id == provider);
            let provider = provider.ok_or_else(|| Code::BadRequest.because("no such organism"))?;
            return self.send_upstream(request, provider.partner()).await;
        }
        if let Some(school) = params.get("school") {
            request.hints.school = Some(normal_uai(school));
        } else if params.contains("q") {
            request.hints.school = None;
        }
        if let Some(population) = params.get("profil").and_then(Population::parse) {
            request.hints.population = Some(population);
        }

        let school = self.hinted_school(&request).await?;
        match (self.route_from(school.as_ref(), &request)?, school) {
            (Route::Provider(id), _) => {
                self.send_upstream(request, PartnerId::Provider(id.into())).await
            }
            (Route::ChooseGuichet, Some(school)) => Ok(Step::Show(self.profile_page(form, school))),
            _ => Ok(Step::Show(self.school_page(form, &request, params.get("q")).await?)),
        }
    }

    pub(super) async fn route(&self, request: Request) -> Outcome {
        let school = self.hinted_school(&request).await?;
        let provider = match self.route_from(school.as_ref(), &request)? {
            Route::Provider(id) => Some(id),
            Route::ChooseSchool => self.only_provider(&request).map(|provider| &*provider.id),
            Route::ChooseGuichet => None,
        };
        match provider {
            Some(id) => self.send_upstream(request, PartnerId::Provider(id.into())).await,
            None => {
                let handle = self.await_choice(request).await?;
                Ok(Step::Redirect(params::with_params(
                    &self.address("/wayf"),
                    &[("login", &handle)],
                )))
            }
        }
    }

    async fn hinted_school(&self, request: &Request) -> Result<Option<School>, Refusal> {
        let Some(uai) = &request.hints.school else { return Ok(None) };
        Ok(self.directory().school(uai).await?)
    }

    fn route_from(&self, school: Option<&School>, request: &Request) -> Result<Route<'_>, Refusal> {
        let project = school.map(|School { project, .. }| {
            let ent = self.policies().provider(project).filter(|ent| ent.kind == ProviderKind::Ent);
            let academy = self.policies().academy(project).map(Project::Academy);
            ent.map(|ent| Project::Ent(&ent.id)).or(academy).ok_or_else(|| {
                Code::UnknownPartner.because(format_args!("no ENT or academy has the id {project}"))
            })
        });
        let hints = &request.hints;
        Ok(routing::route(project.transpose()?, hints.guichet.as_deref(), hints.population))
    }

    /// A choice of one is no choice. A resource always needs a school, though.
    fn only_provider(&self, request: &Request) -> Option<&IdentityProvider> {
        let mut providers = self.policies().providers();
        let only = providers.next().filter(|_| providers.next().is_none())?;
        let needs_school = matches!(request.target, Target::Resource { .. });
        (only.kind != ProviderKind::Guichet && !needs_school).then_some(only)
    }

    /// Their people are in no school, so they can open no resource.
    fn organisms(&self, request: &Request) -> impl Iterator<Item = &IdentityProvider> + use<'_> {
        let offered = !matches!(request.target, Target::Resource { .. });
        let providers = self.policies().providers();
        providers.filter(move |provider| offered && provider.kind == ProviderKind::Organism)
    }

    async fn school_page(
        &self,
        form: Form,
        request: &Request,
        query: Option<&str>,
    ) -> Result<View, Refusal> {
        let (schools, more) = match query {
            Some(query) => self.school_index().await?.search(query, MATCHES_SHOWN),
            None => (Vec::new(), false),
        };
        let providers = self
            .organisms(request)
            .map(|organism| Choice { value: organism.id.clone(), name: organism.name.clone() })
            .collect();
        let query = query.unwrap_or_default().to_owned();
        Ok(View::ChooseSchool { form, query, schools, more, providers })
    }

    fn profile_page(&self, form: Form, school: School) -> View {
        let name = |guichet: &String| self.name_of(&PartnerId::Provider(guichet.clone()));
        let academy = self.policies().academy(&school.project);
        let guichets = academy.map(|academy| (name(&academy.pupils), name(&academy.staff)));
        View::ChooseProfile { form, school, guichets }
    }

    async fn school_index(&self) -> Result<Arc<SchoolIndex>, Refusal> {
        let revision = self.directory().revision().await?;
        let mut built = self.broker.schools.0.lock().await;
        if let Some((_, index)) = built.as_ref().filter(|(built_at, _)| *built_at == revision) {
            return Ok(index.clone());
        }
        let schools = self.directory().schools().await?;
        let index = Arc::new(self.compute(|| SchoolIndex::new(schools)).await?);
        *built = Some((revision, index.clone()));
        Ok(index)
    }
}
