use std::{fs, path::Path};

use clap::Parser;

use super::*;
use crate::{
    config::{Policies, Settings},
    model::Clock,
};

#[derive(Parser)]
struct Line {
    #[command(flatten)]
    args: Args,
}

fn init(dir: &Path, url: &str, options: &[&str]) -> Result<String> {
    let line = ["init", dir.to_str().unwrap(), "--key-size", "2048", "--url", url];
    let args = Line::try_parse_from(line.iter().chain(options))?.args;
    Ok(create(&args, Clock::at("2026-09-01T08:00:00Z").now())?.to_string())
}

#[test]
fn a_port_that_nothing_listens_on_is_pointed_out() {
    let said = |url| init(tempfile::tempdir().unwrap().path(), url, &[]).unwrap();
    assert!(said("https://sso.example.org").contains("come to port 443"));
    assert!(!said("https://sso.example.org:8443").contains("come to port"));
}

#[test]
fn the_options_become_settings() {
    let (dir, name) = (tempfile::tempdir().unwrap(), "Caisse \"d'été\" \\ (GAR §1) # [log]");
    let options = [
        ["--name", name],
        ["--siren", "180 035 024"],
        ["--profile", "member"],
        ["--application-domain", ".Fund.example"],
        ["--discovery", "https://sso.town.example"],
        ["--backchannel", "0.0.0.0:8444"],
    ];
    init(dir.path(), "https://sso.fund.example", &options.concat()).unwrap();
    let settings = Settings::load(dir.path(), []).unwrap();
    assert_eq!((&*settings.name, settings.profile), (name, ApplianceProfile::Member));
    assert_eq!(settings.entity_id, "urn:interops:180035024:idp:portique:1");
    assert_eq!(settings.sp_entity_id, "urn:interops:180035024:sp:portique");
    assert_eq!(settings.session.application_domain.unwrap(), "fund.example");
    let (read, write) = (settings.discovery.read_url, settings.discovery.write_url);
    assert_eq!(read.unwrap().as_str(), "https://sso.town.example/discovery");
    assert_eq!(write.unwrap().as_str(), "https://sso.town.example/discovery/write");
    assert_eq!(settings.backchannel.unwrap().url.as_str(), "https://sso.fund.example:8444/");
    assert!(settings.console.is_none());
}

#[test]
fn a_member_s_folder_says_nothing_of_schools() {
    let dir = tempfile::tempdir().unwrap();
    let said = init(dir.path(), "https://sso.fund.example", &["--profile", "member"]).unwrap();
    let mut text = said.replace(dir.path().to_str().unwrap(), "");
    let policies = fs::read_dir(dir.path().join("policies")).unwrap().map(|it| it.unwrap().path());
    for file in policies.chain([dir.path().join("portique.toml")]) {
        text += &fs::read_to_string(file).unwrap();
    }
    let banned = ["gar", "ent", "school", "pupil", "guichet", "publisher", "academy"];
    for word in text.to_lowercase().split(|c: char| !c.is_alphabetic()) {
        assert!(!banned.contains(&word.trim_end_matches('s')), "{word}");
    }
    Policies::load(&Settings::load(dir.path(), []).unwrap()).unwrap();
}

#[test]
fn a_faulty_option_is_named_and_nothing_is_written() {
    let parent = tempfile::tempdir().unwrap();
    let dir = parent.path().join("sso");
    for (option, cause) in [
        (["--name", " "], "--name"),
        (["--siren", "18003502"], "9 digits"),
        (["--siren", "18003502A"], "9 digits"),
        (["--application-domain", "und.example"], "must contain sso.fund.example"),
        (["--discovery", "https://sso.town.example/discovery"], "has a path"),
        (["--backchannel", "8444"], "--backchannel"),
        (["--backchannel", "0.0.0.0:0"], "fixed port"),
        (["--backchannel", "127.0.0.1:8443"], "like another listener"),
    ] {
        let error = format!("{:#}", init(&dir, "https://sso.fund.example", &option).unwrap_err());
        assert!(error.contains(cause) && !dir.exists(), "{option:?}: {error}");
    }
}
