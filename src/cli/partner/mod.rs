//! `portique partner`: adds, updates, removes, lists and tests partners.

mod add;
mod add_args;
mod list;
mod member;
mod naming;
mod policy;
mod probe;
mod provider;
mod remove;
mod show;
#[cfg(test)]
mod tests;
mod tls_hosts;

use std::{path::Path, process::ExitCode};

use anyhow::Result;

pub use self::naming::named;
use super::{
    policy_file,
    show::{show, show_either},
};
use crate::{
    config::{self, Policies, Settings},
    model::{Clock, Time},
    pki::Keys,
};

/// The subcommands of `portique partner`.
#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Print the command with which another Portique joins this one
    Invite,
    /// Join another Portique, a SAML partner or an identity provider, and write its policy
    Add(Box<add_args::Args>),
    /// Show and apply what has changed at a member that was joined with --fingerprint
    Update {
        /// Its base URL, its name or one of its entity ids
        partner: String,
        /// The fingerprint of its new authority, if it has replaced the one that you confirmed
        #[arg(long, value_name = "SHA256")]
        fingerprint: Option<String>,
    },
    /// End a partner's sessions, and take it out of the policies
    Remove {
        /// Its id or entity id, alone or as KIND:ID; for another Portique, also its base URL
        partner: String,
    },
    /// List the partners in the policies
    List,
    /// Print the terms of a convention, for both members to read
    Show {
        /// The operator's entity id; or another Portique's base URL, for both its roles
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
        Command::Invite => {
            let keys = Keys::load(&settings.certs_dir())?;
            show(&member::invite(&settings, &keys, clock.now())?, json)?;
        }
        Command::Add(args) => {
            let _lock = policy_file::lock(&settings)?;
            add_any(&args, &settings, json, clock.now()).await?;
            done.policies_changed = true;
        }
        Command::Update { partner, fingerprint } => {
            let (_lock, keys) = (policy_file::lock(&settings)?, Keys::load(&settings.certs_dir())?);
            let confirmed = fingerprint.as_deref();
            show(&member::update(&partner, confirmed, &settings, &keys, clock.now()).await?, json)?;
            done.policies_changed = true;
        }
        Command::Remove { partner } => {
            let _lock = policy_file::lock(&settings)?;
            show(&remove::remove(&partner, &settings, clock).await?, json)?;
            done.policies_changed = true;
        }
        Command::List => show(&list::list(&Policies::load(&settings)?), json)?,
        Command::Show { partner } => {
            let policies = Policies::load(&settings)?;
            let roles = naming::all_named(&settings, &policies, &partner)?.into_iter();
            let conventions = roles.map(|role| show::convention(&settings, &policies, &role));
            match conventions.collect::<Result<Vec<_>>>()?.as_slice() {
                [only] => show(only, json)?,
                both => {
                    let text = Vec::from_iter(both.iter().map(ToString::to_string)).join("\n");
                    show_either(&text, &both, json)?;
                }
            }
        }
        Command::Probe { partner } => {
            let policies = Policies::load(&settings)?;
            let partners = match partner {
                None => policies.partners().collect(),
                Some(name) => naming::all_named(&settings, &policies, &name)?,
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

/// The options tell a member and an OpenID provider from the others, and the URL's answer tells a
/// CAS server from SAML metadata.
async fn add_any(args: &add_args::Args, settings: &Settings, json: bool, now: Time) -> Result<()> {
    let keys = Keys::load(&settings.certs_dir())?;
    if args.fingerprint.is_some() {
        return show(&member::join(args, settings, &keys, now).await?, json);
    }
    if provider::is_oidc(args) {
        return show(&provider::add_oidc(args, settings, &keys, now).await?, json);
    }
    match add::add(args, settings, &keys, now).await {
        Ok(added) => show(&added, json),
        Err(error) => show(&provider::add_if_cas(args, settings, &keys).await?.ok_or(error)?, json),
    }
}
