//! `portique partner`: adds, lists and tests partners.

mod add;
mod add_args;
mod list;
mod policy;
mod probe;
mod show;
#[cfg(test)]
mod tests;
mod tls_hosts;

use std::{path::Path, process::ExitCode};

use anyhow::{Context, Result};

use super::show::show;
use crate::{
    config::{self, Policies, Settings},
    model::{Clock, PartnerId},
    pki::Keys,
};

/// The subcommands of `portique partner`.
#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Join a SAML partner: read its metadata, show its fingerprints and write its policy
    Add(Box<add_args::Args>),
    /// List the partners in the policies
    List,
    /// Print the terms of a convention, for both members to read
    Show {
        /// The operator's entity id
        partner: String,
    },
    /// Test a partner's metadata, TLS, certificates, clock and endpoints
    Probe {
        /// Its id or entity id, alone or as KIND:ID [default: every partner]
        partner: Option<String>,
    },
}

/// The result of a `partner` subcommand.
pub struct Done {
    pub status: ExitCode,
    /// True if a running server must reload.
    pub policies_changed: bool,
}

/// Runs a `partner` subcommand and prints its report.
pub async fn run(command: Command, dir: &Path, json: bool, clock: &Clock) -> Result<Done> {
    let settings = Settings::load(dir, config::environment())?;
    let mut done = Done { status: ExitCode::SUCCESS, policies_changed: false };
    match command {
        Command::Add(args) => {
            let keys = Keys::load(&settings.certs_dir())?;
            show(&add::add(&args, &settings, &keys, clock.now()).await?, json)?;
            done.policies_changed = true;
        }
        Command::List => show(&list::list(&Policies::load(&settings)?), json)?,
        Command::Show { partner } => {
            let policies = Policies::load(&settings)?;
            show(&show::convention(&settings, &policies, &named(&policies, &partner)?)?, json)?;
        }
        Command::Probe { partner } => {
            let policies = Policies::load(&settings)?;
            let partners = match partner {
                None => policies.partners().collect(),
                Some(name) => vec![named(&policies, &name)?],
            };
            let keys = Keys::load(&settings.certs_dir())?;
            let report = probe::probe(&partners, &settings, &policies, &keys, clock).await?;
            show(&report, json)?;
            if report.has_failed() {
                done.status = ExitCode::FAILURE;
            }
        }
    }
    Ok(done)
}

/// Finds the partner that a command's argument names.
pub fn named(policies: &Policies, name: &str) -> Result<PartnerId> {
    policies.partner_named(name).with_context(|| {
        format!("{name:?} does not name one partner of the policies: see `portique partner list`")
    })
}
