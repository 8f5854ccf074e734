//! `portique init`: writes the folder of a new appliance, and says what to do next.

use std::{fmt, path::PathBuf};

use anyhow::{Context, Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde::Serialize;
use url::Url;

use super::show::show;
use crate::{
    config::{ApplianceProfile, values},
    install::{self, Choices},
    model::Time,
    pki,
    rules::addresses,
};

/// The arguments of `portique init`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The folder to create or to fill
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The address that browsers will use: https://HOST, or http:// on loopback
    #[arg(long)]
    url: String,
    /// The organism's name, as users and other members see it
    #[arg(long)]
    name: Option<String>,
    /// The organism's SIREN or SIRET, from which its entity ids are made
    #[arg(long)]
    siren: Option<String>,
    /// What the appliance is for
    #[arg(long, value_enum, default_value_t)]
    profile: ApplianceProfile,
    /// The domain that the appliance shares with its applications, such as example.org
    #[arg(long, value_name = "DOMAIN")]
    application_domain: Option<String>,
    /// The base URL of the member that runs the discovery service [default: this appliance]
    #[arg(long, value_name = "URL")]
    discovery: Option<String>,
    /// Where to listen for partners' servers over mutual TLS, such as 0.0.0.0:8444
    #[arg(long, value_name = "ADDRESS")]
    backchannel: Option<String>,
    /// The size of the RSA keys, in bits
    #[arg(long, value_name = "BITS", default_value = "3072", value_parser =
        PossibleValuesParser::new(["2048", "3072", "4096"]).try_map(|bits| bits.parse::<usize>()))]
    key_size: usize,
}

#[derive(Serialize)]
struct Created {
    dir: String,
    url: Url,
    listen: std::net::SocketAddr,
    entity_id: String,
    sp_entity_id: String,
    #[serde(skip)]
    profile: ApplianceProfile,
}

/// Writes the folder and prints the next steps.
pub fn run(args: Args, json: bool, now: Time) -> Result<()> {
    show(&create(&args, now)?, json)
}

fn create(args: &Args, now: Time) -> Result<Created> {
    let url = values::origin(&args.url).context("--url is refused")?;
    let choices = args.choices(&url)?;
    let settings = install::create_folder_with(&args.folder, &url, &choices, args.key_size, now)?;
    Ok(Created {
        dir: args.folder.display().to_string(),
        url,
        listen: settings.listen,
        entity_id: settings.entity_id,
        sp_entity_id: settings.sp_entity_id,
        profile: settings.profile,
    })
}

impl Args {
    fn choices(&self, url: &Url) -> Result<Choices> {
        let domain = optional("--application-domain", &self.application_domain, values::domain)?;
        let host = url.host_str().unwrap_or_default();
        ensure!(
            domain.as_ref().is_none_or(|domain| addresses::is_in_domain(host, domain)),
            "--application-domain must contain {host}, or browsers will refuse its cookie"
        );
        let backchannel = optional("--backchannel", &self.backchannel, values::socket)?;
        ensure!(
            backchannel.is_none_or(|address| address.port() != 0),
            "--backchannel needs a fixed port, which partners record"
        );
        Ok(Choices {
            name: optional("--name", &self.name, values::title)?,
            siren: self.siren.as_deref().map(siren).transpose()?,
            profile: self.profile,
            application_domain: domain,
            discovery: optional("--discovery", &self.discovery, values::origin)?,
            backchannel,
        })
    }
}

fn optional<T>(
    flag: &str,
    text: &Option<String>,
    parse: fn(&str) -> values::Parsed<T>,
) -> Result<Option<T>> {
    text.as_deref().map(parse).transpose().with_context(|| format!("{flag} is refused"))
}

/// These numbers are often written in groups of three digits.
fn siren(text: &str) -> Result<String> {
    let digits = text.replace(char::is_whitespace, "");
    ensure!(
        [9, 14].contains(&digits.len()) && digits.bytes().all(|it| it.is_ascii_digit()),
        "--siren is refused: a SIREN has 9 digits, and a SIRET has 14"
    );
    Ok(digits)
}

impl fmt::Display for Created {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { dir, url, listen, profile, .. } = self;
        let (first_step, holders) = match profile {
            ApplianceProfile::Gar => (
                format!(
                    "Describe your partners in {dir}/policies/, or use `portique partner add`."
                ),
                "publishers",
            ),
            ApplianceProfile::Member => (
                "Add your identity provider: `portique partner add URL --as organism`.".into(),
                "applications",
            ),
        };
        writeln!(f, "Wrote {dir}, for {url} and listening on {listen}. Next:\n")?;
        writeln!(f, "  1. {first_step}")?;
        writeln!(f, "  2. portique check --dir {dir}")?;
        writeln!(f, "  3. portique serve --dir {dir}\n")?;
        if let Some(port) = url.port_or_known_default().filter(|port| *port != listen.port()) {
            writeln!(f, "Browsers will come to port {port}: set `listen` to it, or forward it.")?;
        }
        if url.scheme() == "https" {
            let file = pki::Endpoint::Public.certificate_file();
            writeln!(f, "Browsers will not trust {dir}/certs/{file}: replace it and its key.")?;
        }
        writeln!(f, "Back up {dir}/certs/: the ids that {holders} know people by depend on it.")
    }
}

#[cfg(test)]
mod tests;
