//! The simulated partners. They share one listener, and each has a host name of its own.

mod application;
mod cas;
mod front;
mod oidc_client;
mod oidc_provider;
mod provider;
mod saml;
mod saml_ent;
mod saml_service;
mod service;
mod shelf;

use std::{sync::Arc, time::Duration};

use anyhow::{Context, Result, ensure};
use http::Method;
use parking_lot::Mutex;
use reqwest::RequestBuilder;

use self::shelf::Shelf;
use super::{
    cast::{PARTNERS, Partner, Person, Role},
    map::Map,
    page::{self, Action, Content, Frame, PartnerPage},
};
use crate::{
    metadata::Http,
    model::{Attributes, Clock, Time},
    pki::{KeyPair, random},
    protocol::params::Params,
    web::{
        Appliance,
        call::Call,
        listener::Site,
        pages::{Language, Pages},
        reply::Reply,
    },
};

const SESSION_COOKIE: &str = "DEMO_SESSION";
/// Of assertions and tokens, sent or received.
const LIFETIME: Duration = Duration::from_secs(300);
const SKEW: Duration = Duration::from_secs(60);

pub struct Stage {
    map: Map,
    dir: String,
    key: KeyPair,
    clock: Clock,
    http: Http,
    tls: Option<Arc<rustls::ServerConfig>>,
    pages: Pages,
    /// One choice for the whole demo, since no cookie reaches all its sites.
    language: Mutex<Language>,
    /// By cookie.
    visitors: Shelf<Visitor>,
    /// Sign-ons that wait at a provider for a person to be picked.
    asked: Shelf<provider::Asked>,
    codes: Shelf<oidc_provider::Grant>,
    /// The ids of SAML requests sent and not yet answered, and of assertions received.
    requests: Shelf<()>,
    assertions: Shelf<()>,
}

/// A session at one partner.
#[derive(Clone, Default)]
struct Visitor {
    /// What a logout notice names it by: a ticket, a `sid` or a NameID.
    handle: String,
    /// At a provider.
    person: Option<&'static Person>,
    received: Attributes,
    saml: Option<saml::Link>,
}

/// One request to one partner.
struct Scene<'a> {
    stage: &'a Stage,
    map: Map,
    frame: Frame,
    partner: &'static Partner,
    call: &'a Call,
    params: Params,
    now: Time,
}

impl Stage {
    pub fn new(map: Map, key: KeyPair, appliance: &Appliance) -> Result<Self> {
        let snapshot = appliance.broker.snapshot();
        let settings = &snapshot.settings;
        Ok(Self {
            map,
            dir: settings.dir.display().to_string(),
            key,
            clock: appliance.broker.clock.clone(),
            http: snapshot.http.clone(),
            tls: map.tls.then(|| snapshot.keys.public_tls()).transpose()?.map(Arc::new),
            pages: Pages::load(&settings.dir, &settings.name, settings.time_zone)?,
            language: Mutex::default(),
            visitors: Shelf::default(),
            asked: Shelf::default(),
            codes: Shelf::default(),
            requests: Shelf::default(),
            assertions: Shelf::default(),
        })
    }

    async fn route(&self, call: &Call) -> Result<Reply> {
        let params = call.params();
        if let Some(code) = params.get("lang") {
            *self.language.lock() = Language::choose(Some(code));
        }
        let frame = Frame { map: self.map, language: *self.language.lock() };
        let name = call.header("host").and_then(|host| Some(host.split_once(".localhost")?.0));
        match (call.path.as_str(), PARTNERS.iter().find(|partner| Some(partner.id) == name)) {
            ("/style.css", _) => Ok(Reply::new("text/css; charset=utf-8", page::STYLE)),
            ("/logo.svg", _) => Ok(Reply::new("image/svg+xml", page::LOGO)),
            ("/afresh", _) => front::afresh(&self.map, name, &params),
            ("/", None) => front::page(frame, &self.dir),
            (_, None) => Ok(not_found()),
            (_, Some(partner)) => {
                let (map, now) = (self.map, self.clock.now());
                let scene = Scene { stage: self, map, frame, partner, call, params, now };
                scene.play().await.or_else(|error| scene.refusal(&error))
            }
        }
    }
}

