//! One HTTP request to a simulated partner, with its session, its pages and its HTTP client.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use http::Method;
use reqwest::RequestBuilder;

use super::state::{PartnerSession, State};
use crate::{
    demo::{
        catalog::{Partner, Role},
        page::{self, Action, Content, Layout, PartnerPage},
        urls::Urls,
    },
    endpoint::{HttpRequest, Reply},
    model::Time,
    pki::random,
    protocol::params::Params,
};

/// The name of every simulated partner's session cookie.
pub const SESSION_COOKIE: &str = "DEMO_SESSION";
/// The lifetime of assertions and tokens, both sent and received.
pub const LIFETIME: Duration = Duration::from_secs(300);
/// The clock difference that the partners tolerate.
pub const SKEW: Duration = Duration::from_secs(60);

/// What a handler knows of the request that it answers.
pub struct PartnerRequest<'a> {
    pub state: &'a State,
    pub urls: Urls,
    pub layout: Layout,
    pub partner: &'static Partner,
    pub call: &'a HttpRequest,
    /// The path below the partner's own address.
    pub path: &'a str,
    pub params: Params,
    pub now: Time,
}

impl PartnerRequest<'_> {
    pub fn path(&self) -> &str {
        self.path
    }

    /// Returns a URL of this partner.
    pub fn url(&self, path: &str) -> String {
        self.urls.partner(self.partner.id, path)
    }

    /// Returns a required parameter of the query or the form.
    pub fn param(&self, name: &str) -> Result<&str> {
        self.params.get(name).with_context(|| format!("no {name}"))
    }

    /// Returns the browser's session at this partner.
    pub fn session(&self) -> Option<PartnerSession> {
        self.state.sessions.get(self.partner, self.call.cookie(SESSION_COOKIE)?)
    }

    /// Opens a session, and sets its cookie on `reply`.
    pub fn open_session(&self, session: PartnerSession, reply: Reply) -> Reply {
        let id = random::token();
        self.state.sessions.put(self.partner, &id, session);
        self.set_cookie(reply, SESSION_COOKIE, &id)
    }

    /// Ends the sessions that a logout message names.
    pub fn end_sessions(&self, logout_key: &str) {
        self.state.sessions.remove(self.partner, |session| session.logout_key == logout_key);
    }

    /// Ends the browser's session at this partner, and returns it.
    pub fn end_own_session(&self) -> Option<PartnerSession> {
        self.session().inspect(|session| self.end_sessions(&session.logout_key))
    }

    /// Sets a cookie for this partner's host.
    pub fn set_cookie(&self, reply: Reply, name: &str, value: &str) -> Reply {
        let secure = if self.urls.tls { "; Secure" } else { "" };
        reply.header(
            "set-cookie",
            &format!("{name}={value}; Path=/; HttpOnly; SameSite=Lax{secure}"),
        )
    }

    /// Starts a request from this partner's server to an appliance.
    pub fn request(&self, method: Method, url: &str) -> Result<RequestBuilder> {
        Ok(self.state.http.request(method, &url.parse()?))
    }

    /// Fetches a URL and returns its body.
    pub async fn get(&self, url: &str) -> Result<Vec<u8>> {
        self.send(self.request(Method::GET, url)?).await
    }

    /// Sends a request and returns its body. An error status is an error.
    pub async fn send(&self, request: RequestBuilder) -> Result<Vec<u8>> {
        let answer = self.state.http.send(request).await?;
        let (status, body) = (answer.status, String::from_utf8_lossy(&answer.body));
        ensure!(status.is_success(), "Portique answered {status}: {body:.200}");
        Ok(answer.body)
    }

    /// Renders a page of this partner.
    pub fn show(&self, content: &Content) -> Result<Reply> {
        let page = PartnerPage { layout: self.layout, partner: self.partner, content };
        page::show(&page, content.pixel.as_deref())
    }

    /// Renders the page that says why the request failed.
    pub fn error_page(&self, error: &anyhow::Error) -> Result<Reply> {
        let content = Content {
            state: "refused",
            title: self.layout.translate("Cela n’a pas abouti", "That did not go through").into(),
            lead: self
                .layout
                .translate("Voici ce que ce site a constaté.", "This is what the site found."),
            warning: Some(format!("{error:#}")),
            buttons: vec![Action::link(self.layout.translate("Revenir", "Go back"), self.url("/"))],
            ..Content::default()
        };
        Ok(self.show(&content)?.status(400))
    }

    /// Returns a URL of the appliance that uses this identity provider.
    pub fn appliance(&self, path: &str) -> String {
        match self.partner.role {
            Role::TownProvider => self.urls.town(path),
            _ => self.urls.portique(path),
        }
    }
}

/// Redirects to the partner's home page.
pub fn home() -> Reply {
    Reply::redirect("/")
}

/// Answers 404.
pub fn not_found() -> Reply {
    Reply::text("not found\n").status(404)
}
