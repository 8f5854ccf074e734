//! Partners' signing certificates, where a convention names an authority.

use super::*;

fn authority(appliance: &Appliance, list: &str) -> Authority {
    Authority::load(&appliance.path("authority.crt"), Some(&appliance.path(list))).unwrap()
}

#[test]
fn each_check_refuses_alone() {
    let appliance = Appliance::new();
    let check = |(certificate, _): &Credentials, days| {
        authority(&appliance, "authority.crl").check_signing(certificate, day(days))
    };
    let good = appliance.issue(Profile::Signing);
    assert_eq!(check(&good, 15), Ok(()));
    assert_eq!(check(&good, 9), Err(Rejection::NotYetValid));
    assert_eq!(check(&good, 21), Err(Rejection::Expired));
    assert_eq!(check(&crafted(None, |_| {}), 15), Err(Rejection::Foreign));
    assert_eq!(check(&crafted(Some(&appliance.namesake()), |_| {}), 15), Err(Rejection::Foreign));
    assert_eq!(
        check(&crafted(Some(&appliance.signer()), cannot_sign), 15),
        Err(Rejection::WrongUsage)
    );

    let outlives_its_authority = crafted(Some(&appliance.signer()), |params| {
        params.not_after = rcgen::date_time_ymd(2099, 1, 1);
    });
    assert_eq!(check(&outlives_its_authority, 7000), Ok(()));
    assert_eq!(check(&outlives_its_authority, 8000), Err(Rejection::Foreign));

    appliance.revoke(&good.0);
    assert_eq!(check(&good, 15), Err(Rejection::Revoked));
}

#[test]
fn a_stale_forged_or_foreign_revocation_list_admits_nobody() {
    let appliance = Appliance::new();
    let (certificate, _) = appliance.issue(Profile::Signing);
    let list_until_day_12 = |signer| {
        let params = rcgen::CertificateRevocationListParams {
            this_update: template::date(day(10), TimeDelta::zero()).unwrap(),
            next_update: template::date(day(12), TimeDelta::zero()).unwrap(),
            crl_number: 1.into(),
            issuing_distribution_point: None,
            revoked_certs: Vec::new(),
            key_identifier_method: rcgen::KeyIdMethod::Sha256,
        };
        params.signed_by(&signer).unwrap().der().to_vec()
    };
    let check = |list: Vec<u8>, days| {
        appliance.write("list", list);
        authority(&appliance, "list").check_signing(&certificate, day(days))
    };
    let unknown = Err(Rejection::RevocationUnknown);
    assert_eq!(check(list_until_day_12(appliance.signer()), 11), Ok(()));
    assert_eq!(check(list_until_day_12(appliance.signer()), 13), unknown);
    assert_eq!(check(list_until_day_12(appliance.namesake()), 11), unknown);
    assert_eq!(check(Appliance::other().read("authority.crl").into(), 11), unknown);
}
