//! The administration commands that need the stores. They run inside the server if there is one.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::Subcommand;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    assignments::Assignments,
    command_output::{CommandOutput, lines},
    partner, spool,
    subscriptions::Subscriptions,
};
use crate::{
    admin::{
        explain::explain,
        sessions::{self, SessionSummary},
    },
    broker::{adapters::FlowContext, licences},
    import::{self, Progress},
    model::{PartnerId, PersonKey},
    web::Appliance,
};

/// A command that needs the stores. Its JSON form is what the control socket carries.
#[derive(Subcommand, Serialize, Deserialize)]
pub enum AdminCommand {
    /// Import ENT exports, subscriptions, assignments and national tables: all of them, or nothing
    Import {
        /// Files, folders or archives, in any order
        #[arg(required = true, value_name = "PATH", value_parser = absolute)]
        paths: Vec<PathBuf>,
        /// Show the difference and store nothing
        #[arg(long)]
        dry_run: bool,
        /// Accept what looks like an accident, such as an export that deletes much of its project
        #[arg(long)]
        force: bool,
    },
    /// Show the decision for an access, rule by rule, and the attributes it would release
    Explain {
        #[arg(long, value_name = "PROJECT/PERSON")]
        user: PersonKey,
        #[arg(long, value_name = "UAI")]
        school: String,
        #[arg(long, value_name = "ID")]
        resource: String,
    },
    /// Partners' cached metadata
    #[command(subcommand)]
    Metadata(Metadata),
    /// Live sessions
    #[command(subcommand)]
    Sessions(Sessions),
    /// Schools' subscriptions to resources
    #[command(subcommand)]
    Subscriptions(Subscriptions),
    /// Who holds the licences of an individual subscription
    #[command(subcommand)]
    Assignments(Assignments),
    /// Make a running server read its policies and certificates again, and report any fault
    Reload,
    /// Dumps the directory into a spool file, for `backup`.
    #[command(skip)]
    Dump { spool: String },
    /// Ends these partners' sessions, for `partner remove`.
    #[command(skip)]
    Withdraw { partners: Vec<PartnerId> },
}

/// The subcommands of `portique metadata`.
#[derive(Subcommand, Serialize, Deserialize)]
pub enum Metadata {
    /// Fetch metadata now
    Refresh {
        /// Its id or entity id, alone or as KIND:ID [default: every partner]
        partner: Option<String>,
    },
}

/// The subcommands of `portique sessions`.
#[derive(Subcommand, Serialize, Deserialize)]
pub enum Sessions {
    /// List live sessions
    List {
        #[arg(long, value_name = "PROJECT/PERSON")]
        user: Option<PersonKey>,
        /// The most sessions to show
        #[arg(long, default_value_t = 1000)]
        limit: usize,
    },
    /// End sessions, and tell their participants
    End {
        /// The session's id, as `sessions list` shows it
        #[arg(required_unless_present = "user", conflicts_with = "user")]
        id: Option<String>,
        /// End all of this person's sessions
        #[arg(long, value_name = "PROJECT/PERSON")]
        user: Option<PersonKey>,
    },
}

impl AdminCommand {
    /// Runs the command when no server is running, on an appliance opened only for this command.
    pub async fn execute_without_server(
        self,
        appliance: &Appliance,
        progress: impl Fn(Progress) + Send + 'static,
    ) -> Result<CommandOutput> {
        match &self {
            // Opening the appliance has already read everything that a reload would read.
            Self::Reload => {
                let text = "No server is running here. The policies and certificates do load.";
                return Ok(CommandOutput::done(text, json!({ "reloaded": false })));
            }
            // The participants' logout endpoints are in their metadata, so load it first.
            Self::Sessions(Sessions::End { .. }) | Self::Withdraw { .. } => {
                appliance.broker.load_metadata().await
            }
            _ => {}
        }
        self.execute(appliance, progress).await
    }

