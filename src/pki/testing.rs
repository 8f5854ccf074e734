//! Keys for tests.

use std::{collections::BTreeMap, path::Path, sync::Arc};

use openssl::{
    asn1::Asn1Time,
    ec::{EcGroup, EcKey},
    hash::MessageDigest,
    nid::Nid,
    pkey::{PKey, Private},
    x509::X509,
};
use parking_lot::Mutex;

use super::{Certificate, Issuer, KeyPair, Keys, MasterSecret, Profile, Time, template};

pub const HOSTS: &[&str] = &["localhost", "127.0.0.1"];

/// RSA-2048, valid from 2020 to 2099. One `n` is one key for as long as the process lives.
pub fn key_pair(n: usize) -> Arc<KeyPair> {
    static PAIRS: Mutex<BTreeMap<usize, Arc<KeyPair>>> = Mutex::new(BTreeMap::new());
    let generate = || {
        let start = "2020-01-01T01:00:00Z".parse().unwrap();
        let name = format!("test key {n}");
        Arc::new(KeyPair::generate_for_days(2048, &name, start, 29_219).unwrap())
    };
    PAIRS.lock().entry(n).or_insert_with(generate).clone()
}

/// The same in every run.
pub fn master_secret() -> MasterSecret {
    MasterSecret::new(&[7; 64]).unwrap()
}

/// Creates a whole `certs/` folder for [`HOSTS`], at an RFC 3339 time.
pub fn keys(dir: &Path, now: &str) -> Arc<Keys> {
    write_certs(0, dir, HOSTS, now);
    Arc::new(Keys::load(dir).unwrap())
}

/// Fills a `certs/` folder and returns its signing certificate. Keys are slow to make, so the same
/// `n`, `hosts` and `now` give copies of one folder.
pub fn write_certs(n: usize, dir: &Path, hosts: &[&str], now: &str) -> Certificate {
    static MADE: Mutex<BTreeMap<String, (Certificate, Vec<u8>)>> = Mutex::new(BTreeMap::new());
    let make = || {
        let (original, mut archive) = (tempfile::tempdir().unwrap(), tar::Builder::new(Vec::new()));
        let keys = Keys::create(original.path(), hosts, 2048, now.parse().unwrap()).unwrap();
        archive.append_dir_all(".", &original).unwrap();
        (keys.signing().certificate().clone(), archive.into_inner().unwrap())
    };
    let name = format!("{n} {hosts:?} {now}");
    let (certificate, archive) = MADE.lock().entry(name).or_insert_with(make).clone();
    tar::Archive::new(&*archive).unpack(dir).unwrap();
    certificate
}

/// A certificate request for the key of `key_pair(n)`.
pub fn request(n: usize) -> Vec<u8> {
    rcgen::CertificateParams::default().serialize_request(&signing_key(n)).unwrap().der().to_vec()
}

/// The key of `key_pair(n)`, with a signing certificate from the authority in `certs`.
pub fn issue(certs: &Path, n: usize, now: Time) -> Arc<KeyPair> {
    let issuer = Issuer::open(certs).unwrap();
    let issued = issuer.issue_for_request(&request(n), "platform:nord", &Profile::Signing, 90, now);
    Arc::new(KeyPair::new(key_pair(n).pkcs8_der().into(), issued.unwrap()).unwrap())
}

pub fn revoke(certs: &Path, certificate: &Certificate, now: Time) {
    Issuer::open(certs).unwrap().revoke(std::slice::from_ref(certificate), now).unwrap();
}

/// A certificate for the key of `key_pair(n)`, signed by that of `key_pair(issuer)`.
pub fn certificate(n: usize, issuer: usize, is_authority: bool) -> Certificate {
    let params = |n| {
        let start = "2020-01-01T01:00:00Z".parse().unwrap();
        template::certificate(&format!("test key {n}"), start, 29_219).unwrap()
    };
    let (mut subject, issuer) =
        (params(n), rcgen::Issuer::new(params(issuer), signing_key(issuer)));
    if is_authority {
        subject.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    }
    Certificate::from_der(subject.signed_by(&signing_key(n), &issuer).unwrap().der()).unwrap()
}

/// A new key on an elliptic curve.
pub fn ec_key(curve: Nid) -> PKey<Private> {
    PKey::from_ec_key(EcKey::generate(&EcGroup::from_curve_name(curve).unwrap()).unwrap()).unwrap()
}

/// A certificate that OpenSSL makes for a key of any kind, valid until 2096.
pub fn self_signed(key: &PKey<Private>) -> Certificate {
    let mut builder = X509::builder().unwrap();
    builder.set_pubkey(key).unwrap();
    builder.set_not_before(&Asn1Time::from_unix(0).unwrap()).unwrap();
    builder.set_not_after(&Asn1Time::from_unix(4_000_000_000).unwrap()).unwrap();
    builder.sign(key, MessageDigest::sha256()).unwrap();
    Certificate::from_der(&builder.build().to_der().unwrap()).unwrap()
}

fn signing_key(n: usize) -> rcgen::KeyPair {
    rcgen::KeyPair::try_from(key_pair(n).pkcs8_der()).unwrap()
}
