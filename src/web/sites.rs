//! Serves the public listener and the back channel: it makes each request's context, runs its
//! route, and renders the answer.

use std::sync::Arc;

use http::Method;
use rustls::ServerConfig;
use warp::{Rejection, filters::BoxedFilter};

use super::{
    appliance::Appliance,
    listener::Site,
    pages::ASSETS,
    pages::{Incident, Language, school_matches_json},
    routes::{self, Route},
};
use crate::{
    broker::{
        adapters::FlowContext,
        context::Channel,
        cookies::CookieJar,
        observer::{Fact, Served},
        operator_choice,
        refusal::{Code, Refusal},
        view::{Step, View},
        way_on,
    },
    downstream::forward_auth,
    endpoint::{GET_HEAD_OR_POST, HttpRequest, Reply, Response, WrongMethod, allow_header},
    model::PartnerId,
    pki::Caller,
    saml_common::saml_paths,
};

const LANGUAGE_COOKIE: &str = "PORTIQUE_LANG";
/// An asset's address changes with its content, so browsers may keep it for a year.
const ASSET_SECONDS: u32 = 365 * 24 * 3600;

/// The listener for browsers, and for partners' servers that have no client certificate.
pub struct Public(pub Arc<Appliance>);

/// The listener for partners' servers, each known by its client certificate.
pub struct Backchannel(pub Arc<Appliance>);

/// One request, on its way to a reply.
struct Exchange<'a> {
    appliance: &'a Appliance,
    request: &'a HttpRequest,
    ctx: FlowContext,
}

impl Site for Public {
    type Route = Route;

    fn tls(&self) -> Option<Arc<ServerConfig>> {
        self.0.listener_config.load().public_tls.clone()
    }

    fn routes(&self) -> BoxedFilter<(Route,)> {
        routes::public()
    }

    async fn answer(&self, request: HttpRequest, route: Result<Route, Rejection>) -> Reply {
        let exchange = Exchange::new(&self.0, &request, Channel::Public);
        let serve = async {
            exchange.check_rate()?;
            // Pages take no other method, so another one is wrong whatever the path.
            let is_for_a_page = GET_HEAD_OR_POST.contains(&request.method);
            match route {
                Ok(route) => exchange.serve(route).await,
                Err(rejection) => {
                    exchange.unrouted(&rejection, (!is_for_a_page).then_some(GET_HEAD_OR_POST))
                }
            }
        };
        exchange.finish(serve.await)
    }

    fn refuse(&self, request: &HttpRequest, code: Code) -> Reply {
        Exchange::new(&self.0, request, Channel::Public)
            .finish(Err(code.because("the request is past a limit")))
    }
}

impl Site for Backchannel {
    type Route = Route;

    fn tls(&self) -> Option<Arc<ServerConfig>> {
        Some(self.0.listener_config.load().backchannel_tls.clone())
    }

    fn routes(&self) -> BoxedFilter<(Route,)> {
        routes::back_channel()
    }

    async fn answer(&self, request: HttpRequest, route: Result<Route, Rejection>) -> Reply {
        match self.caller(&request) {
            Ok(partner) => {
                let exchange = Exchange::new(&self.0, &request, Channel::Mutual(partner));
                exchange.finish(match route {
                    Ok(route) => exchange.serve(route).await,
                    Err(rejection) => exchange.unrouted(&rejection, None),
                })
            }
            Err(refusal) => Exchange::new(&self.0, &request, Channel::Public)
                .finish(Err(refusal))
                .header("connection", "close"),
        }
    }

    fn handshake_failed(&self, error: &std::io::Error) {
        if let Some(observer) = self.0.broker.observer.get() {
            observer.start(self.0.broker.clock.now()).note(Fact::HandshakeFailed(error));
        }
    }
}

