use std::os::unix::fs::PermissionsExt;

use clap::Parser;
use tempfile::TempDir;

use super::*;
use crate::pki::{Caller, Rejection, testing};

const NOW: &str = "2026-09-01T08:00:00Z";

#[derive(Parser)]
struct Line {
    #[command(subcommand)]
    command: Command,
}

struct Appliance(TempDir);

impl Appliance {
    fn new() -> Self {
        let dir = TempDir::new().unwrap();
        testing::keys(&dir.path().join("certs"), NOW);
        fs::create_dir(dir.path().join("policies")).unwrap();
        let policy = "[[platform]]\nid = \"nord\"\nprotocol = \"cas\"\n";
        fs::write(dir.path().join("policies/nord.toml"), policy).unwrap();
        Self(dir)
    }

    fn certs(&self, words: &str) -> Result<Value> {
        let words = words.replace("DIR", self.0.path().to_str().unwrap());
        let line = Line::try_parse_from(["certs"].into_iter().chain(words.split(' ')))?;
        let settings = Settings::from_toml(self.0.path(), "")?;
        Ok(execute(line.command, &settings, NOW.parse()?)?.json)
    }

    fn refusal(&self, words: &str) -> String {
        self.certs(words).unwrap_err().to_string()
    }

    fn caller(&self, file: &str) -> Result<Caller, Rejection> {
        let certificate =
            Certificate::from_pem(fs::read(self.0.path().join(file)).unwrap()).unwrap();
        let keys = Keys::load(&self.0.path().join("certs")).unwrap();
        keys.client_verifier([]).identify(certificate.der(), NOW.parse().unwrap())
    }
}

#[test]
fn a_certificate_is_issued_listed_and_revoked() {
    let appliance = Appliance::new();
    let first = appliance.certs("issue nord --out DIR/a").unwrap();
    appliance.certs("issue platform:nord --out DIR/b").unwrap();
    let key = fs::metadata(first["key_file"].as_str().unwrap()).unwrap();
    assert_eq!(key.permissions().mode() & 0o777, 0o600);
    assert!(appliance.refusal("issue nord --out DIR/a").contains("exists"));

    let serial = first["serial"].as_str().unwrap();
    appliance.certs(&format!("revoke {}", serial.to_uppercase())).unwrap();
    assert_eq!(appliance.caller("a/nord-client.crt"), Err(Rejection::Revoked));
    assert_eq!(appliance.caller("b/nord-client.crt"), Ok(Caller::Partner("platform:nord".into())));
    let list = appliance.certs("list").unwrap();
    assert_eq!(list["issued"].as_array().unwrap().len(), 2);
    for entry in list["issued"].as_array().unwrap() {
        assert_eq!(entry["status"], if entry["serial"] == serial { "revoked" } else { "valid" });
    }

    appliance.certs("revoke nord").unwrap();
    assert_eq!(appliance.caller("b/nord-client.crt"), Err(Rejection::Revoked));
}

#[test]
fn a_mistaken_command_is_told_why() {
    let appliance = Appliance::new();
    assert!(appliance.refusal("issue sud --out DIR").contains("does not name one partner"));
    assert!(appliance.refusal("issue nord --out DIR --host a.example").contains("--usage server"));
    assert!(appliance.refusal("issue nord --out DIR --usage server").contains("--host"));
    assert!(appliance.refusal("issue nord --out DIR --csr DIR/certs/format").contains("PKCS #10"));
    assert!(appliance.refusal("revoke sud").contains("no issued certificate"));
    assert!(appliance.refusal("rotate retire").contains("next step is to publish"));
    assert_eq!(appliance.certs("list").unwrap()["issued"], json!([]));
}

#[test]
fn renewal_keeps_the_names_and_leaves_an_installed_certificate_alone() {
    let appliance = Appliance::new();
    let (tls, installed) = (appliance.0.path().join("certs/tls.crt"), testing::key_pair(0));
    fs::write(&tls, installed.certificate().pem()).unwrap();
    let renewed = &appliance.certs("renew --host mtls.example.org").unwrap()["renewed"];
    assert_eq!(fs::read_to_string(&tls).unwrap(), installed.certificate().pem());
    assert_eq!(renewed[0]["file"], "backchannel.crt");
    let hosts = json!(["sso.example.org", "localhost", "127.0.0.1", "mtls.example.org"]);
    assert_eq!(renewed[0]["hosts"], hosts);
}

#[test]
fn an_auditor_gets_the_past_and_present_signing_certificates_and_no_key() {
    let appliance = Appliance::new();
    let signing = || appliance.certs("list").unwrap()["own"][0]["fingerprint"].clone();
    let mut signers = vec![signing()];
    // After two rollovers, the first certificate is in the history alone.
    for _ in 0..2 {
        for step in ["publish --key-size 2048", "switch", "retire"] {
            appliance.certs(&format!("rotate {step}")).unwrap();
        }
        signers.push(signing());
    }
    let list = appliance.certs("list --out DIR/audit").unwrap();
    assert_eq!(list["written"].as_array().unwrap().len(), 3);
    for fingerprint in signers.iter().map(|it| it.as_str().unwrap()) {
        let file = appliance.0.path().join(format!("audit/signing-{fingerprint}.crt"));
        let pem = fs::read_to_string(file).unwrap();
        let certificate = openssl::x509::X509::from_pem(pem.as_bytes()).unwrap();
        let digest = certificate.digest(openssl::hash::MessageDigest::sha256()).unwrap();
        assert_eq!(hex::encode(digest), fingerprint);
        assert!(!pem.contains("PRIVATE"));
    }
    assert!(appliance.refusal("list --out DIR/certs/format").contains("cannot make"));
}
