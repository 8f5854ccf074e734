//! `portique partner invite`: prints the command with which another Portique joins this one.

use std::fmt;

use anyhow::{Context, Result};
use serde::Serialize;

use crate::{
    config::{Policies, Settings},
    model::Time,
    pki::{Keys, OwnAuthority},
    protocol::member::Description,
    web,
};

/// The report of `partner invite`.
#[derive(Serialize)]
pub struct Invitation {
    command: String,
    fingerprint: String,
    description: Description,
}

/// Describes this appliance as its server does.
pub fn invite(settings: &Settings, keys: &Keys, now: Time) -> Result<Invitation> {
    let authority = OwnAuthority::load(&settings.certs_dir())
        .context("our authority must be able to sign our description")?;
    let description = web::describe(settings, &Policies::load(settings)?, keys, &authority, now)?;
    let fingerprint = authority.key.certificate().fingerprint().to_owned();
    let command =
        format!("portique partner add {} --fingerprint {fingerprint}", settings.address(""));
    Ok(Invitation { command, fingerprint, description })
}

impl fmt::Display for Invitation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Description { name, authentication, service, backchannel, .. } = &self.description;
        if authentication.is_none() && service.is_none() {
            writeln!(f, "warning: {name} cannot be joined until it has an identity provider")?;
            writeln!(
                f,
                "(`partner add URL --as organism`) or an application (`application add`)."
            )?;
        } else {
            writeln!(f, "{name} offers:")?;
        }
        if let Some(role) = authentication {
            writeln!(f, "  its people, as {}", role.entity_id)?;
        }
        for application in self.description.applications() {
            match application.require_pagm.join(" and ").as_str() {
                "" => writeln!(f, "  {}", application.url)?,
                rights => writeln!(f, "  {}, which needs {rights}", application.url)?,
            }
        }
        if let Some(url) = backchannel {
            writeln!(f, "  mutual TLS, at {}", url.origin().ascii_serialization())?;
        }
        writeln!(f, "\nGive this line to the other member's administrator, by a channel that you")?;
        writeln!(f, "both trust. They add --attributes and --pagm. Our server must be running.\n")?;
        writeln!(f, "{}", self.command)
    }
}