impl Backchannel {
    /// Identifies the caller at each request, because a connection can outlive a revocation.
    fn caller(&self, request: &HttpRequest) -> Result<PartnerId, Refusal> {
        let (snapshot, now) = (self.0.broker.snapshot(), self.0.broker.clock.now());
        let certificate = request.peer.certificate.as_deref().unwrap_or_default();
        let caller = self.0.listener_config.load().gate.identify(certificate, now);
        let partner = match caller.map_err(|rejection| Code::NotAuthorised.because(rejection))? {
            Caller::Partner(id) => {
                id.parse().ok().filter(|id| snapshot.policies.terms(id).is_some())
            }
            Caller::Pinned(fingerprint) => {
                // A member may have one certificate for both roles. Only its authentication
                // operator has anything to say to our service provider.
                let asserts = |partner: &PartnerId| {
                    snapshot
                        .policies
                        .operator(partner.name())
                        .is_some_and(|it| it.is_authentication)
                };
                let to_our_sp = request.path == saml_paths::SP_SLO_SOAP;
                let holders = snapshot.policies.partners_by_fingerprint(&fingerprint);
                holders.iter().find(|it| asserts(it) == to_our_sp).or(holders.first()).cloned()
            }
        };
        partner
            .ok_or_else(|| Code::NotAuthorised.because("the certificate's partner is in no policy"))
    }
}

impl<'a> Exchange<'a> {
    fn new(appliance: &'a Appliance, request: &'a HttpRequest, channel: Channel) -> Self {
        let mut ctx = appliance.broker.context(channel, CookieJar::new(request.cookies()));
        ctx.client = Some(request.client_address(&ctx.settings().trusted_proxies).into());
        Self { appliance, request, ctx }
    }

    /// Limits the requests that one client makes in a second.
    fn check_rate(&self) -> Result<(), Refusal> {
        let settings = self.ctx.settings();
        let (address, limit) = (
            self.request.client_address(&settings.trusted_proxies),
            settings.limits.requests_per_second,
        );
        // A proxy asks `/auth` for all its users from one address. Loopback is the administrator's
        // own tools, or a proxy that is not trusted to name its clients.
        let is_exempt =
            limit == 0 || address.is_loopback() || self.request.path == forward_auth::AUTH;
        if is_exempt || self.appliance.request_rate.admits(address.into(), limit, self.ctx.now) {
            return Ok(());
        }
        Err(Code::TooManyRequests.because(format_args!("{address} is past its rate")))
    }

    async fn serve(&self, route: Route) -> Result<Reply, Refusal> {
        match route {
            Route::Flow(handler) => {
                if !self.appliance.ready.is_cancelled() {
                    self.appliance.ready.cancelled().await;
                }
                Ok(self.render(handler(&self.ctx, self.request).await?))
            }
            // These are public and the same for everyone, so a script on any site may read them.
            Route::Document(handler) => {
                let reply = if self.request.method == Method::OPTIONS {
                    let preflight = Reply::empty().status(204);
                    preflight.header("access-control-allow-headers", "*, authorization")
                } else {
                    self.render(handler(&self.ctx, self.request).await?)
                };
                Ok(reply.header("access-control-allow-origin", "*"))
            }
            Route::Liveness => Ok(Reply::text("ok\n")),
            Route::Readiness => Ok(Box::pin(self.readiness()).await),
            Route::Asset => {
                let asset = self
                    .appliance
                    .listener_config
                    .load()
                    .pages
                    .asset(self.request.path_below(ASSETS));
                let (content_type, content) = asset.ok_or_else(not_found)?;
                Ok(Reply::new(content_type, content).cacheable(ASSET_SECONDS))
            }
            Route::Favicon => Ok(Reply::empty().status(204).cacheable(ASSET_SECONDS)),
        }
    }

