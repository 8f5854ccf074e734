//! The simulated partners. They share one listener, and each has its own host name.

mod application;
mod bench_routes;
mod cas;
mod front_page;
mod oidc_client;
mod oidc_provider;
mod oidc_tokens;
mod provider;
mod request;
mod saml;
mod saml_assertion;
mod saml_ent;
mod saml_service;
mod service;
mod state;
mod store;

use std::sync::Arc;

use anyhow::Result;
use chrono_tz::Tz;
use parking_lot::Mutex;
use warp::{Filter, Rejection, filters::BoxedFilter};

use self::{
    request::{PartnerRequest, not_found},
    state::State,
    store::PartnerStore,
};
use super::{
    bench::Bench,
    catalog::{EXAMS, PARTNERS, Role, TOWN},
    page::{self, Layout},
    urls::Urls,
};
use crate::{
    broker::Broker,
    endpoint::{HttpRequest, Reply},
    pki::KeyPair,
    web::{
        Appliance,
        listener::Site,
        pages::{Language, Pages},
    },
};

/// The web site that serves the front page and every simulated partner.
pub struct SimulatedPartners {
    urls: Urls,
    dir: String,
    tls: Option<Arc<rustls::ServerConfig>>,
    /// The language is one choice for the whole demo, because no cookie reaches all its sites.
    language: Mutex<Language>,
    time_zone: Tz,
    bench: Bench,
    portique: Arc<Broker>,
    town: Arc<Broker>,
    state: State,
}

impl SimulatedPartners {
    /// Prepares the partners, which use the main appliance's clock, HTTP client and TLS
    /// certificate.
    pub fn new(
        urls: Urls,
        key: KeyPair,
        appliance: &Appliance,
        town: &Appliance,
        bench: Bench,
    ) -> Result<Self> {
        let snapshot = appliance.broker.snapshot();
        let settings = &snapshot.settings;
        Ok(Self {
            urls,
            dir: settings.dir.display().to_string(),
            tls: urls.tls.then(|| snapshot.keys.public_tls()).transpose()?.map(Arc::new),
            language: Mutex::default(),
            time_zone: settings.time_zone,
            bench,
            portique: appliance.broker.clone(),
            town: town.broker.clone(),
            state: State {
                key,
                clock: appliance.broker.clock.clone(),
                http: snapshot.http.clone(),
                pages: Pages::load(
                    &settings.dir,
                    &settings.name,
                    settings.profile,
                    settings.time_zone,
                )?,
                sessions: PartnerStore::default(),
                pending_logins: PartnerStore::default(),
                codes: PartnerStore::default(),
                requests: PartnerStore::default(),
                assertions: PartnerStore::default(),
            },
        })
    }

    async fn route(&self, call: &HttpRequest) -> Result<Reply> {
        let params = call.params.clone();
        if let Some(code) = params.get("lang") {
            *self.language.lock() = Language::choose(Some(code));
        }
        let (urls, now, language) = (self.urls, self.state.clock.now(), *self.language.lock());
        let layout = Layout { urls, language, time_zone: self.time_zone };
        let name = call.header("host").and_then(|host| Some(host.split_once(".localhost")?.0));
        let in_exams = path_in_exams(&call.path).filter(|_| name.is_none());
        let (name, path) = in_exams.map_or((name, call.path.as_str()), |path| (Some(EXAMS), path));
        match (path, PARTNERS.iter().find(|partner| Some(partner.id) == name)) {
            ("/style.css", _) => Ok(Reply::new("text/css; charset=utf-8", page::STYLE)),
            ("/logo.svg", _) => Ok(Reply::new("image/svg+xml", page::LOGO)),
            ("/afresh", _) => front_page::clear_cookies(&self.urls, name, &params),
            ("/end-session", None) => front_page::end_session(&urls, &self.portique, call).await,
            ("/end-session", _) if name == Some(TOWN) => {
                front_page::end_session(&urls, &self.town, call).await
            }
            ("/", None) => front_page::page(layout, &self.dir, now, &self.bench),
            (_, None) if !bench_routes::is_local(call) => Ok(not_found()),
            ("/exchanges", None) => bench_routes::exchanges(layout, &self.bench),
            (_, None) => bench_routes::download(&self.dir, path),
            (_, Some(partner)) => {
                let cx = PartnerRequest {
                    state: &self.state,
                    urls,
                    layout,
                    partner,
                    call,
                    path,
                    params,
                    now,
                };
                handle(&cx).await.or_else(|error| cx.error_page(&error))
            }
        }
    }
}

impl Site for SimulatedPartners {
    type Route = ();

    fn tls(&self) -> Option<Arc<rustls::ServerConfig>> {
        self.tls.clone()
    }

    /// Takes every request, because it is the host name that chooses the partner.
    fn routes(&self) -> BoxedFilter<((),)> {
        warp::any().map(|| ()).boxed()
    }

    async fn answer(&self, call: HttpRequest, _: Result<(), Rejection>) -> Reply {
        self.route(&call)
            .await
            .unwrap_or_else(|error| Reply::text(format!("{error:#}\n")).status(400))
    }
}

/// Returns the path below the address of the main appliance's application. The listener has
/// removed any final slash.
fn path_in_exams(path: &str) -> Option<&str> {
    match path.strip_prefix('/')?.strip_prefix(EXAMS)? {
        "" => Some("/"),
        below => below.starts_with('/').then_some(below),
    }
}

/// Passes a request to the module that simulates this kind of partner.
async fn handle(cx: &PartnerRequest<'_>) -> Result<Reply> {
    match cx.partner.role {
        Role::SamlEnt => saml_ent::handle(cx).await,
        Role::OidcEnt | Role::Guichet | Role::TownProvider => oidc_provider::handle(cx).await,
        Role::CasPublisher => cas::handle(cx).await,
        Role::SamlPublisher | Role::Member => saml_service::handle(cx).await,
        Role::OidcPublisher | Role::NativeApp => oidc_client::handle(cx).await,
        Role::TechnicalResource => service::technical_resource(cx).await,
        Role::Application => application::handle(cx).await,
    }
}
