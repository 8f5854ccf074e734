//! Lists subscriptions, and shows one.

use askama::Template;

use super::page::{ConsoleContext, Frame, PageResult, show};
use crate::{
    admin::subscriptions::{self, Details, Summary},
    import::subscriptions::fields,
    protocol::params::escape,
};

const TITLE: &str = "Subscriptions";
const LIMIT: usize = 200;

#[derive(Template)]
#[template(path = "subscriptions.html")]
struct List<'a> {
    frame: Frame<'a>,
    school: &'a str,
    resource: &'a str,
    total: usize,
    rows: Vec<Summary>,
}

#[derive(Template)]
#[template(path = "subscription.html")]
struct One<'a> {
    frame: Frame<'a>,
    fields: fields::Listed,
    details: Details,
}

/// Shows the subscription that `id` names, or else those of a school or of a resource.
pub async fn subscriptions(console: &ConsoleContext<'_>) -> PageResult {
    let (ctx, frame, zone) = (&console.ctx, console.frame(TITLE), console.calendar.zone);
    if let Some(id) = console.param("id") {
        return match subscriptions::show(ctx, id).await? {
            Some(details) => {
                show(&One { frame, fields: fields::of(&details.record, zone), details })
            }
            None => console.problem_page(404, "No subscription has this id."),
        };
    }
    let found =
        subscriptions::list(ctx, console.param("school"), console.param("resource")).await?;
    let rows = found.iter().take(LIMIT).map(|record| Summary::of(record, zone)).collect();
    let (school, resource) = (console.typed("school"), console.typed("resource"));
    show(&List { frame, school, resource, total: found.len(), rows })
}
