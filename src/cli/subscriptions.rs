//! `portique subscriptions`: lists, shows and removes subscriptions.

use anyhow::{Context, Result};
use chrono_tz::Tz;
use clap::Subcommand;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::command_output::{CommandOutput, lines};
use crate::{
    admin::subscriptions::{self, Details, Summary},
    broker::context::RequestContext,
    import::subscriptions::fields,
    model::SubscriptionRecord,
};

/// The subcommands of `portique subscriptions`.
#[derive(Subcommand, Serialize, Deserialize)]
pub enum Subscriptions {
    /// List subscriptions, in force or not
    List {
        #[arg(long, value_name = "UAI")]
        school: Option<String>,
        #[arg(long, value_name = "ID")]
        resource: Option<String>,
    },
    /// Show one subscription, and how many licences each school has assigned
    Show { id: String },
    /// Delete a subscription and its assignments
    Remove { id: String },
}

impl Subscriptions {
    pub async fn execute(self, ctx: &RequestContext) -> Result<CommandOutput> {
        let zone = ctx.settings().time_zone;
        let unknown = |id| format!("no subscription has the id {id:?}: see `subscriptions list`");
        Ok(match self {
            Self::List { school, resource } => {
                let found =
                    subscriptions::list(ctx, school.as_deref(), resource.as_deref()).await?;
                let text = lines(found.iter().map(|it| line(it, zone)), "No subscription.");
                let json = found.iter().map(|record| fields::as_json(fields::of(record, zone)));
                CommandOutput::done(text, json.collect())
            }
            Self::Show { id } => {
                show(&subscriptions::show(ctx, &id).await?.with_context(|| unknown(id))?, zone)
            }
            Self::Remove { id } => {
                let ended = subscriptions::remove(ctx, &id).await?;
                let ended = ended.with_context(|| unknown(id.clone()))?;
                let text = format!("Removed {id}. Assignments that ended with it: {ended}.");
                CommandOutput::done(text, json!({ "removed": id, "assignments": ended }))
            }
        })
    }
}

fn line(record: &SubscriptionRecord, zone: Tz) -> String {
    let Summary { id, resource, kind, first_day, last_day, schools } = Summary::of(record, zone);
    format!("{id}  {resource}  {kind}  {first_day} to {last_day}  {schools}")
}

fn show(Details { record, assigned }: &Details, zone: Tz) -> CommandOutput {
    let listed = fields::of(record, zone);
    let terms = listed.iter().map(|(name, values)| format!("{name:24}{}", values.join(", ")));
    let counts = assigned.iter().map(|(uai, count)| format!("{:24}{count} in {uai}", "assigned"));
    let text = lines(terms.chain(counts), "");
    let mut json = fields::as_json(listed);
    json.insert("assigned".into(), json!(assigned));
    CommandOutput::done(text, json.into())
}
