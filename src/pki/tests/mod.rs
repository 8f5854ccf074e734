//! Tests of keys and certificates, and their shared set-up.

mod chains;
mod directory;
mod handshakes;
mod openssl_command;
mod revocations;
mod signing;

use std::{fs, path::Path};

use chrono::TimeDelta;
use rcgen::{CertificateParams, KeyUsagePurpose};
use tempfile::TempDir;

use super::*;

const START: &str = "2026-09-01T08:00:00Z";
const NORD: &str = "platform:nord";

fn day(days: i64) -> Time {
    START.parse::<Time>().unwrap() + TimeDelta::days(days)
}

/// A certificate, and its key in PEM.
type Credentials = (Certificate, String);

/// A `certs/` folder made on day 0.
struct Appliance(TempDir);

impl Appliance {
    fn new() -> Self {
        Self::numbered(0)
    }

    /// Makes a second appliance, with the same names and other keys.
    fn other() -> Self {
        Self::numbered(1)
    }

    fn numbered(n: usize) -> Self {
        let dir = TempDir::new().unwrap();
        testing::write_certs(n, dir.path(), testing::HOSTS, START);
        Self(dir)
    }

    fn dir(&self) -> &Path {
        self.0.path()
    }

    fn path(&self, name: &str) -> PathBuf {
        self.dir().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn keys(&self) -> Keys {
        Keys::load(self.dir()).unwrap()
    }

    fn issuer(&self) -> Issuer {
        Issuer::open(self.dir()).unwrap()
    }

    /// Valid from day 10 to day 20.
    fn issue(&self, profile: Profile) -> Credentials {
        self.issuer().issue(NORD, &profile, 10, day(10)).unwrap()
    }

    fn revoke(&self, certificate: &Certificate) {
        self.issuer().revoke(std::slice::from_ref(certificate), day(11)).unwrap();
    }

    fn install(&self, endpoint: Endpoint, (certificate, key): &Credentials) {
        self.write(endpoint.certificate_file(), certificate.pem());
        self.write(endpoint.key_file(), key);
    }

    fn signer(&self) -> rcgen::Issuer<'static, rcgen::KeyPair> {
        let key = rcgen::KeyPair::from_pem(&self.read("authority.key")).unwrap();
        rcgen::Issuer::from_ca_cert_pem(&self.read("authority.crt"), key).unwrap()
    }

    /// The same name as this appliance's authority, with another key.
    fn namesake(&self) -> rcgen::Issuer<'static, rcgen::KeyPair> {
        let key = rcgen::KeyPair::try_from(testing::key_pair(0).pkcs8_der()).unwrap();
        rcgen::Issuer::from_ca_cert_pem(&self.read("authority.crt"), key).unwrap()
    }
}

/// Makes a certificate for `localhost` and `NORD`, valid from day 10 to day 20. It is self-signed
/// when there is no `signer`.
fn crafted(
    signer: Option<&rcgen::Issuer<'_, rcgen::KeyPair>>,
    change: impl FnOnce(&mut CertificateParams),
) -> Credentials {
    let mut params = template::certificate("crafted", day(10), 10).unwrap();
    params.subject_alt_names = vec![
        rcgen::SanType::DnsName("localhost".try_into().unwrap()),
        rcgen::SanType::URI(NORD.try_into().unwrap()),
    ];
    change(&mut params);
    let key = rcgen::KeyPair::generate().unwrap();
    let certificate = match signer {
        Some(signer) => params.signed_by(&key, signer),
        None => params.self_signed(&key),
    };
    (Certificate::from_der(certificate.unwrap().der()).unwrap(), key.serialize_pem())
}

fn cannot_sign(params: &mut CertificateParams) {
    params.key_usages = vec![KeyUsagePurpose::KeyAgreement];
}

#[test]
fn sha256_gives_the_fips_180_answer() {
    let expected = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    assert_eq!(hex::encode(sha256(b"abc")), expected);
}

#[test]
fn same_compares_whole_values() {
    assert!(same("secret", "secret"));
    assert!(!same("secret", "secreT"));
    assert!(!same("secret", "secret2"));
    assert!(!same("secret", ""));
}