    /// Answers a request that no route takes. `methods` are those to ask for when the path is
    /// unknown, if that too is to be answered as a wrong method.
    fn unrouted(
        &self,
        rejection: &Rejection,
        methods: Option<&'static [Method]>,
    ) -> Result<Reply, Refusal> {
        let methods = rejection.find::<WrongMethod>().map(|wrong| wrong.0).or(methods);
        let allowed = allow_header(methods.ok_or_else(not_found)?);
        let refusal = Code::WrongMethod.because(format_args!("this route takes {allowed}"));
        Ok(self.error_page(&refusal).header("allow", &allowed))
    }

    async fn readiness(&self) -> Reply {
        if !self.appliance.ready.is_cancelled() {
            return Reply::text("starting\n").status(503);
        }
        match self.appliance.broker.check_health().await {
            Ok(()) => Reply::text("ready\n"),
            Err(error) => {
                self.ctx.log(&Code::Unavailable.because(error));
                Reply::text("unavailable\n").status(503)
            }
        }
    }

    fn render(&self, response: Response) -> Reply {
        match response {
            Response::Http(reply) => reply,
            Response::Browser(Step::Redirect(url)) => Reply::redirect(&url),
            // The script of the school search asks for the matches alone.
            Response::Browser(Step::Show(View::ChooseSchool { schools, more, .. }))
                if self.request.params.get("format") == Some("json") =>
            {
                Reply::new("application/json", school_matches_json(&schools, more))
            }
            Response::Browser(Step::Show(view)) => {
                self.appliance.listener_config.load().pages.view(&view, self.language()).into()
            }
        }
    }

    /// Logs a refusal, and shows it to the user (GAR Auth014).
    fn error_page(&self, refusal: &Refusal) -> Reply {
        self.ctx.log(refusal);
        let user_agent = self.request.header("user-agent").unwrap_or_default();
        let incident = Incident { time: self.ctx.now, user_agent, request_id: &self.ctx.id };
        let page =
            self.appliance.listener_config.load().pages.error(refusal, &incident, self.language());
        let reply = Reply::from(page).status(refusal.code.http_status());
        match refusal.code {
            Code::TooManyRequests | Code::Unavailable => reply.header("retry-after", "1"),
            _ => reply,
        }
    }

    fn language(&self) -> Language {
        // Of twin cookies, browsers send the one that was set last at the end.
        let remembered = self.request.cookie_values(LANGUAGE_COOKIE).last();
        Language::choose(self.request.params.get("lang").or(remembered))
    }

    /// Adds the cookies and the headers that every answer has.
    fn finish(&self, served: Result<Reply, Refusal>) -> Reply {
        let mut reply = served
            .map_err(|refusal| operator_choice::offer(&self.ctx, way_on::offer(&self.ctx, refusal)))
            .unwrap_or_else(|refusal| self.error_page(&refusal))
            .header("x-request-id", &self.ctx.id);
        for cookie in self.ctx.cookies.take_headers() {
            reply = reply.header("set-cookie", &cookie);
        }
        if self.request.params.contains("lang") {
            let language = self.language().code();
            reply = reply.header(
                "set-cookie",
                &format!("{LANGUAGE_COOKIE}={language}; Path=/; HttpOnly; SameSite=Lax"),
            );
        }
        if self.ctx.settings().enforces_https() {
            reply = reply.header("strict-transport-security", "max-age=31536000");
        }
        // Log only the first segment, because the path of a resource list names a person.
        let route = self.request.path.split('/').nth(1);
        tracing::debug!(request_id = self.ctx.id, route, status = reply.status_code(), "answered");
        self.observe(&reply);
        reply
    }

    fn observe(&self, reply: &Reply) {
        let HttpRequest { method, path, query, headers, body, peer, .. } = self.request;
        self.ctx.observe(Fact::Served(Served {
            request_id: &self.ctx.id,
            method,
            path,
            query,
            headers,
            body,
            certificate: peer.certificate.as_deref(),
            caller: if let Channel::Mutual(caller) = &self.ctx.channel {
                Some(caller)
            } else {
                None
            },
            reply: reply.as_response(),
        }));
    }
}

fn not_found() -> Refusal {
    Code::NotFound.because("no such route")
}
