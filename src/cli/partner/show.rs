//! `portique partner show`: prints a convention as it is applied, defaults included. It holds no
//! secret and no local path, so that it can be sent to the other member.

use std::{collections::BTreeMap, fmt, time::Duration};

use anyhow::{Context, Result};
use serde::Serialize;

use crate::{
    config::{Policies, Settings},
    model::{Application, Dialect, NameIdPolicy, Operator, PartnerId},
};

/// The report of `partner show`.
#[derive(Serialize)]
pub struct Convention {
    our_name: String,
    name: String,
    entity_id: String,
    dialect: &'static str,
    version: Option<String>,
    request_lifetime_seconds: u64,
    clock_skew_seconds: u64,
    allow_sha1: bool,
    require_mtls: bool,
    contacts: Vec<String>,
    /// Set if the member is a service operator.
    we_issue: Option<Issued>,
    /// Set if the member is an authentication operator.
    we_accept: Option<Accepted>,
}

/// The terms of the VIs that we send.
#[derive(Serialize)]
struct Issued {
    issuer: String,
    name_id_format: &'static str,
    federation_key: Option<String>,
    strict_name_id: bool,
    lifetime_seconds: u64,
    encrypt: bool,
    signature: &'static str,
    services: Vec<TheirService>,
}

#[derive(Serialize)]
struct TheirService {
    audience: String,
    url: String,
    attributes: Vec<String>,
    pagm: BTreeMap<String, Vec<String>>,
}

/// The terms of the VIs that we receive.
#[derive(Serialize)]
struct Accepted {
    issuer: String,
    recipient: String,
    name_id_format: Option<String>,
    max_age_seconds: u64,
    allow_unsolicited: bool,
    applications: Vec<OurApplication>,
}

#[derive(Serialize)]
struct OurApplication {
    audience: String,
    url: String,
    may_grant: Vec<String>,
    require_pagm: Vec<String>,
    require_any_pagm: Vec<String>,
    require_authn_context: Vec<String>,
}

/// Gathers the terms of our convention with an operator.
pub fn convention(
    settings: &Settings,
    policies: &Policies,
    partner: &PartnerId,
) -> Result<Convention> {
    let operator = policies.operator(partner.name()).filter(|it| it.partner() == *partner);
    let operator = operator.with_context(|| {
        format!("{partner} has no convention: only the operators of the sphere have one")
    })?;
    let lifetimes = &settings.lifetimes;
    Ok(Convention {
        our_name: settings.name.clone(),
        name: operator.name.clone(),
        entity_id: operator.peer.entity_id.clone(),
        dialect: if operator.dialect == Dialect::Saml2 { "saml2" } else { "interops-s" },
        version: operator.version.clone(),
        request_lifetime_seconds: operator
            .request_lifetime
            .unwrap_or(lifetimes.assertion)
            .as_secs(),
        clock_skew_seconds: lifetimes.clock_skew.as_secs(),
        allow_sha1: operator.peer.allow_sha1,
        require_mtls: operator.terms.require_mtls,
        contacts: operator.terms.contacts.clone(),
        we_issue: operator.is_service.then(|| issued(settings, operator)),
        we_accept: operator.is_authentication.then(|| accepted(settings, policies, operator)),
    })
}

fn issued(settings: &Settings, operator: &Operator) -> Issued {
    let services = operator.services.iter().map(|service| TheirService {
        audience: service.audience.clone(),
        url: service.url.to_string(),
        attributes: service.release.attributes.clone(),
        pagm: service.release.pagm.clone(),
    });
    Issued {
        issuer: operator.versioned(&settings.entity_id).into_owned(),
        name_id_format: operator.name_id.format(),
        federation_key: match &operator.name_id {
            NameIdPolicy::Attribute(name) => Some(name.clone()),
            NameIdPolicy::Transient | NameIdPolicy::Persistent => None,
        },
        strict_name_id: operator.strict_name_id,
        lifetime_seconds: operator
            .assertion_lifetime
            .unwrap_or(settings.lifetimes.assertion)
            .as_secs(),
        encrypt: operator.encrypt,
        signature: if operator.sign_sha1 { "RSA-SHA1" } else { "RSA-SHA256" },
        services: services.collect(),
    }
}

