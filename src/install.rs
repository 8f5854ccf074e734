//! Writes the folder of a new appliance, for `portique init` and for the demo.

use std::{
    fs::{self, DirBuilder, File},
    io::{self, Write},
    net::SocketAddr,
    os::unix::fs::DirBuilderExt,
    path::Path,
};

use anyhow::{Context, Result, ensure};
use url::Url;

use crate::{
    config::{
        ApplianceProfile, EXAMPLE_SETTINGS, POLICIES_FOLDER, SETTINGS_FILE, Settings, values,
    },
    model::{Time, is_loopback},
    pki::{self, Keys},
};

const SCHOOL_POLICIES: [(&str, &str); 2] = [
    ("identity-providers.toml", include_str!("../policies/identity-providers.toml")),
    ("publishers.toml", include_str!("../policies/publishers.toml")),
];
const MEMBER_POLICIES: [(&str, &str); 2] = [
    ("organism.toml", include_str!("../policies/organism.toml")),
    ("sphere.toml", include_str!("../policies/sphere.toml")),
];

/// The settings that a new appliance may have beside its URL. Those left out keep their default.
#[derive(Debug, Default)]
pub struct Choices {
    pub name: Option<String>,
    /// The SIREN or SIRET, from which the entity ids are made (Interops §3.6.1).
    pub siren: Option<String>,
    pub profile: ApplianceProfile,
    pub application_domain: Option<String>,
    /// The origin of the member that runs the discovery service.
    pub discovery: Option<Url>,
    pub backchannel: Option<SocketAddr>,
}

/// Writes a new appliance with the default settings for its URL.
#[cfg(test)]
pub fn create_folder(dir: &Path, url: &Url, key_bits: usize, now: Time) -> Result<()> {
    create_folder_with(dir, url, &Choices::default(), key_bits, now).map(drop)
}

/// Writes a new appliance's keys, settings and example policies in `dir`. It never overwrites a
/// file. In `portique.toml`, only `url`, `listen` and the choices are not commented out.
pub fn create_folder_with(
    dir: &Path,
    url: &Url,
    choices: &Choices,
    key_bits: usize,
    now: Time,
) -> Result<Settings> {
    let url = values::origin(url.as_str()).context("the URL is refused")?;
    let settings_file = dir.join(SETTINGS_FILE);
    ensure!(
        !exists(&settings_file),
        "{} exists, and init never overwrites",
        settings_file.display()
    );
    let text = choices.apply_to(&settings(&url), &url);
    let settings = Settings::of_new_file(dir, &text)
        .context("nothing was written, as the settings would not load")?;
    fs::create_dir_all(dir).with_context(|| format!("cannot create {}", dir.display()))?;

    let mut hosts = vec![url.host_str().unwrap_or_default().trim_matches(['[', ']'])];
    if is_loopback(&url) {
        let others = ["localhost", "127.0.0.1"].into_iter().filter(|it| !hosts.contains(it));
        hosts.extend(Vec::from_iter(others));
    }
    Keys::create(&dir.join("certs"), &hosts, key_bits, now)?;
    // Write the settings last, so that a folder that has them is complete.
    write_folders(dir, choices.profile)
        .and_then(|()| File::create_new(settings_file)?.write_all(text.as_bytes()))
        .with_context(|| format!("cannot write in {}", dir.display()))?;
    Ok(settings)
}

impl Choices {
    /// Each chosen value, with its section and its key.
    fn values(&self, url: &Url) -> Vec<(&'static str, &'static str, String)> {
        let (is_member, siren) = (self.profile == ApplianceProfile::Member, self.siren.as_ref());
        let discovery = self.discovery.as_ref().filter(|service| *service != url);
        let all = [
            ("", "name", self.name.clone()),
            ("", "profile", is_member.then(|| "member".to_owned())),
            ("", "entity_id", siren.map(|it| format!("urn:interops:{it}:idp:portique:1"))),
            ("", "sp_entity_id", siren.map(|it| format!("urn:interops:{it}:sp:portique"))),
            ("session", "application_domain", self.application_domain.clone()),
            ("discovery", "read_url", discovery.map(|it| format!("{it}discovery"))),
            ("discovery", "write_url", discovery.map(|it| format!("{it}discovery/write"))),
            ("backchannel", "listen", self.backchannel.map(|it| it.to_string())),
        ];
        all.into_iter().filter_map(|(section, key, value)| Some((section, key, value?))).collect()
    }

    /// Puts each chosen value in place of its commented line, so that its explanation stays above.
    fn apply_to(&self, settings: &str, url: &Url) -> String {
        let (values, mut section, mut text) = (self.values(url), "", String::new());
        for line in settings.lines() {
            let chosen = if let Some(name) = section_opened_by(line) {
                section = name;
                values.iter().any(|it| it.0 == name).then(|| format!("[{name}]"))
            } else {
                let key = line.strip_prefix('#').and_then(|it| it.split_once(" = ")).map(|it| it.0);
                let value = values.iter().find(|it| it.0 == section && Some(it.1) == key);
                value.map(|(_, key, value)| format!("{key} = {}", toml::Value::from(&**value)))
            };
            text += &chosen.unwrap_or_else(|| match self.profile {
                ApplianceProfile::Gar => line.to_owned(),
                ApplianceProfile::Member => without_gar_citation(line),
            });
            text.push('\n');
        }
        text
    }
}

