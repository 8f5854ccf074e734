//! Tests of the checks on SAML metadata.

use super::*;
use crate::{
    pki::{self, Digest, Issuer, Profile},
    protocol::saml::{Signer, metadata::aggregate},
};

#[tokio::test]
async fn invalid_metadata_is_refused_with_its_cause() {
    let world = World::new("", ENT).await;
    let key = key_pair(0);
    let expired = "validUntil=\"2026-09-01T06:00:00Z\" entityID";
    for (document, cause) in [
        (ent_metadata(0).replace("urn:ent", "urn:other"), "describes urn:other"),
        (ent_metadata(0).replace("entityID", expired), "expired"),
        (ent_metadata(0).replace("https://ent.example", "http://ent.example"), "loopback only"),
        (sp("urn:ent", "https://ent.example", key.certificate()), "no IDPSSODescriptor"),
        ("<html/>".into(), "not SAML"),
    ] {
        world.site.serve("/ent", 200, document);
        let error = world.saml(&world.started_node().await, "Z0").await.unwrap_err();
        assert!(error.cause.contains(cause), "{error}");
    }
}

#[tokio::test]
#[ignore = "needs opensaml-schemas and xmltooling-schemas"]
async fn metadata_that_breaks_the_schema_is_refused() {
    let world = World::new("", ENT).await;
    world.site.serve("/ent", 200, ent_metadata(0).replace("entityID", "colour=\"red\" entityID"));
    let error = world.saml(&world.started_node().await, "Z0").await.unwrap_err();
    assert!(error.cause.contains("OASIS schema"), "{error}");
}

#[tokio::test]
async fn endpoints_in_the_clear_are_dropped() {
    let world = World::new("", PLATFORM).await;
    let metadata = sp("urn:nord", "https://nord.example", key_pair(0).certificate());
    let acs = metadata.lines().find(|line| line.contains("AssertionConsumerService")).unwrap();
    let clear = acs.replace("https:", "http:").replace("index=\"0\"", "index=\"1\"");
    world.site.serve("/nord", 200, metadata.replace(acs, &format!("{clear}{acs}")));
    let partner = world.saml(&world.node(), "nord").await.unwrap();
    assert_eq!(partner.entity.sp.as_ref().unwrap().default_acs(), Some("https://nord.example/acs"));
}

#[tokio::test]
async fn a_signed_aggregate_is_fetched_once_and_ends_at_its_valid_until() {
    let signed = "metadata_certificate = 'federation.pem'\n";
    let policies = [ENT, signed, &PLATFORM.replace("/nord", "/ent?key=hunter2"), signed].concat();
    let world = World::new("[metadata.saml]\nrefresh_at = []", &policies).await;
    fs::write(world.dir.path().join("federation.pem"), key_pair(1).certificate().pem()).unwrap();
    let nord = sp("urn:nord", "https://nord.example", key_pair(0).certificate());
    let publish = |key| {
        let signer = Signer { key: &key_pair(key), digest: Digest::Sha256 };
        let entities = [&*ent_metadata(0), &nord];
        let end = world.clock.now() + HOUR * 4;
        world.site.serve("/ent", 200, aggregate("fed", entities, end, &signer).unwrap());
    };
    let cause = async || world.saml(&world.started_node().await, "Z0").await.unwrap_err().cause;
    assert!(cause().await.contains("signature is required"));
    publish(0);
    assert!(cause().await.contains("signature does not match"));

    publish(1);
    let node = world.started_node().await;
    assert!(world.saml(&node, "Z0").await.is_ok() && world.saml(&node, "nord").await.is_ok());
    assert_eq!(world.site.hits("/ent"), 3);

    // Half its life is gone, so it is renewed with no schedule.
    world.clock.advance(HOUR * 2);
    publish(1);
    world.tick(&node).await;
    world.site.serve("/ent", 503, "");
    world.clock.advance(HOUR * 3);
    let restarted = world.started_node().await;
    assert!(world.saml(&restarted, "Z0").await.is_ok());
    world.clock.advance(HOUR);
    assert!(world.saml(&restarted, "Z0").await.is_err());
}

#[tokio::test]
async fn an_authority_decides_which_certificates_sign_and_for_how_long() {
    let trust = "authority = 'certs/authority.crt'\nrevocation_list = 'certs/authority.crl'";
    let world = World::new("", &[ENT, trust].concat()).await;
    let (certs, now) = (world.settings.certs_dir(), world.clock.now());
    pki::testing::keys(&certs, START);
    let issuer = || Issuer::open(&certs).unwrap();
    let [short, long] =
        [1, 30].map(|days| issuer().issue("provider:Z0", &Profile::Client, days, now).unwrap().0);
    let metadata = ent_metadata(0);
    let foreign = metadata.lines().find(|line| line.contains("KeyDescriptor")).unwrap();
    let [a, b] = [&short, &long]
        .map(|it| foreign.replace(&key_pair(0).certificate().base64(), &it.base64()));
    world.site.serve("/ent", 200, metadata.replace(foreign, &format!("{foreign}{a}{b}")));

    let node = world.started_node().await;
    let trusted = async || world.saml(&node, "Z0").await.map(|it| it.trust().certificates.to_vec());
    assert_eq!(trusted().await.unwrap(), [short, long.clone()]);
    world.site.serve("/ent", 503, "");
    world.clock.advance(HOUR * 25);
    world.tick(&node).await;
    assert_eq!(trusted().await.unwrap(), std::slice::from_ref(&long));

    issuer().revoke(&[long], world.clock.now()).unwrap();
    world.tick(&node).await;
    assert!(trusted().await.unwrap_err().cause.contains("revoked"));
    assert!(!node.statuses(&world.policies)[0].usable);

    fs::remove_file(certs.join("authority.crl")).unwrap();
    world.tick(&node).await;
    assert!(trusted().await.unwrap_err().cause.contains("authority.crl"));
}