fn accepted(settings: &Settings, policies: &Policies, operator: &Operator) -> Accepted {
    let open_to_operator = |application: &Application| {
        let rights = application.rights_accepted_from(&operator.peer.entity_id)?;
        Some(OurApplication {
            audience: application.audience.clone(),
            url: application.url.to_string(),
            may_grant: rights.into_iter().map(str::to_owned).collect(),
            require_pagm: application.require_pagm.clone(),
            require_any_pagm: application.require_any_pagm.clone(),
            require_authn_context: application.require_authn_context.clone(),
        })
    };
    Accepted {
        issuer: operator.issuer().into_owned(),
        recipient: settings.sp_entity_id.clone(),
        name_id_format: operator.require_name_id.clone(),
        max_age_seconds: settings.lifetimes.assertion.as_secs(),
        allow_unsolicited: operator.allow_unsolicited,
        applications: policies.applications().filter_map(open_to_operator).collect(),
    }
}

impl fmt::Display for Convention {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (us, them) = (&self.our_name, &self.name);
        writeln!(f, "Convention between {us} and {them}")?;
        term(f, "Operator", &self.entity_id)?;
        term(f, "Dialect", self.dialect)?;
        term(f, "Version", self.version.as_deref().unwrap_or("none"))?;
        term(f, "Age of a request", time(self.request_lifetime_seconds))?;
        term(f, "Clock skew", time(self.clock_skew_seconds))?;
        term(f, "SHA-1 signatures", if self.allow_sha1 { "accepted" } else { "refused" })?;
        term(f, "Mutual TLS", if self.require_mtls { "required" } else { "optional" })?;
        term(f, "Contacts", list(&self.contacts, ", ", "none"))?;
        if let Some(issued) = &self.we_issue {
            write!(f, "\nVIs from {us} to {them}\n{issued}")?;
        }
        if let Some(accepted) = &self.we_accept {
            write!(f, "\nVIs from {them} to {us}\n{accepted}")?;
        }
        Ok(())
    }
}

impl fmt::Display for Issued {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        term(f, "Issuer", &self.issuer)?;
        term(f, "NameID format", self.name_id_format)?;
        if self.strict_name_id {
            term(f, "NameIDPolicy", "any other format is refused")?;
        }
        term(f, "Federation key", self.federation_key.as_deref().unwrap_or("none"))?;
        term(f, "Valid for", time(self.lifetime_seconds))?;
        term(f, "Signature", self.signature)?;
        term(f, "Encrypted", if self.encrypt { "yes" } else { "no" })?;
        for service in &self.services {
            writeln!(f, "\nService {}", service.audience)?;
            term(f, "Address", &service.url)?;
            term(f, "Attributes", list(&service.attributes, ", ", "none"))?;
            for (right, profiles) in &service.pagm {
                let profiles = list_or_all(profiles, "everyone", "nobody");
                term(f, "PAGM", format_args!("{right}, for {profiles}"))?;
            }
        }
        Ok(())
    }
}

impl fmt::Display for Accepted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        term(f, "Issuer", &self.issuer)?;
        term(f, "Service operator", &self.recipient)?;
        term(f, "NameID format", self.name_id_format.as_deref().unwrap_or("any"))?;
        term(f, "Age of a VI", time(self.max_age_seconds))?;
        term(f, "Unsolicited", if self.allow_unsolicited { "accepted" } else { "refused" })?;
        for application in &self.applications {
            writeln!(f, "\nApplication {}", application.audience)?;
            term(f, "Address", &application.url)?;
            term(f, "PAGM accepted", list_or_all(&application.may_grant, "any", "none"))?;
            term(f, "PAGM required", list(&application.require_pagm, " and ", "none"))?;
            if !application.require_any_pagm.is_empty() {
                term(f, "And one of", application.require_any_pagm.join(", "))?;
            }
            term(f, "Authentication", list(&application.require_authn_context, " or ", "any"))?;
        }
        Ok(())
    }
}

fn term(f: &mut fmt::Formatter<'_>, name: &str, value: impl fmt::Display) -> fmt::Result {
    writeln!(f, "  {name:<18}{value}")
}

fn time(seconds: u64) -> impl fmt::Display {
    humantime::format_duration(Duration::from_secs(seconds))
}

fn list(items: &[String], separator: &str, if_none: &str) -> String {
    if items.is_empty() { if_none.into() } else { items.join(separator) }
}

/// A list in which `*` stands for all.
fn list_or_all(items: &[String], if_all: &str, if_none: &str) -> String {
    if items.iter().any(|item| item == "*") { if_all.into() } else { list(items, ", ", if_none) }
}

#[cfg(test)]
mod tests;
