//! Live sessions, and ending one.

use askama::Template;

use super::page::{ConsoleContext, Frame, PageResult, show};
use crate::{
    admin::sessions::{self, SessionSummary},
    broker::view::LogoutResult,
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
    ended: Option<LogoutResult>,
    sessions: Vec<SessionSummary>,
}

/// Lists live sessions. `ended` is the result of the logout that the administrator has just asked
/// for.
pub async fn sessions(console: &ConsoleContext<'_>, ended: Option<LogoutResult>) -> PageResult {
    let user = console.param("user").map(str::parse::<PersonKey>).transpose();
    let mut sessions = match &user {
        Ok(user) => sessions::list(&console.ctx, user.as_ref(), LIMIT).await?,
        Err(_) => Vec::new(),
    };
    sessions.reverse();
    let frame = console.frame("Sessions");
    show(&Sessions { frame, user: console.typed("user"), problem: user.err(), ended, sessions })
}

pub async fn end_session(console: &ConsoleContext<'_>) -> PageResult {
    match sessions::end(&console.ctx, console.typed("id")).await? {
        Some(result) => {
            tracing::info!(request_id = console.ctx.id, "console: session ended");
            sessions(console, Some(result)).await
        }
        None => console.problem_page(404, "This session has already ended."),
    }
}
