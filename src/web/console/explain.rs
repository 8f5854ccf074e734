//! Why a person may, or may not, open a resource.

use askama::Template;

use super::frame::{Desk, Frame, Shown, show};
use crate::{
    broker::explain::Explanation,
    model::{PersonKey, Resource},
};

/// A national catalogue would make the page heavy, and its list of no use.
const MOST_SUGGESTIONS: usize = 500;

#[derive(Template)]
#[template(path = "explain.html")]
struct Explain<'a> {
    frame: Frame<'a>,
    desk: &'a Desk<'a>,
    resources: Vec<&'a Resource>,
    problem: Option<&'static str>,
    explanation: Option<Explanation>,
}

impl Desk<'_> {
    pub async fn explain(&self) -> Shown {
        let user = self.param("user").map(str::parse::<PersonKey>).transpose();
        let explanation = match (&user, self.param("school"), self.param("resource")) {
            (Ok(Some(user)), Some(school), Some(resource)) => {
                Some(self.visit.explain(user, school, resource).await?)
            }
            _ => None,
        };
        show(&Explain {
            frame: self.frame("Explain"),
            desk: self,
            resources: self.snapshot.policies.resources().take(MOST_SUGGESTIONS).collect(),
            problem: user.err(),
            explanation,
        })
    }
}