impl Site for Stage {
    fn tls(&self) -> Option<Arc<rustls::ServerConfig>> {
        self.tls.clone()
    }

    async fn answer(&self, call: Call) -> Reply {
        self.route(&call)
            .await
            .unwrap_or_else(|error| Reply::text(format!("{error:#}\n")).status(400))
    }
}

impl Scene<'_> {
    async fn play(&self) -> Result<Reply> {
        match self.partner.role {
            Role::SamlEnt => self.saml_ent().await,
            Role::OidcEnt | Role::Guichet | Role::TownDirectory => self.oidc_provider().await,
            Role::CasPublisher => self.cas_publisher().await,
            Role::SamlPublisher | Role::Member => self.saml_service().await,
            Role::OidcPublisher | Role::NativeApp => self.oidc_client().await,
            Role::TechnicalResource => self.technical_resource().await,
            Role::Application => self.application().await,
        }
    }

    fn path(&self) -> &str {
        &self.call.path
    }

    fn url(&self, path: &str) -> String {
        self.map.partner(self.partner.id, path)
    }

    fn param(&self, name: &str) -> Result<&str> {
        self.params.get(name).with_context(|| format!("no {name}"))
    }

    fn visitor(&self) -> Option<Visitor> {
        self.stage.visitors.get(self.partner, self.call.cookie(SESSION_COOKIE)?)
    }

    /// Opens a session, whose cookie `reply` carries.
    fn admit(&self, visitor: Visitor, reply: Reply) -> Reply {
        let id = random::token();
        self.stage.visitors.put(self.partner, &id, visitor);
        self.set_cookie(reply, SESSION_COOKIE, &id)
    }

    fn end_sessions(&self, handle: &str) {
        self.stage.visitors.remove(self.partner, |visitor| visitor.handle == handle);
    }

    fn end_own_session(&self) -> Option<Visitor> {
        self.visitor().inspect(|visitor| self.end_sessions(&visitor.handle))
    }

    fn set_cookie(&self, reply: Reply, name: &str, value: &str) -> Reply {
        let secure = if self.map.tls { "; Secure" } else { "" };
        reply.header(
            "set-cookie",
            &format!("{name}={value}; Path=/; HttpOnly; SameSite=Lax{secure}"),
        )
    }

    fn request(&self, method: Method, url: &str) -> Result<RequestBuilder> {
        Ok(self.stage.http.request(method, &url.parse()?))
    }

    async fn get(&self, url: &str) -> Result<Vec<u8>> {
        self.send(self.request(Method::GET, url)?).await
    }

    async fn send(&self, request: RequestBuilder) -> Result<Vec<u8>> {
        let answer = self.stage.http.send(request).await?;
        let (status, body) = (answer.status, String::from_utf8_lossy(&answer.body));
        ensure!(status.is_success(), "Portique answered {status}: {body:.200}");
        Ok(answer.body)
    }

    fn show(&self, content: &Content) -> Result<Reply> {
        let page = PartnerPage { frame: self.frame, partner: self.partner, content };
        page::show(&page, content.pixel.as_deref())
    }

    fn refusal(&self, error: &anyhow::Error) -> Result<Reply> {
        let content = Content {
            state: "refused",
            title: self.frame.say("Cela n’a pas abouti", "That did not go through").into(),
            lead: self
                .frame
                .say("Voici ce que ce site a constaté.", "This is what the site found."),
            warning: Some(format!("{error:#}")),
            buttons: vec![Action::link(self.frame.say("Revenir", "Go back"), "/")],
            ..Content::default()
        };
        Ok(self.show(&content)?.status(400))
    }
}

fn home() -> Reply {
    Reply::redirect("/")
}

fn not_found() -> Reply {
    Reply::text("not found\n").status(404)
}
