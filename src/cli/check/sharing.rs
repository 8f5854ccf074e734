//! Warnings about what partners share and could use to impersonate each other.

use url::Url;

use crate::{
    config::{Fault, Policies, Settings},
    metadata::{Owner, Source},
    model::{IdentityProvider, MetadataSource, PartnerId, ProviderProtocol},
};

/// Warns about shared OIDC callbacks, shared guichets and shared TLS hosts.
pub fn warnings(settings: &Settings, policies: &Policies) -> Vec<Fault> {
    [callback(policies), guichets(policies), tls_hosts(settings, policies)].concat()
}

/// Warns when several OIDC providers use the shared callback. It is safe for only one to use it.
fn callback(policies: &Policies) -> Vec<Fault> {
    let shares = |provider: &&IdentityProvider| matches!(&provider.protocol, ProviderProtocol::Oidc(client) if !client.own_callback);
    let providers = Vec::from_iter(policies.providers().filter(shares));
    if providers.len() < 2 {
        return Vec::new();
    }
    let warning = |provider: &&IdentityProvider| {
        let problem = format!(
            "{} OIDC providers share /rp/callback, so one could obtain another's codes",
            providers.len()
        );
        let hint = format!(
            "register /rp/callback/{} with this provider, then set own_callback = true",
            crate::protocol::params::escape(&provider.id)
        );
        Some(policies.place_of(&provider.partner())?.fault(problem, hint))
    };
    providers.iter().filter_map(warning).collect()
}

/// Warns when academies share a guichet (their identity provider), as their identifiers may clash.
fn guichets(policies: &Policies) -> Vec<Fault> {
    let warning = |(guichet, academies): (String, Vec<String>)| {
        let problem = format!(
            "the academies {} share this guichet, so two people with one identifier could sign in \
             as each other",
            academies.join(", ")
        );
        let hint = "confirm that their identifiers are the guichet's own; an import counts those in common";
        Some(policies.place_of(&PartnerId::Provider(guichet))?.fault(problem, hint))
    };
    policies.shared_guichets().into_iter().filter_map(warning).collect()
}

/// Warns when a partner's certificate authority is trusted for our host or another partner's.
fn tls_hosts(settings: &Settings, policies: &Policies) -> Vec<Fault> {
    let authority = |partner: &PartnerId| policies.terms(partner)?.tls_authority.as_ref();
    let mut warnings = Vec::new();
    for partner in policies.partners() {
        let (Some(ours), Some(place)) = (authority(&partner), policies.place_of(&partner)) else {
            continue;
        };
        let covers = |url: &Url| ours.hosts.iter().any(|host| Some(&**host) == url.host_str());
        // A member that has two roles has two policies with the same certificate authority.
        let content = std::fs::read(&ours.file).ok();
        let others = (policies.partners())
            .filter(|other| *other != partner && called_urls(policies, other).iter().any(covers))
            .filter(|other| {
                authority(other).is_none_or(|it| std::fs::read(&it.file).ok() != content)
            })
            .map(|other| other.to_string());
        let own = covers(&settings.url).then(|| "this appliance".to_owned());
        warnings.extend(own.into_iter().chain(others).map(|other| {
            let problem = format!("`tls_hosts` lets this partner's authority certify {other}");
            place.fault(problem, "keep only this partner's own hosts")
        }));
    }
    warnings
}

/// Returns the URLs in a partner's policy that the appliance itself calls.
pub fn called_urls(policies: &Policies, partner: &PartnerId) -> Vec<Url> {
    let mut urls = Vec::new();
    for owner in Owner::all_of(policies, partner) {
        if let Some(MetadataSource::Url(url)) =
            Source::of_owner(policies, &owner).map(|it| it.location())
        {
            urls.push(url);
        }
    }
    urls.extend(policies.saml_peer(partner).and_then(|peer| peer.backchannel.as_deref().cloned()));
    urls.extend(policies.cas_upstream(partner).map(|upstream| upstream.server.clone()));
    if let PartnerId::Platform(id) = partner {
        urls.extend(policies.platform(id).and_then(|platform| platform.logout_url.clone()));
    }
    urls
}
