//! `portique init`: writes the folder of a new appliance, and says what to do next.

use std::{fmt, path::PathBuf};

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde::Serialize;
use url::Url;

use super::show::show;
use crate::{
    config::{Settings, values},
    install,
    model::Time,
    pki,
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
}

/// Writes the folder and prints the next steps.
pub fn run(args: Args, json: bool, now: Time) -> Result<()> {
    let url = values::origin(&args.url).context("--url is refused")?;
    install::create_folder(&args.folder, &url, args.key_size, now)?;
    let (dir, listen) = (args.folder.display().to_string(), Settings::default_listen(&url));
    show(&Created { dir, url, listen }, json)
}

impl fmt::Display for Created {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { dir, url, listen } = self;
        writeln!(f, "Wrote {dir}, for {url} and listening on {listen}. Next:\n")?;
        writeln!(
            f,
            "  1. Describe your partners in {dir}/policies/, or use `portique partner add`."
        )?;
        writeln!(f, "  2. portique check --dir {dir}")?;
        writeln!(f, "  3. portique serve --dir {dir}\n")?;
        if let Some(port) = url.port_or_known_default().filter(|port| *port != listen.port()) {
            writeln!(f, "Browsers will come to port {port}: set `listen` to it, or forward it.")?;
        }
        if url.scheme() == "https" {
            let file = pki::Endpoint::Public.certificate_file();
            writeln!(f, "Browsers will not trust {dir}/certs/{file}: replace it and its key.")?;
        }
        writeln!(f, "Back up {dir}/certs/: the ids that publishers know people by depend on it.")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_port_that_nothing_listens_on_is_pointed_out() {
        let said = |url: &str| {
            let url = url.parse().unwrap();
            Created { dir: "sso".into(), listen: Settings::default_listen(&url), url }.to_string()
        };
        assert!(said("https://sso.example.org").contains("come to port 443"));
        assert!(!said("https://sso.example.org:8443").contains("come to port"));
    }
}
