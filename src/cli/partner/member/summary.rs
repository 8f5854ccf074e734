//! Says what the conventions with a member release and grant, as the policies now hold them.

use std::{collections::BTreeMap, fmt};

use serde::Serialize;
use url::Url;

use super::record::Record;
use crate::{
    config::{Policies, Settings},
    model::{ProviderKind, Service},
    protocol::member::OfferedApplication,
};

/// The effect of the conventions with one member.
#[derive(Debug, Serialize)]
pub struct Summary {
    pub name: String,
    pub url: Url,
    fingerprint: String,
    /// Its entity id as an authentication operator, if we accept its people.
    authentication: Option<String>,
    /// Its entity id as a service operator, if our people may use its applications.
    service: Option<String>,
    services: Vec<Released>,
    tls_hosts: Vec<String>,
    backchannel: Option<Url>,
    warnings: Vec<String>,
}

#[derive(Debug, Serialize)]
struct Released {
    audience: String,
    url: Url,
    attributes: Vec<String>,
    pagm: BTreeMap<String, Vec<String>>,
}

impl Summary {
    pub fn of(record: &Record, settings: &Settings, policies: &Policies) -> Self {
        let operators = Vec::from_iter(record.operators(policies));
        let services = Vec::from_iter(operators.iter().flat_map(|it| &it.services));
        let (authentication, service) = (
            operators.iter().find(|it| it.is_authentication),
            operators.iter().find(|it| it.is_service),
        );
        let authority = operators.iter().find_map(|it| it.terms.tls_authority.as_ref());
        Self {
            name: operators.first().map_or(&record.name, |it| &it.name).clone(),
            url: record.description.url.clone(),
            fingerprint: record.fingerprint.clone(),
            authentication: authentication.map(|it| it.peer.entity_id.clone()),
            service: service.map(|it| it.peer.entity_id.clone()),
            tls_hosts: authority.map(|it| it.hosts.clone()).unwrap_or_default(),
            backchannel: operators.iter().find_map(|it| it.peer.backchannel.as_deref().cloned()),
            warnings: warnings(record, &services, settings, policies),
            services: services.into_iter().map(Released::from).collect(),
        }
    }
}

/// The faults that would otherwise show only at the first sign-on.
fn warnings(
    record: &Record,
    services: &[&Service],
    settings: &Settings,
    policies: &Policies,
) -> Vec<String> {
    let (description, mut warnings) = (&record.description, Vec::new());
    let has_people = policies.providers().next().is_some();
    for OfferedApplication { audience, url, require_pagm, .. } in description.applications() {
        let Some(service) = services.iter().find(|it| it.audience == *audience) else { continue };
        let missing = require_pagm.iter().filter(|it| !service.release.pagm.contains_key(*it));
        warnings.extend(missing.filter(|_| has_people).map(|right| {
            format!("{url} needs {right}, which none of our people get: add it to `pagm`")
        }));
    }
    let is_supplied = |name: &String| {
        let mut providers = policies.providers();
        providers.any(|it| it.kind != ProviderKind::Organism || it.claims.contains_key(name))
    };
    for name in record.choices.attributes.iter().filter(|name| has_people && !is_supplied(name)) {
        warnings.push(format!("no identity provider of ours has {name} in its `claims`"));
    }
    let ours = settings.discovery.read_url.as_ref().unwrap_or(&settings.url).origin();
    // In a common domain, each member reads the same cookie at a host of its own.
    let theirs = description.discovery.as_ref().filter(|_| settings.discovery.domain.is_none());
    if let Some(theirs) = theirs.filter(|theirs| theirs.origin() != ours) {
        warnings.push(format!(
            "it uses the discovery service {theirs}, which is not ours, so users will be asked \
             where they come from"
        ));
    }
    if description.client_certificates.is_empty() {
        warnings
            .push("it has no valid client certificate, and cannot call our back channel".into());
    }
    warnings
}

impl From<&Service> for Released {
    fn from(Service { audience, url, release, .. }: &Service) -> Self {
        let (attributes, pagm) = (release.attributes.clone(), release.pagm.clone());
        Self { audience: audience.clone(), url: url.clone(), attributes, pagm }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(id) = &self.authentication {
            writeln!(f, "We accept its people, with the rights that it gives them, from {id}.")?;
        }
        if let Some(id) = &self.service {
            writeln!(f, "Our people may use these applications of {id}:")?;
        }
        let or_nothing = |list: String| if list.is_empty() { "nothing".to_owned() } else { list };
        for Released { url, attributes, pagm, .. } in &self.services {
            let grant = |(right, profiles): (&String, &Vec<String>)| {
                let to_all = profiles.iter().any(|profile| profile == "*");
                format!(
                    "{right} to {}",
                    if to_all { "everyone".into() } else { profiles.join(", ") }
                )
            };
            let rights = Vec::from_iter(pagm.iter().map(grant)).join("; ");
            writeln!(f, "  {url}\n    released  {}", or_nothing(attributes.join(", ")))?;
            writeln!(f, "    granted   {}", or_nothing(rights))?;
        }
        if !self.tls_hosts.is_empty() {
            writeln!(f, "Its authority is trusted for {} only.", self.tls_hosts.join(", "))?;
        }
        match self.backchannel.as_ref().map(Url::authority) {
            Some(address) => writeln!(f, "We call it over mutual TLS, at {address}.")?,
            None => writeln!(f, "We call it without mutual TLS, which needs two back channels.")?,
        }
        self.warnings.iter().try_for_each(|warning| writeln!(f, "warning: {warning}"))
    }
}
