//! What a revocation by our authority covers.

use super::*;
use crate::pki::testing::{issue, key_pair, request};

#[test]
fn a_revocation_covers_the_key_in_any_other_certificate() {
    let appliance = Appliance::new();
    let [revoked, spared] = [0, 1].map(|n| issue(appliance.dir(), n, day(10)));
    appliance.revoke(revoked.certificate());
    let keys = appliance.keys();
    let has = |pair: &KeyPair| keys.revoked().has_certificate(pair.certificate());
    assert!(has(&revoked) && has(&key_pair(0)));
    assert!(has(&issue(Appliance::other().dir(), 0, day(12))));
    assert!(!has(&spared) && !has(&key_pair(1)));
    let padded = [&[0], revoked.modulus()].concat();
    assert!(keys.revoked().has_key(PublicKeyId::from_rsa_modulus(&padded)));

    let again =
        appliance.issuer().issue_for_request(&request(0), NORD, &Profile::Client, 9, day(12));
    assert!(again.unwrap_err().to_string().contains("key was revoked"));
}

#[test]
fn a_renewal_outlives_the_certificate_that_it_replaced_but_not_the_reverse() {
    let appliance = Appliance::new();
    let all = [8, 9, 10].map(|days| issue(appliance.dir(), 0, day(days)));
    appliance.revoke(all[1].certificate());
    let keys = appliance.keys();
    assert_eq!(all.map(|it| keys.revoked().has_certificate(it.certificate())), [true, true, false]);
}

#[test]
fn a_revoked_certificate_stays_refused_without_its_file() {
    let appliance = Appliance::new();
    let (certificate, _) = appliance.issue(Profile::Client);
    appliance.revoke(&certificate);
    fs::remove_dir_all(appliance.path("issued")).unwrap();
    assert!(appliance.keys().revoked().has_certificate(&certificate));
}

#[test]
fn a_compressed_point_is_the_same_key() {
    let id = |parts: &[&[u8]]| PublicKeyId::from_bytes(&parts.concat());
    assert_eq!(id(&[&[4], &[7; 32], &[9; 32]]), id(&[&[3], &[7; 32]]));
    assert_ne!(id(&[&[4], &[7; 32], &[9; 32]]), id(&[&[3], &[9; 32]]));
}
