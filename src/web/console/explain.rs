//! Why a person may, or may not, open a resource.

use askama::Template;

use super::page::{ConsoleContext, Frame, PageResult, show};
use crate::{
    admin::explain::{self, Explanation},
    model::{PersonKey, Resource},
};

/// A national catalogue would make the page heavy, and its list of no use.
const MOST_SUGGESTIONS: usize = 500;

#[derive(Template)]
#[template(path = "explain.html")]
struct Explain<'a> {
    frame: Frame<'a>,
    console: &'a ConsoleContext<'a>,
    resources: Vec<&'a Resource>,
    problem: Option<&'static str>,
    explanation: Option<Explanation>,
}

pub async fn explain(console: &ConsoleContext<'_>) -> PageResult {
    let user = console.param("user").map(str::parse::<PersonKey>).transpose();
    let explanation = match (&user, console.param("school"), console.param("resource")) {
        (Ok(Some(user)), Some(school), Some(resource)) => {
            Some(explain::explain(&console.ctx, user, school, resource).await?)
        }
        _ => None,
    };
    show(&Explain {
        frame: console.frame("Explain"),
        console,
        resources: console.snapshot.policies.resources().take(MOST_SUGGESTIONS).collect(),
        problem: user.err(),
        explanation,
    })
}
