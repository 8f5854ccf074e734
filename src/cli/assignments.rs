//! `portique assignments`: lists and changes who holds a subscription's licences in one school.

use anyhow::Result;
use clap::{Args, Subcommand};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::command_output::{CommandOutput, lines};
use crate::{admin::assignments::Scope, broker::context::RequestContext};

/// The subcommands of `portique assignments`.
#[derive(Subcommand, Serialize, Deserialize)]
pub enum Assignments {
    /// List the people who hold a licence
    List(ScopeArgs),
    /// Give a licence to all these people, or to none if some licences are missing
    Add(ChangeArgs),
    /// Take these people's licences back
    Remove(ChangeArgs),
}

#[derive(Args, Serialize, Deserialize)]
pub struct ScopeArgs {
    #[arg(long, value_name = "ID")]
    subscription: String,
    #[arg(long, value_name = "UAI")]
    school: String,
}

#[derive(Args, Serialize, Deserialize)]
pub struct ChangeArgs {
    #[command(flatten)]
    scope: ScopeArgs,
    /// A person's identifier in the export; may be repeated
    #[arg(long = "person", value_name = "ID", required = true)]
    people: Vec<String>,
}

impl Assignments {
    pub async fn execute(self, ctx: &RequestContext) -> Result<CommandOutput> {
        let scope = |args: ScopeArgs| Scope::new(args.subscription, &args.school);
        Ok(match self {
            Self::List(args) => {
                let ids =
                    Vec::from_iter(scope(args).holders(ctx).await?.into_iter().map(|it| it.id));
                CommandOutput::done(lines(&ids, "Nobody holds a licence."), json!(ids))
            }
            Self::Add(change) => {
                let added = scope(change.scope).assign(ctx, &change.people).await?;
                CommandOutput::done(
                    format!("Licences assigned: {added}."),
                    json!({ "added": added }),
                )
            }
            Self::Remove(change) => {
                let removed = scope(change.scope).take_back(ctx, &change.people).await?;
                let text = format!("Licences taken back: {removed}.");
                CommandOutput::done(text, json!({ "removed": removed }))
            }
        })
    }
}
