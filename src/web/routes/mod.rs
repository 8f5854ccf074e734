//! Which path leads to which flow of the broker, on each listener.

mod auth;
mod browser;
mod documents;
mod partners;

use std::sync::Arc;

use http::Method;
use rustls::ServerConfig;

use super::{
    Appliance,
    call::Call,
    listener::Site,
    pages::{Incident, Language, school_matches_json},
    reply::Reply,
    throttle::subscriber,
};
use crate::{
    broker::{
        Channel, Step, Visit,
        refusal::{Code, Refusal},
        view::View,
    },
    pki::Caller,
    protocol::params::Params,
};

const LANGUAGE_COOKIE: &str = "PORTIQUE_LANG";

pub struct Public(pub Arc<Appliance>);

/// Serves partners' servers alone, each known by its client certificate.
pub struct Backchannel(pub Arc<Appliance>);

/// `None` when the path is not one of a table's.
type Routed = Result<Option<Reply>, Refusal>;

/// A request on its way through the routes.
struct Exchange<'a> {
    appliance: &'a Appliance,
    call: &'a Call,
    params: Params,
    visit: Visit,
}

impl Site for Public {
    fn tls(&self) -> Option<Arc<ServerConfig>> {
        self.0.front.load().public_tls.clone()
    }

    async fn answer(&self, call: Call) -> Reply {
        let exchange = Exchange::new(&self.0, &call, Channel::Public);
        exchange.finish(exchange.route_public().await)
    }

    fn refuse(&self, call: &Call, code: Code) -> Reply {
        Exchange::new(&self.0, call, Channel::Public)
            .finish(Err(code.because("the request is past a limit")))
    }
}

impl Site for Backchannel {
    fn tls(&self) -> Option<Arc<ServerConfig>> {
        Some(self.0.front.load().backchannel_tls.clone())
    }

    async fn answer(&self, call: Call) -> Reply {
        self.0.ready.cancelled().await;
        match self.caller(&call) {
            Ok(channel) => {
                let exchange = Exchange::new(&self.0, &call, channel);
                exchange.finish(exchange.route_backchannel().await)
            }
            Err(refusal) => Exchange::new(&self.0, &call, Channel::Public)
                .finish(Err(refusal))
                .header("connection", "close"),
        }
    }
}

impl Backchannel {
    /// Asked at each request, since a connection outlives a revocation.
    fn caller(&self, call: &Call) -> Result<Channel, Refusal> {
        let (snapshot, now) = (self.0.broker.snapshot(), self.0.broker.clock.now());
        let certificate = call.peer.certificate.as_deref().unwrap_or_default();
        let caller = self.0.front.load().gate.identify(certificate, now);
        let partner = match caller.map_err(|rejection| Code::NotAuthorised.because(rejection))? {
            Caller::Partner(id) => {
                id.parse().ok().filter(|id| snapshot.policies.terms(id).is_some())
            }
            Caller::Pinned(fingerprint) => {
                snapshot.policies.partner_by_fingerprint(&fingerprint).cloned()
            }
        };
        partner
            .map(Channel::Mutual)
            .ok_or_else(|| Code::NotAuthorised.because("the certificate's partner is in no policy"))
    }
}

impl<'a> Exchange<'a> {
    fn new(appliance: &'a Appliance, call: &'a Call, channel: Channel) -> Self {
        let mut visit = appliance.broker.visit(channel, call.cookies());
        visit.client = Some(subscriber(call.client_address(&visit.settings().trusted_proxies)));
        Self { appliance, call, params: call.params(), visit }
    }

    async fn route_public(&self) -> Routed {
        self.throttle()?;
        if let Some(reply) = self.document().await? {
            return Ok(Some(reply));
        }
        if !self.appliance.ready.is_cancelled() {
            self.appliance.ready.cancelled().await;
        }
        if self.call.path == "/auth" {
            return self.forward_auth().await.map(Some);
        }
        if let Some(reply) = self.partner_call().await? {
            return Ok(Some(reply));
        }
        self.browser_call().await
    }

    async fn route_backchannel(&self) -> Routed {
        if let Some(path) = self.call.path.strip_prefix("/ressources/") {
            return self.resource_list(path).await.map(Some);
        }
        match self.document().await? {
            None => self.partner_call().await,
            reply => Ok(reply),
        }
    }

    /// A proxy asks `/auth` for all its users, from one address.
    fn throttle(&self) -> Result<(), Refusal> {
        let settings = self.visit.settings();
        let address = self.call.client_address(&settings.trusted_proxies);
        let admitted = self.call.path == "/auth"
            || self.appliance.throttle.admits(
                address,
                settings.limits.requests_per_second,
                self.visit.now,
            );
        admitted.then_some(()).ok_or_else(|| {
            Code::TooManyRequests.because(format_args!("{address} is past its rate"))
        })
    }

    fn allow(&self, methods: &[Method]) -> Result<(), Refusal> {
        let allowed = methods.contains(&self.call.method);
        allowed
            .then_some(())
            .ok_or_else(|| Code::WrongMethod.because(format_args!("this route takes {methods:?}")))
    }

    fn is_post(&self) -> bool {
        self.call.method == Method::POST
    }

    fn language(&self) -> Language {
        Language::choose(self.params.get("lang").or(self.call.cookie(LANGUAGE_COOKIE)))
    }

    fn show(&self, step: Step) -> Reply {
        match step {
            Step::Redirect(url) => Reply::redirect(&url),
            Step::Show(View::ChooseSchool { schools, more, .. })
                if self.params.get("format") == Some("json") =>
            {
                Reply::new("application/json", school_matches_json(&schools, more))
            }
            Step::Show(view) => {
                Reply::page(self.appliance.front.load().pages.view(&view, self.language()))
            }
        }
    }

    /// Auth014.
    fn error_page(&self, refusal: &Refusal) -> Reply {
        self.visit.log(refusal);
        let user_agent = self.call.header("user-agent").unwrap_or_default();
        let incident = Incident { time: self.visit.now, user_agent, request_id: &self.visit.id };
        let page = self.appliance.front.load().pages.error(refusal, &incident, self.language());
        let reply = Reply::page(page).status(refusal.code.http_status());
        match refusal.code {
            Code::TooManyRequests | Code::Unavailable => reply.header("retry-after", "1"),
            _ => reply,
        }
    }

    fn finish(&self, routed: Routed) -> Reply {
        let reply =
            routed.and_then(|reply| reply.ok_or_else(|| Code::NotFound.because("no such route")));
        let mut reply = reply
            .unwrap_or_else(|refusal| self.error_page(&refusal))
            .header("x-request-id", &self.visit.id);
        for cookie in self.visit.take_cookies() {
            reply = reply.header("set-cookie", &cookie);
        }
        if self.params.contains("lang") {
            let language = self.language().code();
            reply = reply.header(
                "set-cookie",
                &format!("{LANGUAGE_COOKIE}={language}; Path=/; HttpOnly; SameSite=Lax"),
            );
        }
        if self.visit.settings().enforces_https() {
            reply = reply.header("strict-transport-security", "max-age=31536000");
        }
        // Only the first segment: a resource list's path names a person.
        let route = self.call.path.split('/').nth(1);
        tracing::debug!(
            request_id = self.visit.id,
            route,
            status = reply.status_code(),
            "answered"
        );
        reply
    }
}
