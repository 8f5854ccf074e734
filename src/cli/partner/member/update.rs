//! `portique partner update`: shows and applies what has changed in a member's description.

use std::{fmt, fs};

use anyhow::{Context, Result, bail};
use serde::Serialize;

use super::{
    claims, conventions,
    fetch::{Fetched, Us, fetch},
    merge,
    record::{Choices, Record},
    summary::Summary,
};
use crate::{
    cli::policy_file::{self, PolicyFile, Selector},
    config::{Policies, Settings, values},
    model::Time,
    pki::Keys,
    protocol::member,
};

/// The report of `partner update`.
#[derive(Debug, Serialize)]
pub struct Updated {
    policy: String,
    changes: Vec<String>,
    #[serde(flatten)]
    summary: Summary,
}

/// Fetches a member's description again. `confirmed` is the fingerprint of a new authority.
pub async fn update(
    name: &str,
    confirmed: Option<&str>,
    settings: &Settings,
    keys: &Keys,
    now: Time,
) -> Result<Updated> {
    let us = Us { settings, policies: Policies::load(settings)?, keys, now };
    let (record_path, former) = Record::named(settings, &us.policies, name)?.with_context(|| {
        format!(
            "{name:?} is not a member that was joined with --fingerprint. For any other partner, \
             `portique metadata refresh` fetches its metadata"
        )
    })?;
    let confirmed = confirmed.map(values::fingerprint).transpose();
    let confirmed = confirmed.context("--fingerprint is refused")?;
    let fingerprint = confirmed.clone().unwrap_or_else(|| former.fingerprint.clone());
    let own = former.partners(&us.policies);
    let fetched = fetch(&us, &former.description.url, &fingerprint, &own).await;
    let Fetched { description, authority, mut left_out } = fetched.map_err(|error| {
        let is_other = matches!(error.downcast_ref(), Some(member::Error::OtherAuthority));
        error.context(if is_other && confirmed.is_none() {
            "nothing was changed. Its authority is not the one that you confirmed: ask its \
             administrator for the new fingerprint, and give it with --fingerprint"
        } else {
            "nothing was changed"
        })
    })?;
    if let Some(claim) =
        new_claim(&former, &description, &us.policies).filter(|_| confirmed.is_none())
    {
        bail!("nothing was changed: {claim}. If that is right, confirm it with --fingerprint");
    }

    let record = Record {
        fingerprint,
        authority_file: former.authority_file.clone(),
        name: former.choices.name_for(&description, settings, &us.policies, &own),
        is_mutual: settings.backchannel.is_some() && description.backchannel.is_some(),
        choices: still_given(&former, &us.policies),
        description,
    };
    let mut file = PolicyFile::holding(settings, &Vec::from_iter(own.iter().map(Selector::from)))?;
    let [before, after] = [&former, &record].map(conventions::tables);
    let mut changes = merge::apply(&mut file.editor, &before, &after)?;
    changes.append(&mut left_out);
    let policies = file.check()?;

    // The record comes last, so that an update that was cut short can be run again.
    let (policy, authority_file) = (file.path.clone(), settings.dir.join(&record.authority_file));
    if fs::read_to_string(&authority_file).ok().as_ref() != Some(&authority) {
        policy_file::replace(&authority_file, authority.as_bytes())?;
        changes.push(match record.fingerprint == former.fingerprint {
            true => format!("~ its revocation list, in {}", record.authority_file),
            false => format!("~ its authority, which is now {}", record.fingerprint),
        });
    }
    file.save()?;
    policy_file::replace(&record_path, record.to_json()?.as_bytes())?;
    let summary = Summary::of(&record, settings, &policies);
    Ok(Updated { policy: policy.display().to_string(), changes, summary })
}

/// What the member now claims that would widen our trust beyond what was confirmed.
fn new_claim(former: &Record, new: &member::Description, policies: &Policies) -> Option<String> {
    let is_new = |id: &&str| former.description.entity_ids().all(|known| known != *id);
    let has_rights = |id: &&str| {
        policies.applications().filter_map(|it| it.accept.as_ref()).any(|it| it.contains_key(*id))
    };
    if let Some(id) = new.entity_ids().filter(is_new).find(has_rights) {
        return Some(format!("it now calls itself {id}, which an application's `accept` names"));
    }
    let host = claims::unproven_host(new)?;
    (claims::unproven_host(&former.description) != Some(host))
        .then(|| format!("its back channel is now on {host}"))
}

/// A new application receives what was chosen at the join, less what the administrator has since
/// taken from any other. A member could otherwise undo that by renaming an application.
fn still_given(record: &Record, policies: &Policies) -> Choices {
    let mut choices = record.choices.clone();
    let services = Vec::from_iter(record.operators(policies).flat_map(|it| &it.services));
    let is_open = |audience: &String| services.iter().any(|it| it.audience == *audience);
    // To close a service is to take everything from it.
    if !record.description.applications().all(|it| is_open(&it.audience)) {
        (choices.attributes, choices.pagm) = Default::default();
    }
    for service in &services {
        choices.attributes.retain(|name| service.release.attributes.contains(name));
        for (right, profiles) in &mut choices.pagm {
            let given = service.release.pagm.get(right).map(Vec::as_slice).unwrap_or_default();
            if profiles.iter().any(|it| it == "*") {
                *profiles = given.to_vec();
            } else if !given.iter().any(|it| it == "*") {
                profiles.retain(|profile| given.iter().any(|it| it.eq_ignore_ascii_case(profile)));
            }
        }
    }
    choices.pagm.retain(|_, profiles| !profiles.is_empty());
    choices
}

impl fmt::Display for Updated {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { policy, changes, summary } = self;
        if changes.is_empty() {
            writeln!(f, "{} is up to date, in {policy}.", summary.name)?;
        } else {
            writeln!(f, "Updated {}, in {policy}:\n", summary.name)?;
        }
        changes.iter().try_for_each(|change| writeln!(f, "  {change}"))?;
        write!(f, "\n{summary}")
    }
}
