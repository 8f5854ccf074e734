//! A member is played by a web server that publishes what each test has its authority sign.

mod joining;
mod updating;

use std::{collections::BTreeMap, fs, path::PathBuf, time::Duration};

use anyhow::Result;
use clap::Parser;
use tempfile::TempDir;

use crate::{
    cli::partner::add_args::Args,
    config::{Policies, Settings},
    metadata::testing::{Site, idp, sp},
    model::{Clock, Time},
    pki::{
        Digest, KeyPair, Keys, OwnAuthority,
        testing::{self, key_pair},
    },
    protocol::{
        base64,
        member::{self, AuthenticationRole, Description, OfferedApplication, ServiceRole},
        saml::{Signer, metadata::aggregate},
    },
};

const NOW: &str = "2026-09-01T08:00:00Z";
const IDP: &str = "urn:fund:idp";
const SP: &str = "urn:fund:sp";

#[derive(Parser)]
struct Line {
    #[command(flatten)]
    args: Args,
}

/// Our appliance, and the member that it joins.
struct Pair {
    settings: Settings,
    keys: Keys,
    site: Site,
    authority: OwnAuthority,
    description: Description,
    _dir: TempDir,
}

fn now() -> Time {
    Clock::at(NOW).now()
}

fn authority(n: usize) -> OwnAuthority {
    let dir = tempfile::tempdir().unwrap();
    testing::write_certs(n, dir.path(), testing::HOSTS, NOW);
    OwnAuthority::load(dir.path()).unwrap()
}

fn application(url: &str) -> OfferedApplication {
    OfferedApplication {
        audience: url.into(),
        name: "Dossiers".into(),
        url: url.parse().unwrap(),
        require_pagm: Vec::new(),
    }
}

impl Pair {
    async fn new() -> Self {
        let (dir, site) = (tempfile::tempdir().unwrap(), Site::start().await);
        let own = "metadata.timeout = '1m'\nbackchannel.listen = '127.0.0.1:8444'";
        let settings = Settings::from_toml(dir.path(), own).unwrap();
        testing::write_certs(0, &settings.certs_dir(), testing::HOSTS, NOW);
        fs::create_dir(settings.policies_dir()).unwrap();
        let authority = authority(1);
        let description = Description {
            name: "Caisse".into(),
            url: site.url("/"),
            metadata: site.url("/metadata"),
            discovery: None,
            authentication: Some(AuthenticationRole {
                entity_id: IDP.into(),
                pixel: site.url("/keepalive.gif"),
                portal: site.url("/portal"),
            }),
            service: Some(ServiceRole {
                entity_id: SP.into(),
                applications: vec![application("https://app.fund.example")],
            }),
            backchannel: Some("https://partner.localhost:8444".parse().unwrap()),
            client_certificates: vec!["aa".repeat(32)],
            revocation_list: base64::encode(&authority.revocation_list),
            signed_at: now(),
        };
        let keys = Keys::load(&settings.certs_dir()).unwrap();
        let pair = Self { settings, keys, site, authority, description, _dir: dir };
        pair.publish();
        pair
    }

    fn publish(&self) {
        self.site.serve(member::PATH, 200, self.description.sign(&self.authority.key).unwrap());
        self.publish_metadata(&self.site.origin, &self.authority.key);
    }

    fn publish_metadata(&self, origin: &str, key: &KeyPair) {
        let (certificate, described) = (key_pair(0).certificate().clone(), &self.description);
        let idp =
            described.authentication.iter().map(|it| idp(&it.entity_id, origin, &certificate));
        let sp = described.service.iter().map(|it| sp(&it.entity_id, origin, &certificate));
        let (entities, until) = (Vec::from_iter(idp.chain(sp)), now() + Duration::from_hours(24));
        let signer = Signer { key, digest: Digest::Sha256 };
        let xml = aggregate("fund", entities.iter().map(String::as_str), until, &signer).unwrap();
        self.site.serve("/metadata", 200, xml);
    }

    fn applications(&mut self) -> &mut Vec<OfferedApplication> {
        &mut self.description.service.as_mut().unwrap().applications
    }

    fn fingerprint(&self) -> &str {
        self.authority.key.certificate().fingerprint()
    }

    async fn join(&self, options: &str) -> Result<String> {
        let line =
            format!("add {} --fingerprint {} {options}", self.site.origin, self.fingerprint());
        let args = Line::try_parse_from(line.split_whitespace())?.args;
        Ok(super::join(&args, &self.settings, &self.keys, now()).await?.to_string())
    }

    /// Requires that a join is refused for this cause, and that it changes no file.
    async fn is_refused(&self, cause: &str) {
        let before = self.files();
        let error = format!("{:#}", self.join("").await.unwrap_err());
        assert!(error.contains(cause), "{cause}: {error}");
        assert_eq!(self.files(), before);
    }

    async fn update(&self, fingerprint: Option<&str>) -> Result<String> {
        Ok(super::update(SP, fingerprint, &self.settings, &self.keys, now()).await?.to_string())
    }

    fn policies(&self) -> Policies {
        Policies::load(&self.settings).unwrap()
    }

    fn files(&self) -> BTreeMap<PathBuf, String> {
        let paths =
            fs::read_dir(self.settings.policies_dir()).unwrap().map(|it| it.unwrap().path());
        paths.map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
    }
}
