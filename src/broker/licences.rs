//! Stores a change of a subscription or of its assignments, and traces it with its author.

use std::fmt;

use tokio::task::spawn_blocking;

use super::{
    context::{Channel, RequestContext},
    cookies::CookieJar,
    refusal::{Code, Refusal},
};
use crate::{
    import::Report,
    model::PartnerId,
    store::directory::Edit,
    trace::{Event, Kind},
};

/// Who changes a licence.
#[derive(Clone, Copy)]
pub enum Author<'a> {
    Distributor(&'a str),
    /// The administrator, with a command.
    Administrator,
    /// The administrator, with a file.
    Import,
}

/// The trace event of a change. `action` is a verb in the past, such as `created`.
pub fn event(
    ctx: &RequestContext,
    author: Author<'_>,
    action: &str,
    subscription: &str,
    resource: &str,
) -> Event {
    let detail = format!("{author} {action} the subscription {subscription}");
    let event = ctx.event(Kind::Subscription).service(resource).detail(detail);
    match author {
        Author::Distributor(id) => event.partner(&PartnerId::Distributor(id.to_owned())),
        Author::Administrator | Author::Import => event,
    }
}

/// Commits a change, then traces it. Nothing is changed while the trace is down.
pub async fn commit(ctx: &RequestContext, edit: Edit, event: Event) -> Result<(), Refusal> {
    ctx.check_trace()?;
    // In a task of its own, so that a client that hangs up cannot leave a change untraced.
    let task = RequestContext::new(&ctx.services, Channel::Public, CookieJar::default());
    let committed = tokio::spawn(async move {
        edit.commit().await?;
        task.trace_anyway(event);
        // The change is durable when it is answered, so its author must be too.
        if let Ok(Err(error)) = spawn_blocking(move || task.services.trace.flush()).await {
            tracing::error!(%error, "a change of licences is stored, and may not be traced");
        }
        Ok(())
    });
    committed.await.map_err(|error| Code::Internal.because(error))?
}

/// Traces what an import did to licences: its first subscriptions one by one, then its totals.
pub fn trace_import(ctx: &RequestContext, report: &Report) {
    let (subscriptions, assignments) = (report.subscriptions, report.assignments);
    let changes =
        [subscriptions.added, subscriptions.changed, assignments.added, assignments.removed];
    if report.dry_run || changes == [0; 4] {
        return;
    }
    for imported in &report.first_subscriptions {
        let action = if imported.is_new { "created" } else { "changed" };
        ctx.trace_anyway(event(ctx, Author::Import, action, &imported.id, &imported.resource));
    }
    let [created, changed, assigned, ended] = changes;
    ctx.trace_anyway(ctx.event(Kind::Subscription).detail(format_args!(
        "{} in all: subscriptions created {created}, changed {changed}; \
         assignments added {assigned}, ended {ended}",
        Author::Import
    )));
}

impl fmt::Display for Author<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Distributor(id) => write!(f, "the distributor {id}"),
            Self::Administrator => f.write_str("the administrator"),
            Self::Import => f.write_str("the administrator's import"),
        }
    }
}
