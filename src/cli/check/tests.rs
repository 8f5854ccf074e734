use openssl::{asn1::Asn1Time, hash::MessageDigest, pkey::PKey, rsa::Rsa, x509::X509};

use super::*;
use crate::{install, metadata::testing::sp};

const PLATFORM: &str = "[[platform]]\nid = 'nord'\nprotocol = 'saml'\nentity_id = 'urn:nord'\n\
    metadata = 'nord.xml'\n";

fn now() -> Time {
    "2026-09-01T08:00:00Z".parse().unwrap()
}

fn appliance() -> tempfile::TempDir {
    let dir = tempfile::tempdir().unwrap();
    install::create_folder(dir.path(), &"https://sso.example.org".parse().unwrap(), 2048, now())
        .unwrap();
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
fn the_metadata_of_each_sp_is_checked_and_its_skipped_parts_are_named() {
    let dir = appliance();
    let write = |name, id| {
        let xml = sp(id, "https://nord.example", pki::testing::key_pair(0).certificate());
        fs::write(dir.path().join(name), xml.replace("</md:SPSSO", "<md:Typo/></md:SPSSO"))
            .unwrap();
    };
    write("nord.xml", "urn:nord");
    write("geo.xml", "urn:other");
    let policy = format!("{PLATFORM}[[platform.sp]]\nentity_id = 'urn:geo'\nmetadata = 'geo.xml'");
    let (faults, warnings) = findings(dir.path(), &policy);
    assert!(
        faults.lines().count() == 1 && faults.contains("geo.xml: the metadata describes"),
        "{faults}"
    );
    assert!(warnings.contains("nord.xml: SPSSODescriptor/Typo is skipped"), "{warnings}");
}

#[test]
fn a_directory_that_is_not_an_appliance_is_one_fault() {
    let faults = check(tempfile::tempdir().unwrap().path(), [], now()).faults.to_string();
    assert!(faults.contains("portique init") && faults.lines().count() == 1, "{faults}");
}

/// The faults and the warnings, with this as the only policy.
fn findings(dir: &Path, policy: &str) -> (String, String) {
    fs::write(dir.join("policies/test.toml"), policy).unwrap();
    let report = check(dir, [], now());
    (report.faults.to_string(), report.warnings.to_string())
}

fn guichet(id: &str, more: &str) -> String {
    format!(
        "[[identity_provider]]\nid = '{id}'\nkind = 'guichet'\nprotocol = 'oidc'\nclient_id = 'a'\n\
         client_secret = 'b'\nwell_known = 'https://{id}.example/.well-known/openid-configuration'\n\
         {more}\n"
    )
}

#[test]
fn each_use_of_a_revoked_certificate_is_reported() {
    let dir = appliance();
    let (dir, certs) = (dir.path(), dir.path().join("certs"));
    let issued = pki::testing::issue(&certs, 0, now()).certificate().clone();
    fs::write(dir.join("nord.xml"), sp("urn:nord", "https://nord.example", &issued)).unwrap();
    fs::write(dir.join("signer.pem"), issued.pem()).unwrap();
    assert_eq!(findings(dir, PLATFORM).0, "");
    pki::testing::revoke(&certs, &issued, now());

    let pin = format!("{PLATFORM}client_certificates = ['{}']", issued.fingerprint());
    let (faults, warnings) = findings(dir, &pin);
    assert!(faults.contains("every signing certificate is revoked"), "{faults}");
    assert!(warnings.contains("remove it from `client_certificates`"), "{warnings}");
    let remote = PLATFORM.replace("nord.xml", "https://nord.example/");
    let (faults, _) = findings(dir, &(remote + "metadata_certificate = 'signer.pem'"));
    assert!(faults.contains("`metadata_certificate`") && faults.contains("revoked"), "{faults}");
}

#[test]
fn providers_that_share_the_callback_are_warned_of() {
    let dir = appliance();
    let policy = |more| guichet("a", "") + &guichet("b", more);
    let (_, warnings) = findings(dir.path(), &policy(""));
    assert!(warnings.lines().count() == 2 && warnings.contains("/rp/callback/b"), "{warnings}");
    assert_eq!(findings(dir.path(), &policy("own_callback = true")), Default::default());
}

#[test]
fn a_guichet_shared_by_academies_is_warned_of() {
    let dir = appliance();
    let policy = |staff| {
        let academies = format!(
            "[[academy]]\nid = 'A1'\npupils = 'a'\nstaff = 'a'\n\
             [[academy]]\nid = 'A2'\npupils = 'b'\nstaff = '{staff}'"
        );
        guichet("a", "") + &guichet("b", "own_callback = true") + &academies
    };
    let (_, warnings) = findings(dir.path(), &policy("a"));
    assert!(warnings.lines().count() == 1 && warnings.contains("A1, A2 share"), "{warnings}");
    assert_eq!(findings(dir.path(), &policy("b")), Default::default());
}

#[test]
fn a_tls_authority_needs_its_file_and_hosts_and_should_cover_no_other_partner() {
    let dir = appliance();
    fs::write(dir.path().join("a.pem"), pki::testing::certificate(1, 1, true).pem()).unwrap();
    let with = |keys: &str| {
        findings(dir.path(), &(guichet("a", keys) + &guichet("b", "own_callback = true")))
    };
    assert_eq!(with("tls_authority = 'a.pem'\ntls_hosts = ['a.example']"), Default::default());
    for (keys, fault) in [
        ("tls_authority = 'a.pem'", "`tls_hosts`"),
        ("tls_hosts = ['a.example']", "only applies with `tls_authority`"),
        ("tls_authority = 'a.pem'\ntls_hosts = ['a.example:443']", "is not a host"),
        ("tls_authority = 'b.pem'\ntls_hosts = ['a.example']", "`tls_authority`, b.pem"),
    ] {
        assert!(with(keys).0.contains(fault), "{keys}: {:?}", with(keys));
    }
    let (_, warnings) =
        with("tls_authority = 'a.pem'\ntls_hosts = ['b.example', 'sso.example.org']");
    assert!(
        warnings.contains("certify provider:b") && warnings.contains("certify this appliance"),
        "{warnings}"
    );
}

#[test]
fn an_application_open_to_several_operators_or_naming_an_unknown_one_is_a_warning() {
    let dir = appliance();
    let operator = |name: &str| {
        format!(
            "[[operator]]\nentity_id = 'urn:{name}'\nroles = ['authentication']\n\
             metadata = 'https://{name}.example/metadata'\n"
        )
    };
    for (operators, accept, expected) in [
        (&["a"][..], "", None),
        (&["a", "b"], "", Some("several authentication operators")),
        (&["a", "b"], "accept = { 'urn:a' = ['*'] }", None),
        (&["a", "b"], "accept = { 'urn:c' = ['*'] }", Some("`accept` names")),
    ] {
        let operators = String::from_iter(operators.iter().copied().map(operator));
        let policy = format!(
            "[[application]]\naudience = 'urn:app'\nurl = 'https://app.example/'\n{accept}\n{operators}"
        );
        fs::write(dir.path().join("policies/terms.toml"), policy).unwrap();
        let report = check(dir.path(), [], now());
        assert!(report.faults.is_empty(), "{report}");
        let warnings = report.warnings.to_string();
        let found = warnings.lines().find(|line| line.contains("terms.toml:2"));
        assert_eq!(found.is_some(), expected.is_some(), "{warnings}");
        assert!(warnings.contains(expected.unwrap_or_default()), "{warnings}");
    }
}

#[test]
fn a_members_report_counts_applications_and_warns_of_a_provider_that_is_not_offered() {
    let dir = appliance();
    let policy = "[[identity_provider]]\nid = 'Z0'\nkind = 'ent'\nprotocol = 'saml'\n\
        entity_id = 'urn:z0'\nmetadata = 'https://z0.example/metadata'";
    fs::write(dir.path().join("policies/z0.toml"), policy).unwrap();
    let profile = ("PORTIQUE_PROFILE".to_owned(), "member".to_owned());
    let report = check(dir.path(), [profile], now()).to_string();
    assert!(report.contains("does not offer this kind of provider"), "{report}");
    assert!(report.ends_with("in 1 partner and 0 applications.\n"), "{report}");
    assert_eq!(crate::testing::school_words(&report), "");
    assert!(!check(dir.path(), [], now()).to_string().contains("does not offer"));
}
