//! Reads an entity's two roles and their endpoints. An error is the reason why a role cannot serve.

use std::collections::HashMap;

use url::Url;

use super::{Acs, Endpoint, Idp, Sp, Warnings, default_rank, keys};
use crate::protocol::{
    saml::{Binding, ns, read},
    xml::Element,
};

/// The bindings of SAML 2.0 that we do not support.
const OTHER_BINDINGS: [&str; 4] = ["HTTP-Artifact", "HTTP-POST-SimpleSign", "PAOS", "URI"];

/// Reads an `IDPSSODescriptor`.
pub(super) fn idp(role: Element<'_>, warnings: &mut Warnings) -> Result<Idp, String> {
    let sso = endpoints(role, "SingleSignOnService", warnings);
    if Endpoint::pick(&sso, &[Binding::Redirect, Binding::Post]).is_none() {
        return Err(lacks(role, "SingleSignOnService", "HTTP-Redirect or HTTP-POST"));
    }
    let keys = keys::read(role, false, warnings)?;
    if keys.signing.is_empty() {
        return Err("it has no signing certificate".into());
    }
    let wants_signature = read::flag(role, "WantAuthnRequestsSigned").unwrap_or_else(|fault| {
        warnings.note(role, format_args!("{fault}, and is read as true"));
        Some(true)
    });
    Ok(Idp {
        keys,
        sso,
        slo: endpoints(role, "SingleLogoutService", warnings),
        want_authn_requests_signed: wants_signature.unwrap_or(false),
    })
}

/// Reads an `SPSSODescriptor`.
pub(super) fn sp(role: Element<'_>, warnings: &mut Warnings) -> Result<Sp, String> {
    const ACS: &str = "AssertionConsumerService";
    let mut acs = Vec::new();
    for service in role.children_named(ns::METADATA, ACS) {
        if binding(service, warnings) == Some(Binding::Post) {
            acs.extend(indexed(service, warnings));
        }
    }
    if acs.is_empty() {
        return Err(lacks(role, ACS, "HTTP-POST"));
    }
    note_shared_indexes(role.children_named(ns::METADATA, ACS), warnings);
    let returns = extensions(role, ns::DISCOVERY, "DiscoveryResponse");
    let mut returns = Vec::from_iter(returns.filter_map(|service| indexed(service, warnings)));
    returns.sort_by_key(|endpoint| default_rank(endpoint.is_default));
    let flag = |name| read::flag(role, name).map_err(|fault| fault.to_string());
    Ok(Sp {
        keys: keys::read(role, true, warnings)?,
        asks_for_encryption: keys::asks_for_encryption(role),
        acs,
        slo: endpoints(role, "SingleLogoutService", warnings),
        discovery_responses: returns.into_iter().map(|endpoint| endpoint.location).collect(),
        authn_requests_signed: flag("AuthnRequestsSigned")?.unwrap_or(false),
        want_assertions_signed: flag("WantAssertionsSigned")?.unwrap_or(false),
    })
}

/// The extensions of a role that have this name.
pub(super) fn extensions<'d>(
    role: Element<'d>,
    namespace: &str,
    name: &str,
) -> impl Iterator<Item = Element<'d>> {
    let all = role.children_named(ns::METADATA, "Extensions").flat_map(Element::children);
    all.filter(move |extension| extension.is(namespace, name))
}

/// Says why a role is left with no endpoint of a kind that it needs.
fn lacks(role: Element<'_>, name: &str, bindings: &str) -> String {
    let mut services = role.children_named(ns::METADATA, name);
    match services.find_map(|service| location(service).err()) {
        Some(fault) => format!("no {name} for {bindings} is usable: {fault}"),
        None => format!("it has no {name} for {bindings}"),
    }
}

/// Reads the sound endpoints whose binding we support.
fn endpoints(role: Element<'_>, name: &str, warnings: &mut Warnings) -> Vec<Endpoint> {
    let endpoint = |service| {
        let binding = binding(service, warnings)?;
        let location = location(service).map_err(|fault| warnings.skip(service, fault)).ok()?;
        let response_location = web_url(service, "ResponseLocation").unwrap_or_else(|fault| {
            warnings.note(service, format_args!("{fault}, so responses go to its Location"));
            None
        });
        let backchannel = service.raw_attribute("Backchannel").and_then(|it| Url::parse(it).ok());
        let backchannel = backchannel.filter(|url| url.scheme() == "https");
        Some(Endpoint { binding, location, response_location, backchannel })
    };
    role.children_named(ns::METADATA, name).filter_map(endpoint).collect()
}

fn indexed(service: Element<'_>, warnings: &mut Warnings) -> Option<Acs> {
    let location = location(service).map_err(|fault| warnings.skip(service, fault)).ok()?;
    let index = service.attribute("index").and_then(|index| index.parse().ok());
    if index.is_none() {
        warnings.note(service, "its index is missing or not valid, so only its URL can name it");
    }
    let is_default = read::flag(service, "isDefault").unwrap_or_else(|fault| {
        warnings.note(service, format_args!("{fault}, and is ignored"));
        None
    });
    Some(Acs { location, index: index.unwrap_or(Acs::NO_INDEX), is_default })
}

fn note_shared_indexes<'d>(services: impl Iterator<Item = Element<'d>>, warnings: &mut Warnings) {
    let mut uses = HashMap::<&str, usize>::new();
    for service in services {
        let Some(index) = service.attribute("index") else { continue };
        let count = uses.entry(index).or_default();
        *count += 1;
        if *count == 2 {
            let fault =
                format_args!("index {index} is repeated, and names the first for HTTP-POST");
            warnings.note(service, fault);
        }
    }
}

/// A standard binding that we do not support is no fault, and gives no warning.
fn binding(service: Element<'_>, warnings: &mut Warnings) -> Option<Binding> {
    let Some(uri) = service.attribute("Binding") else {
        warnings.skip(service, "its Binding is missing");
        return None;
    };
    let binding = Binding::from_uri(uri);
    let name = uri.strip_prefix("urn:oasis:names:tc:SAML:2.0:bindings:");
    let is_misspelt = !uri.contains(':')
        || uri.contains(char::is_whitespace)
        || name.is_some_and(|name| !OTHER_BINDINGS.contains(&name));
    if binding.is_none() && is_misspelt {
        warnings.skip(service, format_args!("its Binding {uri:?} is not known"));
    }
    binding
}

fn location(service: Element<'_>) -> Result<String, String> {
    web_url(service, "Location")?.ok_or_else(|| "its Location is missing or empty".into())
}

/// Reads an HTTP or HTTPS URL. Other schemes, such as `javascript:`, must not reach a form or a
/// redirect.
fn web_url(service: Element<'_>, name: &str) -> Result<Option<String>, String> {
    let Some(text) = service.attribute(name) else { return Ok(None) };
    let is_web = Url::parse(text).is_ok_and(|url| matches!(url.scheme(), "http" | "https"));
    if is_web && !text.contains(char::is_control) {
        Ok(Some(text.to_owned()))
    } else {
        Err(format!("its {name} is not an HTTP or HTTPS URL"))
    }
}
