//! Refuses a description that claims what is ours or another partner's.
//!
//! A confirmed fingerprint says who speaks. It does not entitle the member to any host or name.

use anyhow::{Context, Result, bail, ensure};
use url::{Host, Url};

use crate::{
    cli::check::called_urls,
    config::{Policies, Settings, values},
    model::{PartnerId, is_loopback},
    pki::Keys,
    protocol::member::Description,
};

/// What belongs to this appliance, or to one partner.
struct Holdings {
    owner: String,
    /// Ids, entity ids, audiences and pinned fingerprints.
    names: Vec<String>,
    urls: Vec<Url>,
    tls_hosts: Vec<String>,
}

/// Checks a description. `own` are the partners that this member already is in our policies.
pub fn check(
    description: &Description,
    settings: &Settings,
    policies: &Policies,
    keys: &Keys,
    own: &[PartnerId],
) -> Result<()> {
    check_form(description)?;
    let audiences = description.applications().map(|it| &*it.audience);
    let pins = description.client_certificates.iter().map(String::as_str);
    let names = Vec::from_iter(description.entity_ids().chain(audiences).chain(pins));
    let mut urls = Vec::from_iter(description.applications().map(|it| it.url.clone()));
    urls.extend([description.url.clone()].into_iter().chain(description.backchannel.clone()));
    urls.extend(names.iter().filter_map(|name| as_url(name)));
    // The administrator typed the member's own host. A further one is only the member's word.
    let mut certified = tls_hosts(description);
    certified.retain(|host| Some(&**host) != description.url.host_str());

    for holdings in Holdings::of_all_but(own, settings, policies, keys) {
        let name = names.iter().copied().find(|name| holdings.names.iter().any(|it| it == name));
        let site = urls.iter().find(|url| holdings.has_site(url)).map(Url::authority);
        let host = certified.iter().map(String::as_str).find(|host| holdings.has_host(host));
        if let Some(claimed) = name.or(site).or(host) {
            bail!("it claims {claimed}, which belongs to {}", holdings.owner);
        }
    }
    Ok(())
}

/// Takes out of a description the applications that are someone else's, and names each. One of
/// them must not hold back the rest of an update, which may withdraw a certificate.
pub fn drop_claimed_applications(
    description: &mut Description,
    settings: &Settings,
    policies: &Policies,
    keys: &Keys,
    own: &[PartnerId],
) -> Vec<String> {
    let (all, mut dropped) = (Holdings::of_all_but(own, settings, policies, keys), Vec::new());
    let Some(role) = &mut description.service else { return dropped };
    role.applications.retain(|it| {
        let holder = all.iter().find(|holdings| {
            holdings.names.contains(&it.audience)
                || holdings.has_site(&it.url)
                || as_url(&it.audience).is_some_and(|url| holdings.has_site(&url))
        });
        dropped.extend(holder.map(|holder| {
            format!("! {} is left out: its host or audience belongs to {}", it.url, holder.owner)
        }));
        holder.is_none()
    });
    dropped
}

/// The back channel's host, if it is only the member's word that the host is its own. Our other
/// partners' keys may be served there, at an address that no policy names.
pub fn unproven_host(description: &Description) -> Option<&str> {
    let host = description.backchannel.as_ref().filter(|url| !is_loopback(url))?.host_str()?;
    let home = description.url.host_str()?;
    (host != home && !host.ends_with(&format!(".{home}"))).then_some(host)
}

/// The hosts that we call at a member, for which its authority is trusted.
pub fn tls_hosts(description: &Description) -> Vec<String> {
    let urls = [&description.url].into_iter().chain(&description.backchannel);
    let mut hosts = Vec::from_iter(urls.filter_map(Url::host_str).map(String::from));
    hosts.dedup();
    hosts
}

/// Refuses an endpoint that is not on the member's own appliance.
pub fn check_is_at_home(description: &Description, url: &Url) -> Result<()> {
    ensure!(url.origin() == description.url.origin(), "{url} is not at {}", description.url);
    Ok(())
}