    /// Runs the command on an open appliance. An import reports its progress to `progress`.
    pub async fn execute(
        self,
        appliance: &Appliance,
        progress: impl Fn(Progress) + Send + 'static,
    ) -> Result<CommandOutput> {
        let ctx = appliance.broker.background_context();
        match self {
            Self::Import { paths, dry_run, force } => {
                let snapshot = appliance.broker.snapshot();
                let options = import::Options {
                    dry_run,
                    force,
                    time_zone: snapshot.settings.time_zone,
                    now: Some(ctx.now),
                    shared_guichets: snapshot.policies.shared_guichets(),
                };
                if !dry_run {
                    ctx.check_trace().context("nothing was imported")?;
                }
                let directory = appliance.broker.directory.clone();
                let report = import::run(paths, options, directory, progress).await?;
                licences::trace_import(&ctx, &report);
                CommandOutput::of(&report, true)
            }
            Self::Explain { user, school, resource } => {
                let explanation = explain(&ctx, &user, &school, &resource).await?;
                CommandOutput::of(&explanation, explanation.allowed)
            }
            Self::Metadata(Metadata::Refresh { partner }) => refresh(appliance, partner).await,
            Self::Sessions(Sessions::List { user, limit }) => {
                list_sessions(&ctx, user, limit).await
            }
            Self::Sessions(Sessions::End { id, user }) => end_sessions(&ctx, id, user).await,
            Self::Subscriptions(command) => command.execute(&ctx).await,
            Self::Assignments(command) => command.execute(&ctx).await,
            Self::Withdraw { partners } => {
                CommandOutput::of(&sessions::withdraw(&ctx, &partners).await?, true)
            }
            Self::Dump { spool } => {
                spool::fill(&appliance.broker, &spool).await?;
                CommandOutput::of(&"Dumped.", true)
            }
            Self::Reload => {
                let reloaded = appliance.reload().await;
                reloaded.context("the old policies and certificates stay in force")?;
                Ok(CommandOutput::done("Reloaded.", json!({ "reloaded": true })))
            }
        }
    }
}

async fn refresh(appliance: &Appliance, name: Option<String>) -> Result<CommandOutput> {
    let (cache, snapshot) = (&appliance.broker.metadata, appliance.broker.snapshot());
    let partner = name.map(|name| partner::named(&snapshot.policies, &name)).transpose()?;
    let outcomes = cache.refresh(&snapshot.policies, &snapshot.http, partner.as_ref()).await;
    Ok(CommandOutput {
        text: lines(&outcomes, "There is no metadata to fetch."),
        succeeded: outcomes.iter().all(|outcome| outcome.error.is_none()),
        json: json!(outcomes),
    })
}

async fn list_sessions(
    ctx: &FlowContext,
    user: Option<PersonKey>,
    limit: usize,
) -> Result<CommandOutput> {
    let mut sessions = sessions::list(ctx, user.as_ref(), limit.saturating_add(1)).await?;
    let more = (sessions.len() > limit).then(|| "There are more: raise --limit.".to_owned());
    sessions.truncate(limit);
    let text = lines(sessions.iter().map(session_line).chain(more), "No live session.");
    Ok(CommandOutput::done(text, json!(sessions)))
}

async fn end_sessions(
    ctx: &FlowContext,
    id: Option<String>,
    user: Option<PersonKey>,
) -> Result<CommandOutput> {
    let mut ids = Vec::from_iter(id);
    if let Some(user) = user {
        let sessions = sessions::list(ctx, Some(&user), usize::MAX).await?;
        ids.extend(sessions.into_iter().map(|session| session.id));
    }
    let (mut text, mut ended, mut succeeded) = (Vec::new(), Vec::new(), true);
    // Many partners cannot be told without a browser. A member on mutual TLS always can.
    let must_confirm = |name: &String| {
        ctx.policies().operators().any(|it| it.peer.backchannel.is_some() && it.name == *name)
    };
    for id in ids {
        let Some(result) = sessions::end(ctx, &id).await? else { continue };
        text.push(format!("Ended {id}."));
        text.extend(result.confirmed.iter().map(|service| format!("  confirmed      {service}")));
        text.extend(result.unconfirmed.iter().map(|service| format!("  not confirmed  {service}")));
        succeeded &= !result.unconfirmed.iter().any(must_confirm);
        ended.push(
            json!({ "id": id, "confirmed": result.confirmed, "unconfirmed": result.unconfirmed }),
        );
    }
    if ended.is_empty() {
        bail!("no such session is live: see `portique sessions list`");
    }
    if !succeeded {
        text.push(
            "The logout failed at a member on mutual TLS: run `portique partner probe`.".into(),
        );
    }
    Ok(CommandOutput { text: text.join("\n"), json: ended.into(), succeeded })
}

fn session_line(session: &SessionSummary) -> String {
    let SessionSummary { id, user, school, expires_at, participants, .. } = session;
    let (school, until) = (school.as_deref().unwrap_or("-"), expires_at.format("%F %T UTC"));
    format!("{id}  {}  {school}  until {until}  {}", user.escape_debug(), participants.join(" "))
}

/// Makes a path absolute, because the server has another working folder than this command.
fn absolute(path: &str) -> std::io::Result<PathBuf> {
    std::path::absolute(path)
}
