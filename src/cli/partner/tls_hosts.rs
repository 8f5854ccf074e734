//! Chooses the hosts for which `partner add` trusts a partner's TLS certificate authority.

use std::{collections::BTreeSet, fs, path::Path};

use anyhow::{Context, Result, ensure};
use url::Url;

use super::add_args::Args;
use crate::{
    config::values,
    metadata::{Http, SamlPartner},
    model::MetadataSource,
    pki::{Certificate, HostAuthority, Keys},
};

/// A client that trusts `--tls-authority`, and the hosts for which it does.
pub fn client(args: &Args, source: &MetadataSource, keys: &Keys) -> Result<(Http, Vec<String>)> {
    let hosts = chosen(args, source)?;
    let authority = args.tls_authority.as_ref().map(|file| HostAuthority::load(file, &hosts));
    Ok((Http::new(keys.client_tls(authority.transpose()?.as_slice())?)?, hosts))
}

/// Returns the certificates of a PEM file, without any private key that it also holds.
pub fn certificates_in(file: Option<&Path>) -> Result<Option<String>> {
    let Some(file) = file else { return Ok(None) };
    Ok(Some(Certificate::all_from_pem(fs::read(file)?)?.iter().map(Certificate::pem).collect()))
}

/// Returns the hosts that the administrator typed. Hosts from the metadata are not used, because it
/// could name another partner's host.
fn chosen(args: &Args, source: &MetadataSource) -> Result<Vec<String>> {
    if args.tls_authority.is_none() {
        return Ok(Vec::new());
    }
    let mut hosts = BTreeSet::new();
    if let MetadataSource::Url(url) = source {
        hosts.extend(url.host_str().map(String::from));
    }
    hosts.extend(args.services.iter().filter_map(|url| host(url)));
    for name in &args.tls_hosts {
        hosts.insert(values::host(name).context("--tls-host is refused")?);
    }
    ensure!(!hosts.is_empty(), "name the partner's hosts with --tls-host");
    Ok(hosts.into_iter().collect())
}

/// Warns about each host in the metadata that the certificate authority does not cover.
pub fn warnings(partner: &SamlPartner, chosen: &[String]) -> Vec<String> {
    if chosen.is_empty() {
        return Vec::new();
    }
    let named = BTreeSet::from_iter(partner.entity.locations().filter_map(host));
    let warning = |host| {
        format!("its metadata also names {host}: add it to `tls_hosts` if it is this partner's")
    };
    named.into_iter().filter(|host| !chosen.contains(host)).map(warning).collect()
}

fn host(url: &str) -> Option<String> {
    Url::parse(url).ok()?.host_str().map(String::from)
}