/// Its text is shown on a terminal and compared with our policies, so it must be as they hold it.
fn check_form(description: &Description) -> Result<()> {
    let ids = Vec::from_iter(description.entity_ids());
    ensure!(!ids.is_empty(), "the member has neither an identity provider nor an application yet");
    ensure!(!matches!(ids.as_slice(), [a, b] if a == b), "its two roles have one entity id");
    values::title(&description.name).context("its name")?;
    let mut names = ids;
    for application in description.applications() {
        values::title(&application.name).context("an application's name")?;
        values::web_url(application.url.as_str()).context("an application's URL")?;
        names.push(&application.audience);
        names.extend(application.require_pagm.iter().map(String::as_str));
    }
    for name in names {
        ensure!(values::id(name).is_ok_and(|id| id == name), "{name:?} is not a valid id");
    }
    for pin in &description.client_certificates {
        ensure!(
            values::fingerprint(pin).is_ok_and(|it| it == *pin),
            "{pin:?} is not a fingerprint"
        );
    }
    if let Some(url) = &description.backchannel {
        values::https_origin(url.as_str()).context("its back channel")?;
    }
    let pages = description.authentication.iter().flat_map(|role| [&role.pixel, &role.portal]);
    pages.chain([&description.metadata]).try_for_each(|url| check_is_at_home(description, url))
}

fn as_url(name: &str) -> Option<Url> {
    Url::parse(name).ok().filter(Url::has_host)
}

impl Holdings {
    fn of_all_but(
        own: &[PartnerId],
        settings: &Settings,
        policies: &Policies,
        keys: &Keys,
    ) -> Vec<Self> {
        let others = policies.partners().filter(|partner| !own.contains(partner));
        let others = others.map(|partner| Self::of(policies, &partner));
        [Self::ours(settings, policies, keys)].into_iter().chain(others).collect()
    }

    fn ours(settings: &Settings, policies: &Policies, keys: &Keys) -> Self {
        let mut names = vec![settings.entity_id.clone(), settings.sp_entity_id.clone()];
        names.extend(policies.applications().map(|it| it.audience.clone()));
        names.extend(policies.academies().map(|it| it.id.clone()));
        names.extend(keys.client_certificate().map(|it| it.fingerprint().to_owned()));
        let mut urls = vec![settings.url.clone()];
        urls.extend(settings.backchannel.iter().map(|it| it.url.clone()));
        urls.extend(policies.applications().map(|it| it.url.clone()));
        Self::new("this appliance".into(), names, urls, Vec::new())
    }

    fn of(policies: &Policies, partner: &PartnerId) -> Self {
        let (mut names, mut urls) =
            (vec![partner.name().to_owned()], called_urls(policies, partner));
        let peers = policies.saml_peer(partner).into_iter().chain(policies.further_sps(partner));
        names.extend(peers.map(|peer| peer.entity_id.clone()));
        if let PartnerId::Platform(id) = partner {
            for resource in policies.resources_of(id) {
                names.push(resource.id.clone());
                urls.push(resource.url.clone());
            }
        }
        if let PartnerId::Operator(id) = partner {
            for service in policies.operator(id).iter().flat_map(|it| &it.services) {
                names.push(service.audience.clone());
                urls.push(service.url.clone());
            }
        }
        let terms = policies.terms(partner).cloned().unwrap_or_default();
        names.extend(terms.client_certificates);
        let tls_hosts = terms.tls_authority.map(|it| it.hosts).unwrap_or_default();
        Self::new(partner.to_string(), names, urls, tls_hosts)
    }

    fn new(owner: String, names: Vec<String>, mut urls: Vec<Url>, tls_hosts: Vec<String>) -> Self {
        urls.extend(names.iter().filter_map(|name| as_url(name)));
        Self { owner, names, urls, tls_hosts }
    }

    /// A final dot makes no other host.
    fn has_host(&self, host: &str) -> bool {
        let hosts = self.urls.iter().filter_map(Url::host_str);
        let mut hosts = hosts.chain(self.tls_hosts.iter().map(String::as_str));
        hosts.any(|held| held.trim_end_matches('.') == host.trim_end_matches('.'))
    }

    /// Appliances that are tried on one machine share its address, and differ only by their ports.
    fn has_site(&self, url: &Url) -> bool {
        let is_named = matches!(url.host(), Some(Host::Domain(name)) if name != "localhost");
        if is_loopback(url) && !is_named {
            return self.urls.iter().any(|held| held.origin() == url.origin());
        }
        url.host_str().is_some_and(|host| self.has_host(host))
    }
}
