//! What is kept of a member beside its conventions, so that `partner update` can tell the member's
//! changes from the administrator's.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use url::Url;

use crate::{
    config::{Policies, Settings},
    model::{Operator, PartnerId},
    protocol::member::Description,
};

pub const EXTENSION: &str = "member.json";
const LONGEST_NAME: usize = 120;

/// All that a member's conventions were last written from.
#[derive(Clone, Serialize, Deserialize)]
pub struct Record {
    /// The fingerprint that the administrator confirmed.
    pub(super) fingerprint: String,
    /// The file that holds this authority, as the conventions name it.
    pub(super) authority_file: String,
    pub(super) description: Description,
    /// The name that our users see.
    pub(super) name: String,
    /// Whether both members had a back channel.
    pub(super) is_mutual: bool,
    pub(super) choices: Choices,
}

/// The options that were given to `partner add`.
#[derive(Clone, Serialize, Deserialize)]
pub struct Choices {
    pub name: Option<String>,
    pub contacts: Vec<String>,
    pub attributes: Vec<String>,
    pub pagm: BTreeMap<String, Vec<String>>,
}

impl Record {
    /// Finds a member, and its record's path, from either of its entity ids, its URL, its host or
    /// its name.
    pub fn named(
        settings: &Settings,
        policies: &Policies,
        name: &str,
    ) -> Result<Option<(PathBuf, Self)>> {
        let (partner, url) = (policies.partner_named(name), Url::parse(name).ok());
        let mut found = Vec::new();
        for entry in fs::read_dir(settings.policies_dir())? {
            let path = entry?.path();
            if !path.to_string_lossy().ends_with(&format!(".{EXTENSION}")) {
                continue;
            }
            let record = Self::read(&path).with_context(|| path.display().to_string())?;
            let (own, home) = (record.partners(policies), &record.description.url);
            let is_named = match &partner {
                Some(partner) => own.contains(partner),
                None => {
                    url.as_ref() == Some(home)
                        || home.host_str() == Some(name)
                        || record.name == name
                }
            };
            // A record outlives conventions that were deleted by hand.
            if is_named && !own.is_empty() {
                found.push((path, record));
            }
        }
        ensure!(found.len() <= 1, "{name:?} names several members: give an entity id");
        Ok(found.pop())
    }

    /// The member's roles that our policies hold.
    pub fn partners(&self, policies: &Policies) -> Vec<PartnerId> {
        self.operators(policies).map(Operator::partner).collect()
    }

    pub(super) fn operators<'a>(
        &self,
        policies: &'a Policies,
    ) -> impl Iterator<Item = &'a Operator> {
        self.description.entity_ids().filter_map(move |id| policies.operator(id))
    }

    pub(super) fn to_json(&self) -> Result<String> {
        Ok(serde_json::to_string_pretty(self)? + "\n")
    }

    fn read(path: &Path) -> Result<Self> {
        Ok(serde_json::from_slice(&fs::read(path)?)?)
    }
}

impl Choices {
    /// The name for a member. Its host is added if users could take it for us or for another.
    pub fn name_for(
        &self,
        description: &Description,
        settings: &Settings,
        policies: &Policies,
        own: &[PartnerId],
    ) -> String {
        let published = one_line(&description.name);
        let others = policies.operators().filter(|it| !own.contains(&it.partner()));
        let mut taken = others.map(|it| &it.name).chain([&settings.name]);
        match &self.name {
            Some(name) => name.clone(),
            None if taken.any(|name| name.to_lowercase() == published.to_lowercase()) => {
                format!("{published} ({})", description.url.authority())
            }
            None => published,
        }
    }
}

/// Shortens a name that a member publishes.
pub fn one_line(name: &str) -> String {
    let name = Vec::from_iter(name.split_whitespace()).join(" ");
    name.chars().take(LONGEST_NAME).collect()
}
