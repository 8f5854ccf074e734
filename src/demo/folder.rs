//! The demo's folder: it is the main appliance's folder, with the second appliance's inside it.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
    thread,
};

use anyhow::{Context, Result, anyhow, ensure};
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use super::{
    distributor,
    urls::{self, Listeners, Urls},
};
use crate::{
    config::{ApplianceProfile, SETTINGS_FILE},
    install::{self, Choices},
    model::Time,
    pki::{self, Certificate, Endpoint, Issuer, KeyPair},
    store::ProcessLock,
};

/// The file that marks a folder as a demo's.
const STATE_FILE: &str = "demo.json";
const VERSION: u32 = 1;
const KEY_BITS: usize = 2048;
const MEMBERS: &str = include_str!("files/members.toml");

/// The files that are rewritten at every start, because they hold the ports. Other files are left
/// as they are.
const GENERATED: [(&str, &str); 9] = [
    ("portique.toml", include_str!("files/portique.toml")),
    ("policies/demo-providers.toml", include_str!("files/providers.toml")),
    ("policies/demo-publishers.toml", include_str!("files/publishers.toml")),
    ("policies/demo-members.toml", MEMBERS),
    ("policies/demo-town.toml", include_str!("files/town-convention.toml")),
    ("town/portique.toml", include_str!("files/town.toml")),
    ("town/policies/demo-members.toml", MEMBERS),
    ("town/policies/demo-town.toml", include_str!("files/town-policies.toml")),
    ("policies/demo-your-client.toml", include_str!("files/your-client.toml")),
];

/// The demo's folder, locked against a second demo.
pub struct Folder {
    path: PathBuf,
    ports: Option<Listeners<u16>>,
    _lock: ProcessLock,
    _temporary: Option<TempDir>,
}

#[derive(Serialize, Deserialize)]
struct State {
    version: u32,
    ports: Option<Listeners<u16>>,
}

