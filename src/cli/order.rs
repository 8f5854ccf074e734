//! The commands that need the stores, and so run inside the server when there is one.

use std::{fmt::Display, path::PathBuf};

use anyhow::{Context, Result, bail};
use clap::Subcommand;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{backup, partner};
use crate::{
    broker::{Visit, logout::operator::SessionSummary},
    import::{self, Progress},
    model::PersonKey,
    web::Appliance,
};

#[derive(Subcommand, Serialize, Deserialize)]
pub enum Order {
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
    /// Make a running server read its policies and certificates again, and report any fault
    Reload,
    /// The part of `backup` that needs the stores.
    #[command(skip)]
    Dump { spool: String },
}

#[derive(Subcommand, Serialize, Deserialize)]
pub enum Metadata {
    /// Fetch metadata now
    Refresh {
        /// Its id or entity id, alone or as KIND:ID [default: every partner]
        partner: Option<String>,
    },
}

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
        /// As `sessions list` shows it
        #[arg(required_unless_present = "user", conflicts_with = "user")]
        id: Option<String>,
        /// End all of this person's
        #[arg(long, value_name = "PROJECT/PERSON")]
        user: Option<PersonKey>,
    },
}

/// A report in both its forms.
#[derive(Serialize, Deserialize)]
pub struct Answer {
    pub text: String,
    pub json: Value,
    pub succeeded: bool,
}

impl Order {
    /// With no server running, on an appliance that was opened for this order.
    pub async fn carry_out_alone(
        self,
        appliance: &Appliance,
        progress: impl Fn(Progress) + Send + 'static,
    ) -> Result<Answer> {
        match &self {
            // Opening the appliance has read all that a reload would.
            Self::Reload => {
                let text = "No server is running here. The policies and certificates do load.";
                return Ok(Answer::done(text, json!({ "reloaded": false })));
            }
            // Participants are told of the logout, at the endpoints in their metadata.
            Self::Sessions(Sessions::End { .. }) => appliance.broker.load_metadata().await,
            _ => {}
        }
        self.carry_out(appliance, progress).await
    }

    pub async fn carry_out(
        self,
        appliance: &Appliance,
        progress: impl Fn(Progress) + Send + 'static,
    ) -> Result<Answer> {
        let errand = appliance.broker.errand();
        match self {
            Self::Import { paths, dry_run, force } => {
                let snapshot = appliance.broker.snapshot();
                let options = import::Options {
                    dry_run,
                    force,
                    time_zone: snapshot.settings.time_zone,
                    shared_guichets: snapshot.policies.shared_guichets(),
                };
                let directory = appliance.broker.directory.clone();
                Answer::of(&import::run(paths, options, directory, progress).await?, true)
            }
            Self::Explain { user, school, resource } => {
                let explanation = errand.explain(&user, &school, &resource).await?;
                Answer::of(&explanation, explanation.allowed)
            }
            Self::Metadata(Metadata::Refresh { partner }) => refresh(appliance, partner).await,
            Self::Sessions(Sessions::List { user, limit }) => {
                list_sessions(&errand, user, limit).await
            }
            Self::Sessions(Sessions::End { id, user }) => end_sessions(&errand, id, user).await,
            Self::Dump { spool } => {
                backup::fill_spool(&appliance.broker, &spool).await?;
                Answer::of(&"Dumped.", true)
            }
            Self::Reload => {
                let reloaded = appliance.reload().await;
                reloaded.context("the old policies and certificates stay in force")?;
                Ok(Answer::done("Reloaded.", json!({ "reloaded": true })))
            }
        }
    }
}

impl Answer {
    fn done(text: impl Into<String>, json: Value) -> Self {
        Self { text: text.into(), json, succeeded: true }
    }

    fn of(report: &(impl Display + Serialize), succeeded: bool) -> Result<Self> {
        Ok(Self { text: report.to_string(), json: serde_json::to_value(report)?, succeeded })
    }
}

async fn refresh(appliance: &Appliance, name: Option<String>) -> Result<Answer> {
    let (cache, snapshot) = (&appliance.broker.metadata, appliance.broker.snapshot());
    let partner = name.map(|name| partner::named(&snapshot.policies, &name)).transpose()?;
    let outcomes = cache.refresh(&snapshot.policies, &snapshot.http, partner.as_ref()).await;
    Ok(Answer {
        text: lines(&outcomes, "There is no metadata to fetch."),
        succeeded: outcomes.iter().all(|outcome| outcome.error.is_none()),
        json: json!(outcomes),
    })
}

async fn list_sessions(errand: &Visit, user: Option<PersonKey>, limit: usize) -> Result<Answer> {
    let mut sessions = errand.list_sessions(user.as_ref(), limit.saturating_add(1)).await?;
    let more = (sessions.len() > limit).then(|| "There are more: raise --limit.".to_owned());
    sessions.truncate(limit);
    let text = lines(sessions.iter().map(session_line).chain(more), "No live session.");
    Ok(Answer::done(text, json!(sessions)))
}

async fn end_sessions(
    errand: &Visit,
    id: Option<String>,
    user: Option<PersonKey>,
) -> Result<Answer> {
    let mut ids = Vec::from_iter(id);
    if let Some(user) = user {
        let sessions = errand.list_sessions(Some(&user), usize::MAX).await?;
        ids.extend(sessions.into_iter().map(|session| session.id));
    }
    let (mut text, mut ended) = (Vec::new(), Vec::new());
    for id in ids {
        let Some(farewell) = errand.end_session(&id).await? else { continue };
        text.push(format!("Ended {id}."));
        text.extend(farewell.confirmed.iter().map(|service| format!("  confirmed      {service}")));
        text.extend(
            farewell.unconfirmed.iter().map(|service| format!("  not confirmed  {service}")),
        );
        ended.push(json!({ "id": id, "confirmed": farewell.confirmed, "unconfirmed": farewell.unconfirmed }));
    }
    if ended.is_empty() {
        bail!("no such session is live: see `portique sessions list`");
    }
    Ok(Answer::done(text.join("\n"), ended.into()))
}

fn session_line(session: &SessionSummary) -> String {
    let SessionSummary { id, user, school, expires_at, participants, .. } = session;
    let (school, until) = (school.as_deref().unwrap_or("-"), expires_at.format("%F %T UTC"));
    format!("{id}  {}  {school}  until {until}  {}", user.escape_debug(), participants.join(" "))
}

fn lines(items: impl IntoIterator<Item = impl Display>, if_none: &str) -> String {
    let lines: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    if lines.is_empty() { if_none.to_owned() } else { lines.join("\n") }
}

/// The server has its own working directory.
fn absolute(path: &str) -> std::io::Result<PathBuf> {
    std::path::absolute(path)
}
