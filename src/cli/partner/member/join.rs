//! `portique partner add BASE_URL --fingerprint SHA256`: joins another Portique in all its roles.

use std::fmt;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::{
    claims, conventions,
    fetch::{Fetched, Us, fetch},
    record::{self, Choices, Record},
    summary::Summary,
};
use crate::{
    cli::{
        partner::add_args::{Args, Kind},
        policy_file::{self, NewPolicy},
    },
    config::{Policies, Settings, values},
    model::Time,
    pki::Keys,
};

/// The report of `partner add` for a member.
#[derive(Debug, Serialize)]
pub struct Joined {
    policy: String,
    #[serde(flatten)]
    summary: Summary,
}

/// Checks the member's description, then writes its conventions, its authority and its record.
pub async fn join(args: &Args, settings: &Settings, keys: &Keys, now: Time) -> Result<Joined> {
    ensure!(args.kind == Kind::Operator, "--fingerprint is for another member, and takes no --as");
    let base = values::origin(&args.metadata).context("the member's base URL is refused")?;
    let fingerprint = values::fingerprint(args.fingerprint.as_deref().unwrap_or_default())
        .context("--fingerprint is refused")?;
    let us = Us { settings, policies: Policies::load(settings)?, keys, now };
    ensure!(
        Record::named(settings, &us.policies, base.as_str())?.is_none(),
        "this member is joined already: run `portique partner update {}`",
        base.origin().ascii_serialization()
    );
    let Fetched { description, authority, .. } =
        fetch(&us, &base, &fingerprint, &[]).await.context("nothing was joined")?;
    if let Some(host) = claims::unproven_host(&description) {
        ensure!(
            args.tls_hosts.iter().any(|given| given.eq_ignore_ascii_case(host)),
            "nothing was joined: its back channel is on {host}. If that host is its own, add \
             --tls-host {host}"
        );
    }

    let choices = Choices {
        name: args.name.clone(),
        contacts: args.contacts.clone(),
        attributes: args.attributes.clone(),
        pagm: policy_file::pagm(&args.pagm),
    };
    let mut policy = NewPolicy::named(settings, base.host_str().unwrap_or_default())?;
    let record = Record {
        fingerprint,
        authority_file: policy.attach("authority.pem", authority),
        name: choices.name_for(&description, settings, &us.policies, &[]),
        is_mutual: settings.backchannel.is_some() && description.backchannel.is_some(),
        description,
        choices,
    };
    policy.attach(record::EXTENSION, record.to_json()?);
    let policy = policy.write(&conventions::text(&record))?.display().to_string();
    Ok(Joined { policy, summary: Summary::of(&record, settings, &Policies::load(settings)?) })
}

impl fmt::Display for Joined {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { policy, summary } = self;
        writeln!(f, "Joined {} at {}, in {policy}.\n\n{summary}", summary.name, summary.url)?;
        writeln!(f, "It must join us too: send it the last line of `portique partner invite`.")?;
        writeln!(f, "Once it has, `portique partner probe` tests the link.")
    }
}