impl Folder {
    /// Opens and locks a folder that is new, empty or an earlier demo's. Any other is refused.
    pub fn open(dir: Option<&Path>) -> Result<Self> {
        let (path, temporary) = match dir {
            Some(dir) => (std::path::absolute(dir)?, None),
            None => {
                let temporary = TempDir::with_prefix("portique-demo-")?;
                (temporary.path().to_owned(), Some(temporary))
            }
        };
        let shown = path.display();
        fs::create_dir_all(&path).with_context(|| format!("cannot create {shown}"))?;
        let lock = File::open(&path).with_context(|| format!("cannot open {shown}"))?;
        let lock = ProcessLock::take(lock)
            .with_context(|| format!("a demo is already running in {shown}"))?;

        let file = path.join(STATE_FILE);
        let mut ports = None;
        if file.exists() {
            let state: State = serde_json::from_slice(&fs::read(&file)?)
                .with_context(|| format!("cannot read {}", file.display()))?;
            ensure!(state.version <= VERSION, "{shown} is the demo of a later Portique");
            ports = state.ports;
        } else {
            ensure!(
                fs::read_dir(&path)?.next().is_none(),
                "{shown} is not a demo's folder and is not empty: give --dir a new one"
            );
        }
        Ok(Self { path, ports, _lock: lock, _temporary: temporary })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Returns the second appliance's folder.
    pub fn town(&self) -> PathBuf {
        self.path.join("town")
    }

    /// Returns the ports of the previous run.
    pub fn ports(&self) -> Option<Listeners<u16>> {
        self.ports
    }

    /// Creates the missing keys, and writes the settings and policies. Returns the partners' key.
    pub fn write_files(&self, urls: &Urls, now: Time) -> Result<KeyPair> {
        let state = State { version: VERSION, ports: Some(urls.ports) };
        pki::write_private(&self.path.join(STATE_FILE), &serde_json::to_vec(&state)?)?;
        let key = thread::scope(|scope| {
            let appliances = [
                (self.path.clone(), urls.portique(""), ApplianceProfile::Gar),
                (self.town(), urls.town(""), ApplianceProfile::Member),
            ]
            .map(|(dir, url, profile)| {
                scope.spawn(move || create_appliance(&dir, &url, profile, now))
            });
            let key = self.partners_key(now);
            for appliance in appliances {
                appliance.join().map_err(|_| anyhow!("cannot make the keys"))??;
            }
            key
        })?;
        self.share_certificate(now)?;
        distributor::issue_certificate(&self.path, now)?;
        let (ours, towns) =
            (client_fingerprint(&self.path, now)?, client_fingerprint(&self.town(), now)?);
        for (name, text) in GENERATED {
            let text =
                urls.fill(text).replace("{portique_pin}", &ours).replace("{town_pin}", &towns);
            let header =
                "# `portique demo` writes this file at every start. All of it is invented.";
            fs::write(self.path.join(name), format!("{header}\n\n{text}"))?;
        }
        Ok(key)
    }

    /// Loads or creates the key that all simulated partners share, which makes the start faster.
    fn partners_key(&self, now: Time) -> Result<KeyPair> {
        let [key, certificate] = ["partners.key", "partners.crt"].map(|name| self.path.join(name));
        if certificate.exists() {
            return Ok(KeyPair::new(
                fs::read(key)?,
                Certificate::from_pem(fs::read(certificate)?)?,
            )?);
        }
        let pair = KeyPair::generate(KEY_BITS, "Simulated partners", now)?;
        pki::write_private(&key, pair.pkcs8_der())?;
        pki::write_private(&certificate, pair.certificate().pem().as_bytes())?;
        Ok(pair)
    }

    /// Gives both appliances one TLS certificate for all the demo's host names, so that a client
    /// has only one certificate authority to trust. Their back channels show it too.
    fn share_certificate(&self, now: Time) -> Result<()> {
        let (certs, town) = (self.path.join("certs"), self.town().join("certs"));
        let (issuer, hosts) = (Issuer::open(&certs)?, urls::hosts());
        let is_stale = |held: Certificate| held.hosts() != hosts || held.not_after() < now;
        if issuer.own(Endpoint::Public)?.is_some_and(is_stale) {
            issuer.renew(Endpoint::Public, &hosts, now)?;
        }
        for file in [Endpoint::certificate_file, Endpoint::key_file] {
            let (public, back) = (file(Endpoint::Public), file(Endpoint::Backchannel));
            for copy in [town.join(public), town.join(back), certs.join(back)] {
                fs::copy(certs.join(public), copy)?;
            }
        }
        fs::copy(certs.join(pki::AUTHORITY_FILE), town.join("trusted/demo.crt"))?;
        Ok(())
    }
}

/// Returns the fingerprint by which the other appliance pins this one's client certificate, which
/// is renewed if it has expired.
fn client_fingerprint(dir: &Path, now: Time) -> Result<String> {
    let certs = dir.join("certs");
    let mut held =
        Certificate::from_pem(fs::read(certs.join(Endpoint::Client.certificate_file()))?)?;
    if held.not_after() < now {
        held = Issuer::open(&certs)?.renew(Endpoint::Client, &urls::hosts(), now)?;
    }
    Ok(held.fingerprint().into())
}

fn create_appliance(dir: &Path, url: &str, profile: ApplianceProfile, now: Time) -> Result<()> {
    if dir.join(SETTINGS_FILE).exists() {
        return Ok(());
    }
    let choices = Choices { profile, ..Choices::default() };
    install::create_folder_with(dir, &url.parse()?, &choices, KEY_BITS, now)?;
    fs::write(dir.join("discovery/wording.fr.toml"), include_str!("files/wording.fr.toml"))?;
    fs::write(dir.join("discovery/wording.en.toml"), include_str!("files/wording.en.toml"))?;
    Ok(())
}
