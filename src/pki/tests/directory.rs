//! Making, loading and changing `certs/`.

use std::{os::unix::fs::PermissionsExt, sync::Arc};

use openssl::{hash::MessageDigest, pkey::PKey, rsa::Rsa, x509::X509Req};

use super::*;

fn ids(pairs: &[Arc<KeyPair>]) -> Vec<&str> {
    pairs.iter().map(|pair| pair.key_id()).collect()
}

#[test]
fn private_files_are_private_and_never_overwritten() {
    let appliance = Appliance(TempDir::new().unwrap());
    Keys::create(appliance.dir(), testing::HOSTS, 2048, day(0)).unwrap();
    for name in
        ["secret", "signing.pem", "authority.key", "tls.key", "backchannel.key", "client.key"]
    {
        assert_eq!(appliance.path(name).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
    let secret = appliance.read("secret");
    fs::remove_file(appliance.path("format")).unwrap();
    let error = Keys::create(appliance.dir(), &["localhost"], 2048, day(0)).unwrap_err();
    assert!(error.to_string().contains("never overwritten"), "{error}");
    assert_eq!(appliance.read("secret"), secret);
}

#[test]
fn a_refused_host_leaves_nothing_in_the_way() {
    let dir = TempDir::new().unwrap();
    let error = Keys::create(dir.path(), &["localhost", "sso-.example"], 2048, day(0)).unwrap_err();
    assert!(error.to_string().contains("neither a host name"), "{error}");
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
}

#[test]
fn a_damaged_file_is_named_with_its_fault() {
    let appliance = Appliance::new();
    appliance.write("trusted/partner.pem", appliance.read("authority.crt"));
    for (name, content, expected) in [
        ("format", "2\n".into(), "format: format 2 is not"),
        ("secret", "AAAA".into(), "secret: expected 64 bytes"),
        ("signing.pem", appliance.read("tls.crt"), "signing.pem: no private key"),
        ("tls.key", appliance.read("client.key"), "tls.crt: cannot be used with tls.key"),
        ("authority.crl", String::new(), "authority.crl: no revocation list"),
        ("trusted/partner.pem", "hello".into(), "partner.pem: holds neither"),
    ] {
        let good = appliance.read(name);
        appliance.write(name, content);
        let error = Keys::load(appliance.dir()).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
        appliance.write(name, good);
    }
}

#[test]
fn a_server_needs_no_authority_key_and_takes_a_pkcs1_key() {
    let appliance = Appliance::new();
    let pair = testing::key_pair(0);
    let rsa = PKey::private_key_from_pkcs8(pair.pkcs8_der()).unwrap().rsa().unwrap();
    let pkcs1 = String::from_utf8(rsa.private_key_to_pem().unwrap()).unwrap();
    appliance.install(Endpoint::Public, &(pair.certificate().clone(), pkcs1));
    fs::remove_file(appliance.path("authority.key")).unwrap();
    assert!(
        appliance
            .keys()
            .own_certificates()
            .iter()
            .any(|held| held.certificate == *pair.certificate())
    );
}

#[test]
fn expiry_and_loose_permissions_are_warned_of() {
    let appliance = Appliance::new();
    let keys = appliance.keys();
    let warned = |days| Vec::from_iter(keys.warnings(day(days)).into_iter().map(|it| it.file));
    assert!(warned(790).is_empty());
    assert_eq!(warned(800), Endpoint::ALL.map(|it| appliance.path(it.certificate_file())));
    fs::set_permissions(appliance.path("secret"), fs::Permissions::from_mode(0o640)).unwrap();
    assert_eq!(warned(0), [appliance.path("secret")]);
}

#[test]
fn through_a_rollover_a_partner_one_step_behind_verifies_and_encrypts() {
    let appliance = Appliance::new();
    let step = |expected| {
        let before = appliance.keys();
        assert_eq!(rotate(appliance.dir(), None, None, day(1)).unwrap(), expected);
        let after = appliance.keys();
        assert!(ids(before.published()).contains(&after.signing().key_id()));
        assert!(ids(before.published()).iter().all(|id| ids(after.decrypting()).contains(id)));
        assert_eq!(before.secret().mac("ido", &[]), after.secret().mac("ido", &[]));
        after
    };
    let old = appliance.keys().signing().clone();
    let new = step(Step::Publish).published()[1].clone();
    assert_eq!(appliance.keys().signing().key_id(), old.key_id());
    assert_eq!(ids(step(Step::Switch).published()), [new.key_id(), old.key_id()]);
    assert_eq!(ids(step(Step::Retire).published()), [new.key_id()]);

    let [.., keys] = [Step::Publish, Step::Switch, Step::Retire].map(step);
    assert!(!ids(keys.decrypting()).contains(&old.key_id()));
    assert_eq!(keys.signer(old.certificate().fingerprint()), Some(old.certificate()));
}

#[test]
fn a_switch_that_was_cut_short_is_taken_again() {
    let appliance = Appliance::new();
    rotate(appliance.dir(), Some(Step::Publish), None, day(1)).unwrap();
    appliance.write("signing.previous.pem", appliance.read("signing.pem"));
    assert_eq!(appliance.keys().published().len(), 2);
    assert!(rotate(appliance.dir(), Some(Step::Retire), None, day(1)).is_err());
    assert_eq!(rotate(appliance.dir(), None, None, day(1)).unwrap(), Step::Switch);
}

#[test]
fn any_partner_id_comes_back_from_its_certificate() {
    let appliance = Appliance::new();
    let id = format!("operator:https://é.example/a b%20?{}", "x".repeat(80));
    let (certificate, _) = appliance.issuer().issue(&id, &Profile::Client, 1, day(0)).unwrap();
    let caller = appliance.keys().client_verifier([]).identify(certificate.der(), day(0));
    assert_eq!(caller, Ok(Caller::Partner(id)));
}

#[test]
fn a_request_must_be_signed_by_a_sound_key_of_its_own() {
    let appliance = Appliance::new();
    let key = |n| PKey::private_key_from_pkcs8(testing::key_pair(n).pkcs8_der()).unwrap();
    let issue = |held: &PKey<_>, signing: &PKey<_>| {
        let mut request = X509Req::builder().unwrap();
        request.set_pubkey(held).unwrap();
        request.sign(signing, MessageDigest::sha256()).unwrap();
        let der = request.build().to_der().unwrap();
        appliance.issuer().issue_for_request(&der, NORD, &Profile::Client, 1, day(0))
    };
    let issued = issue(&key(0), &key(0)).unwrap();
    assert_eq!(issued.public_key_der(), testing::key_pair(0).certificate().public_key_der());
    assert!(issue(&key(0), &key(1)).unwrap_err().to_string().contains("not signed by"));
    let short = PKey::from_rsa(Rsa::generate(1024).unwrap()).unwrap();
    assert!(issue(&short, &short).unwrap_err().to_string().contains("1024 bits"));
}
