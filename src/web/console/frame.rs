//! What every page of the console is made with.

use std::sync::Arc;

use askama::Template;

use super::{door::Shut, words::Calendar};
use crate::{
    broker::{Broker, Snapshot, Visit},
    protocol::params::Params,
    web::{call::Call, reply::Reply},
};

const POLICY: &str = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; \
    base-uri 'none'; frame-ancestors 'none'";
const TABS: [(&str, &str); 5] = [
    ("/", "Overview"),
    ("/partners", "Partners"),
    ("/trace", "Trace"),
    ("/explain", "Explain"),
    ("/sessions", "Sessions"),
];

pub type Shown = anyhow::Result<Reply>;

/// One request to the console. Each page is a method of it.
pub struct Desk<'a> {
    pub broker: &'a Broker,
    pub snapshot: Arc<Snapshot>,
    pub visit: Visit,
    pub params: Params,
    pub calendar: Calendar,
}

/// What `frame.html` needs.
pub struct Frame<'a> {
    pub title: &'static str,
    pub name: &'a str,
    /// None before signing in.
    pub tabs: &'static [(&'static str, &'static str)],
    pub calendar: Calendar,
}

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignIn<'a> {
    frame: Frame<'a>,
    next: &'a str,
    problem: Option<Shut>,
}

#[derive(Template)]
#[template(path = "problem.html")]
struct Problem<'a> {
    frame: Frame<'a>,
    problem: &'a str,
}

impl<'a> Desk<'a> {
    pub fn new(broker: &'a Arc<Broker>, call: &Call) -> Self {
        let (snapshot, visit) = (broker.snapshot(), broker.errand());
        let calendar = Calendar { now: visit.now, zone: snapshot.settings.time_zone };
        Self { broker, snapshot, visit, params: call.params(), calendar }
    }

    /// Without the spaces that come with a paste.
    pub fn param(&self, name: &str) -> Option<&str> {
        self.params.get(name).map(str::trim).filter(|value| !value.is_empty())
    }

    /// For a field to show what was typed in it.
    pub fn typed(&self, name: &str) -> &str {
        self.param(name).unwrap_or_default()
    }

    pub fn frame(&self, title: &'static str) -> Frame<'_> {
        Frame { title, name: &self.snapshot.settings.name, tabs: &TABS, calendar: self.calendar }
    }

    pub fn sign_in_page(&self, next: &str, shut: Shut) -> Shown {
        let frame = Frame { tabs: &[], ..self.frame("Sign in") };
        let problem = Some(shut).filter(|shut| *shut != Shut::Anonymous);
        Ok(show(&SignIn { frame, next, problem })?.status(shut.status()))
    }

    pub fn problem_page(&self, status: u16, problem: &str) -> Shown {
        Ok(show(&Problem { frame: self.frame("This did not work"), problem })?.status(status))
    }
}

pub fn show(page: &impl Template) -> Shown {
    Ok(Reply::new("text/html; charset=utf-8", page.render()?)
        .header("content-security-policy", POLICY))
}