fn section_opened_by(line: &str) -> Option<&str> {
    Some(line.strip_prefix("#[")?.split_once(']')?.0)
}

fn without_gar_citation(line: &str) -> String {
    let parts = line.split_once(" (GAR §");
    let parts = parts.and_then(|(before, rest)| Some([before, rest.split_once(')')?.1]));
    parts.map_or_else(|| line.to_owned(), |parts| parts.concat())
}

fn write_folders(dir: &Path, profile: ApplianceProfile) -> io::Result<()> {
    let folder = dir.join(POLICIES_FOLDER);
    fs::create_dir_all(&folder)?;
    fs::create_dir_all(dir.join("discovery"))?;
    DirBuilder::new().recursive(true).mode(0o700).create(dir.join("data"))?;
    let secret = dir.join("certs/console.secret");
    if !exists(&secret) {
        pki::write_private(&secret, format!("{}\n", pki::random::token()).as_bytes())?;
    }
    let for_schools = SCHOOL_POLICIES.into_iter().filter(|_| profile == ApplianceProfile::Gar);
    let policies = for_schools.chain(MEMBER_POLICIES).map(|(name, text)| (folder.join(name), text));
    let mut absent = policies.filter(|(path, _)| !exists(path));
    absent.try_for_each(|(path, text)| fs::write(path, text))
}

fn exists(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

/// Returns the example settings, with the default values for this URL.
fn settings(url: &Url) -> String {
    let host = url.host_str().unwrap_or_default();
    let adapt = |line: &str| match line.split_once(" = ") {
        Some(("url", _)) => {
            format!("url = {}", toml::Value::from(url.origin().ascii_serialization()))
        }
        Some(("listen", _)) => format!("listen = \"{}\"", Settings::default_listen(url)),
        Some(("#tls", _)) => format!("#tls = {}", url.scheme() == "https"),
        Some(("#url", _)) => line.replace("sso.example.org", host),
        Some(("#from", _)) => line.replace("sso.example.org", url.domain().unwrap_or("localhost")),
        _ => line.replace("https://sso.example.org", &url.origin().ascii_serialization()),
    };
    EXAMPLE_SETTINGS.lines().map(|line| adapt(line) + "\n").collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{config::Policies, model::Clock};

    #[test]
    fn a_new_directory_loads_and_is_never_overwritten() {
        let (dir, now) = (tempfile::tempdir().unwrap(), Clock::at("2026-09-01T08:00:00Z").now());
        let url = "http://sso.localhost:8123".parse().unwrap();
        create_folder(dir.path(), &url, 2048, now).unwrap();
        let settings = Settings::load(dir.path(), []).unwrap();
        assert_eq!((&settings.url, settings.listen), (&url, "127.0.0.1:8123".parse().unwrap()));
        assert!(settings.console.is_none());
        assert_eq!(Policies::load(&settings).unwrap().partners().count(), 0);
        let console =
            ("PORTIQUE_CONSOLE__ACCESS_SECRET_FILE".into(), "certs/console.secret".into());
        let console = Settings::load(dir.path(), [console]).unwrap().console.unwrap();
        assert!(console.access_secret.reveal().len() >= 32);

        let key = || Keys::load(&settings.certs_dir()).unwrap().signing().certificate().clone();
        let first = key();
        assert!(
            create_folder(dir.path(), &url, 2048, now).unwrap_err().to_string().contains("exists")
        );
        fs::remove_file(dir.path().join("portique.toml")).unwrap();
        assert!(create_folder(dir.path(), &url, 2048, now).is_err());
        assert_eq!(key(), first);
    }

    #[test]
    fn the_commented_values_are_the_defaults_for_the_url() {
        for url in ["http://[::1]:8080", "https://sso.académie.example", "https://10.0.0.1:444"] {
            let text = settings(&url.parse().unwrap());
            let kept =
                text.lines().filter(|it| !it.starts_with("# ") && !it.ends_with("# example"));
            let uncommented = Vec::from_iter(kept.map(|line| line.trim_start_matches('#')));
            let load =
                |text: &str| format!("{:?}", Settings::from_toml("/".as_ref(), text).unwrap());
            assert_eq!(load(&uncommented.join("\n")), load(&format!("url = '{url}'")));
        }
    }

    #[test]
    fn the_example_policies_load_once_uncommented() {
        let lines =
            SCHOOL_POLICIES.iter().chain(&MEMBER_POLICIES).flat_map(|(_, text)| text.lines());
        let lines = lines.filter(|it| !it.starts_with("# ")).map(|it| it.trim_start_matches('#'));
        let settings = Settings::from_toml("/".as_ref(), "").unwrap();
        let policies = Policies::from_toml(&settings, &Vec::from_iter(lines).join("\n")).unwrap();
        assert_eq!((policies.partners().count(), policies.resources().count()), (9, 2));
    }
}
