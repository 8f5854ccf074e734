//! What every page of the console is made with.

use std::sync::Arc;

use askama::Template;

use super::{auth::AuthError, routes, words::Calendar};
use crate::{
    broker::{Broker, adapters::FlowContext, snapshot::Snapshot},
    endpoint::{HttpRequest, Reply},
    protocol::params::Params,
};

const POLICY: &str = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; \
    base-uri 'none'; frame-ancestors 'none'";
const TABS: [(&str, &str); 6] = [
    (routes::OVERVIEW, "Overview"),
    (routes::PARTNERS, "Partners"),
    (routes::TRACE, "Trace"),
    (routes::EXPLAIN, "Explain"),
    (routes::SESSIONS, "Sessions"),
    (routes::SUBSCRIPTIONS, "Subscriptions"),
];

/// A page, or the error to show in its place.
pub type PageResult = anyhow::Result<Reply>;

/// What a page of the console knows about its request.
pub struct ConsoleContext<'a> {
    pub broker: &'a Broker,
    pub snapshot: Arc<Snapshot>,
    pub ctx: FlowContext,
    pub params: Params,
    pub calendar: Calendar,
}

/// The title and the navigation that surround every page.
pub struct Frame<'a> {
    pub title: &'static str,
    pub name: &'a str,
    /// Empty until the administrator has signed in.
    pub tabs: Vec<(&'static str, &'static str)>,
    /// A member's console leaves out what only schools need.
    pub is_member: bool,
    pub calendar: Calendar,
}

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignIn<'a> {
    frame: Frame<'a>,
    next: &'a str,
    problem: Option<AuthError>,
}

#[derive(Template)]
#[template(path = "problem.html")]
struct Problem<'a> {
    frame: Frame<'a>,
    problem: &'a str,
}

impl Frame<'_> {
    /// How a person is named in a search.
    pub fn person_pattern(&self) -> &'static str {
        if self.is_member { "PROVIDER/PERSON" } else { "PROJECT/PERSON" }
    }
}

impl<'a> ConsoleContext<'a> {
    pub fn new(broker: &'a Arc<Broker>, request: &HttpRequest) -> Self {
        let (snapshot, ctx) = (broker.snapshot(), broker.background_context());
        let calendar = Calendar { now: ctx.now, zone: snapshot.settings.time_zone };
        Self { broker, snapshot, ctx, params: request.params.clone(), calendar }
    }

    /// A parameter, without the spaces that pasting often adds.
    pub fn param(&self, name: &str) -> Option<&str> {
        self.params.get(name).map(str::trim).filter(|value| !value.is_empty())
    }

    /// What was typed in a field, to show it again.
    pub fn typed(&self, name: &str) -> &str {
        self.param(name).unwrap_or_default()
    }

    pub fn frame(&self, title: &'static str) -> Frame<'_> {
        let (name, is_member) = (&self.snapshot.settings.name, self.snapshot.settings.is_member());
        let for_schools = [routes::EXPLAIN, routes::SUBSCRIPTIONS];
        let tabs = TABS.into_iter().filter(|(path, _)| !is_member || !for_schools.contains(path));
        Frame { title, name, tabs: tabs.collect(), is_member, calendar: self.calendar }
    }

    pub fn sign_in_page(&self, next: &str, error: AuthError) -> PageResult {
        let frame = Frame { tabs: Vec::new(), ..self.frame("Sign in") };
        let problem = Some(error).filter(|error| *error != AuthError::Anonymous);
        Ok(show(&SignIn { frame, next, problem })?.status(error.status()))
    }

    pub fn problem_page(&self, status: u16, problem: &str) -> PageResult {
        Ok(show(&Problem { frame: self.frame("This did not work"), problem })?.status(status))
    }
}

pub fn show(page: &impl Template) -> PageResult {
    Ok(Reply::new("text/html; charset=utf-8", page.render()?)
        .header("content-security-policy", POLICY))
}
