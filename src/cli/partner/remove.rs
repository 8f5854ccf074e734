//! `portique partner remove`: ends a partner's sessions, and takes it out of the policies.

use std::{fmt, fs};

use anyhow::{Context, Result};
use serde::Serialize;

use super::{member::Record, naming::named};
use crate::{
    admin::sessions::Withdrawal,
    cli::{
        admin_command::AdminCommand,
        control,
        policy_file::{PolicyFile, Selector},
        progress::ProgressMeter,
    },
    config::{Policies, Settings},
    model::{Clock, PartnerId},
};

/// The report of `partner remove`.
#[derive(Serialize)]
pub struct Removed {
    removed: Vec<String>,
    policy: String,
    sessions: Withdrawal,
}

/// Removes a partner. A member that was joined from its description goes in all its roles.
pub async fn remove(name: &str, settings: &Settings, clock: &Clock) -> Result<Removed> {
    let policies = Policies::load(settings)?;
    let member = Record::named(settings, &policies, name)?;
    let partners = match &member {
        Some((_, record)) => record.partners(&policies),
        None => vec![named(&policies, name)?],
    };
    let tables = Vec::from_iter(partners.iter().map(Selector::from));
    let mut file = PolicyFile::holding(settings, &tables)?;
    for table in &tables {
        if let Some(at) = file.editor.find(table) {
            file.editor.remove(at);
        }
    }
    file.check()?;

    // The sessions come first, because a logout notice needs the partner's policy.
    let (removed, policy) =
        (partners.iter().map(PartnerId::to_string).collect(), file.path.clone());
    let command = AdminCommand::Withdraw { partners };
    let done = control::dispatch(command, settings.clone(), clock.clone(), ProgressMeter::new());
    let done = done.await.context("the partner stays, as its sessions could not be ended")?;
    file.save()?;
    if let Some((path, _)) = member {
        fs::remove_file(&path).with_context(|| format!("cannot delete {}", path.display()))?;
    }
    let sessions = serde_json::from_value(done.json)?;
    Ok(Removed { removed, policy: policy.display().to_string(), sessions })
}

impl fmt::Display for Removed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Removed {} from {}.", self.removed.join(" and "), self.policy)?;
        write!(f, "{}", self.sessions)
    }
}
