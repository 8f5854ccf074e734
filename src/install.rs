//! Writes the folder of a new appliance, for `portique init` and for the demo.

use std::{
    fs::{self, DirBuilder, File},
    io::{self, Write},
    os::unix::fs::DirBuilderExt,
    path::Path,
};

use anyhow::{Context, Result, ensure};
use url::Url;

use crate::{
    config::{EXAMPLE_SETTINGS, POLICIES_FOLDER, SETTINGS_FILE, Settings, values},
    model::{Time, is_loopback},
    pki::{self, Keys},
};

const EXAMPLE_POLICIES: [(&str, &str); 3] = [
    ("identity-providers.toml", include_str!("../policies/identity-providers.toml")),
    ("publishers.toml", include_str!("../policies/publishers.toml")),
    ("sphere.toml", include_str!("../policies/sphere.toml")),
];

/// Writes a new appliance's keys, settings and example policies in `dir`. It never overwrites a
/// file. In `portique.toml`, only `url` and `listen` are not commented out.
pub fn create_folder(dir: &Path, url: &Url, key_bits: usize, now: Time) -> Result<()> {
    let url = values::origin(url.as_str()).context("the URL is refused")?;
    let settings_file = dir.join(SETTINGS_FILE);
    ensure!(
        !exists(&settings_file),
        "{} exists, and init never overwrites",
        settings_file.display()
    );
    fs::create_dir_all(dir).with_context(|| format!("cannot create {}", dir.display()))?;

    let mut hosts = vec![url.host_str().unwrap_or_default().trim_matches(['[', ']'])];
    if is_loopback(&url) {
        let others = ["localhost", "127.0.0.1"].into_iter().filter(|it| !hosts.contains(it));
        hosts.extend(Vec::from_iter(others));
    }
    Keys::create(&dir.join("certs"), &hosts, key_bits, now)?;
    // Write the settings last, so that a folder that has them is complete.
    write_folders(dir)
        .and_then(|()| File::create_new(settings_file)?.write_all(settings(&url).as_bytes()))
        .with_context(|| format!("cannot write in {}", dir.display()))
}

fn write_folders(dir: &Path) -> io::Result<()> {
    let folder = dir.join(POLICIES_FOLDER);
    fs::create_dir_all(&folder)?;
    fs::create_dir_all(dir.join("discovery"))?;
    DirBuilder::new().recursive(true).mode(0o700).create(dir.join("data"))?;
    let secret = dir.join("certs/console.secret");
    if !exists(&secret) {
        pki::write_private(&secret, format!("{}\n", pki::random::token()).as_bytes())?;
    }
    let policies = EXAMPLE_POLICIES.map(|(name, text)| (folder.join(name), text));
    let mut absent = policies.into_iter().filter(|(path, _)| !exists(path));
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
        let lines = EXAMPLE_POLICIES.iter().flat_map(|(_, text)| text.lines());
        let lines = lines.filter(|it| !it.starts_with("# ")).map(|it| it.trim_start_matches('#'));
        let settings = Settings::from_toml("/".as_ref(), "").unwrap();
        let policies = Policies::from_toml(&settings, &Vec::from_iter(lines).join("\n")).unwrap();
        assert_eq!((policies.partners().count(), policies.resources().count()), (9, 2));
    }
}
