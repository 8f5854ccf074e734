//! Live sessions, and ending one.

use askama::Template;

use super::frame::{Desk, Frame, Shown, show};
use crate::{
    broker::{logout::operator::SessionSummary, view::Farewell},
    model::PersonKey,
    protocol::params::escape,
};

const LIMIT: usize = 100;

#[derive(Template)]
#[template(path = "sessions.html")]
struct Sessions<'a> {
    frame: Frame<'a>,
    user: &'a str,
    problem: Option<&'static str>,
    ended: Option<Farewell>,
    sessions: Vec<SessionSummary>,
}

impl Desk<'_> {
    pub async fn sessions(&self, ended: Option<Farewell>) -> Shown {
        let user = self.param("user").map(str::parse::<PersonKey>).transpose();
        let mut sessions = match &user {
            Ok(user) => self.visit.list_sessions(user.as_ref(), LIMIT).await?,
            Err(_) => Vec::new(),
        };
        sessions.reverse();
        let frame = self.frame("Sessions");
        show(&Sessions { frame, user: self.typed("user"), problem: user.err(), ended, sessions })
    }

    pub async fn end_session(&self) -> Shown {
        match self.visit.end_session(self.typed("id")).await? {
            Some(farewell) => {
                tracing::info!(request_id = self.visit.id, "console: session ended");
                self.sessions(Some(farewell)).await
            }
            None => self.problem_page(404, "This session has already ended."),
        }
    }
}
