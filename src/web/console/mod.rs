//! The administrator's own listener, which serves the console and `/metrics`.

mod auth;
mod chart;
mod explain;
mod health;
mod metrics;
mod overview;
mod page;
mod partners;
mod routes;
mod sessions;
mod sphere;
mod subscriptions;
mod trace;
mod words;

use std::sync::Arc;

use arc_swap::ArcSwap;
use http::Method;
use rustls::ServerConfig;
use warp::{Rejection, filters::BoxedFilter};

pub use self::metrics::Timed;
use self::{
    auth::ConsoleAuth,
    page::{ConsoleContext, PageResult},
    routes::{Action, Route},
};
use super::listener::Site;
use crate::{
    broker::Broker,
    config::ConsoleSettings,
    endpoint::{HttpRequest, Reply},
};

const STYLE: &str = concat!(
    include_str!("../../../discovery/assets/style.css"),
    include_str!("assets/console.css")
);
const LOGO: &str = include_str!("../../../discovery/assets/logo.svg");

/// The state that all requests to the console share.
pub struct Console {
    broker: Arc<Broker>,
    auth: ConsoleAuth,
    /// The last TLS settings that could be made, so that a fault never turns TLS off. On loopback
    /// there are none.
    tls: Option<ArcSwap<ServerConfig>>,
}

impl Console {
    pub fn new(broker: Arc<Broker>, settings: &ConsoleSettings) -> anyhow::Result<Self> {
        let is_remote = !settings.listen.ip().to_canonical().is_loopback();
        let tls = is_remote.then(|| broker.snapshot().keys.public_tls()).transpose()?;
        Ok(Self {
            auth: ConsoleAuth::new(settings.access_secret.clone(), is_remote),
            tls: tls.map(ArcSwap::from_pointee),
            broker,
        })
    }

    async fn serve(
        &self,
        request: &HttpRequest,
        route: Option<Route>,
        console: &ConsoleContext<'_>,
    ) -> PageResult {
        if ![Method::GET, Method::HEAD, Method::POST].contains(&request.method) {
            return Ok(Reply::empty().status(405).header("allow", "GET, HEAD, POST"));
        }
        if let Err(error) = self.auth.check_origin(request) {
            return Ok(Reply::text(error.to_string()).status(error.status()));
        }
        let action = match route {
            Some(Route::Style) => return Ok(Reply::new("text/css; charset=utf-8", STYLE)),
            Some(Route::Logo) => return Ok(Reply::new("image/svg+xml", LOGO)),
            Some(Route::SignIn) => return self.sign_in(request, console),
            Some(Route::Protected(Action::Explain | Action::Subscriptions))
                if console.snapshot.settings.is_member() =>
            {
                None
            }
            Some(Route::Protected(action)) => Some(action),
            None => None,
        };
        match self.auth.admit(request, console.ctx.now) {
            Ok(()) => {}
            Err(error) if request.path == routes::METRICS => {
                let reply = Reply::text(error.to_string()).status(error.status());
                return Ok(reply.header("www-authenticate", "Bearer"));
            }
            Err(error) => {
                let here = format!("{}?{}", request.path, request.query);
                let next =
                    if request.is_post() { routes::OVERVIEW } else { here.trim_end_matches('?') };
                return console.sign_in_page(next, error);
            }
        }
        match action {
            Some(Action::Metrics) => Ok(metrics::scrape(&self.broker).await),
            Some(Action::Overview) => overview::overview(console).await,
            Some(Action::Partners) => partners::partners(console, &[]),
            Some(Action::RefreshMetadata) => partners::refresh_metadata(console).await,
            Some(Action::Trace) => trace::trace(console).await,
            Some(Action::Explain) => explain::explain(console).await,
            Some(Action::Sessions) => sessions::sessions(console, None).await,
            Some(Action::Subscriptions) => subscriptions::subscriptions(console).await,
            Some(Action::EndSession) => sessions::end_session(console).await,
            Some(Action::SignOut) => {
                Ok(see_other(routes::OVERVIEW).header("set-cookie", &self.auth.sign_out(request)))
            }
            None => console.problem_page(404, "There is no such page."),
        }
    }

    fn sign_in(&self, request: &HttpRequest, console: &ConsoleContext<'_>) -> PageResult {
        let next = console.params.get("next").filter(|next| is_our_path(next)).unwrap_or("/");
        match self.auth.sign_in(
            request,
            console.param("secret").unwrap_or_default(),
            console.ctx.now,
        ) {
            Ok(cookie) => Ok(see_other(next).header("set-cookie", &cookie)),
            Err(error) => console.sign_in_page(next, error),
        }
    }
}

impl Site for Console {
    type Route = Route;

    fn routes(&self) -> BoxedFilter<(Route,)> {
        routes::filter()
    }

    fn tls(&self) -> Option<Arc<ServerConfig>> {
        let tls = self.tls.as_ref()?;
        if let Ok(current) = self.broker.snapshot().keys.public_tls() {
            tls.store(Arc::new(current));
        }
        Some(tls.load_full())
    }

    async fn answer(&self, request: HttpRequest, route: Result<Route, Rejection>) -> Reply {
        let console = ConsoleContext::new(&self.broker, &request);
        let page = self.serve(&request, route.ok(), &console).await;
        page.or_else(|error| console.problem_page(503, &format!("{error:#}")))
            .unwrap_or_else(|error| Reply::text(error.to_string()).status(500))
    }
}

fn see_other(path: &str) -> Reply {
    Reply::redirect(path).status(303)
}

/// Whether a path stays on this site. Browsers read `//host` and `/\host` as other sites, and they
/// ignore tab characters.
fn is_our_path(path: &str) -> bool {
    path.strip_prefix('/').is_some_and(|rest| !rest.starts_with(['/', '\\']))
        && path.bytes().all(|byte| byte.is_ascii_graphic())
}
