use openssl::{asn1::Asn1Time, hash::MessageDigest, pkey::PKey, rsa::Rsa, x509::X509};

use super::*;
use crate::{cli::init, metadata::testing::sp};

const PLATFORM: &str = "[[platform]]\nid = 'nord'\nprotocol = 'saml'\nentity_id = 'urn:nord'\n\
    metadata = 'nord.xml'\n";

fn now() -> Time {
    "2026-09-01T08:00:00Z".parse().unwrap()
}

fn appliance() -> tempfile::TempDir {
    let dir = tempfile::tempdir().unwrap();
    init::create(dir.path(), &"https://sso.example.org".parse().unwrap(), 2048, now()).unwrap();
    dir
}

/// RSA-1024, SHA-1, and a week from its end.
fn weak_certificate() -> Certificate {
    let key = PKey::from_rsa(Rsa::generate(1024).unwrap()).unwrap();
    let mut builder = X509::builder().unwrap();
    builder.set_pubkey(&key).unwrap();
    builder.set_not_before(&Asn1Time::from_unix(0).unwrap()).unwrap();
    builder.set_not_after(&Asn1Time::from_unix(now().timestamp() + 7 * 86_400).unwrap()).unwrap();
    builder.sign(&key, MessageDigest::sha1()).unwrap();
    Certificate::from_der(&builder.build().to_der().unwrap()).unwrap()
}

#[test]
fn what_is_weak_is_a_warning_and_no_fault() {
    let dir = appliance();
    let report = check(dir.path(), [], now());
    assert!(report.faults.is_empty() && report.warnings.is_empty(), "{report}");

    let metadata = sp("urn:nord", "https://nord.example", &weak_certificate());
    fs::write(dir.path().join("nord.xml"), metadata).unwrap();
    let policy = format!(
        "{PLATFORM}allow_sha1 = true\nrequire_mtls = true\nlogout_url = 'https://nord.example/'"
    );
    fs::write(dir.path().join("policies/nord.toml"), policy).unwrap();
    let domain = ("PORTIQUE_DISCOVERY__DOMAIN".into(), "ample.org".into());
    let report = check(dir.path(), [domain], now());
    assert!(report.faults.is_empty(), "{report}");
    let warnings = report.warnings.to_string();
    let expected = [
        "expires on 2026-09-08",
        "is signed with SHA-1",
        "1024-bit",
        "remove `allow_sha1`",
        "no back channel",
        "`logout_url` has no effect",
        "no approved resource",
        "does not cover the host",
    ];
    assert!(expected.iter().all(|it| warnings.contains(it)), "{warnings}");
    assert_eq!(warnings.lines().count(), expected.len());
}

#[test]
fn faults_of_every_kind_come_in_one_run() {
    let dir = appliance();
    let write = |name: &str, text: &str| fs::write(dir.path().join(name), text).unwrap();
    write("portique.toml", "url = 'https://sso.example.org'\nlisen = '0.0.0.0:1'");
    write("nord.xml", &sp("urn:sud", "https://nord.example", &weak_certificate()));
    write("policies/nord.toml", &format!("{PLATFORM}encrypt = 'no'"));
    write("policies/sud.toml", &(PLATFORM.replace("nord", "sud") + "authority = 'nord.xml'"));
    write("policies/west.toml", &PLATFORM.replace("nord", "west"));
    write(&format!("certs/{}", pki::Endpoint::Public.certificate_file()), "");
    let faults = check(dir.path(), [], now()).faults.to_string();
    let expected = [
        "certs/",
        "policies/nord.toml:2: nord.xml: the metadata describes urn:sud, not urn:nord",
        "policies/nord.toml:6: `encrypt`",
        "policies/sud.toml:2: `authority`, nord.xml: no certificate found",
        "policies/west.toml:2: west.xml: the file cannot be read",
        "portique.toml:2: unknown key `lisen`",
    ];
    assert_eq!(faults.lines().count(), expected.len(), "{faults}");
    assert!(faults.lines().zip(expected).all(|(line, it)| line.starts_with(it)), "{faults}");
}

#[test]
fn a_directory_that_is_not_an_appliance_is_one_fault() {
    let faults = check(tempfile::tempdir().unwrap().path(), [], now()).faults.to_string();
    assert!(faults.contains("portique init") && faults.lines().count() == 1, "{faults}");
}
