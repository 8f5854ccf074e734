//! Tests of the metadata of a platform's further SPs.

use super::*;

const SP: &str = "[[platform.sp]]\nentity_id = 'urn:geo'\nmetadata = '@/geo'\n";

#[tokio::test]
async fn each_sp_has_its_own_copy_and_its_own_outcome() {
    let world = World::new("", &[PLATFORM, SP].concat()).await;
    world.site.serve("/geo", 200, sp("urn:geo", "https://geo.example", key_pair(1).certificate()));
    world.started_node().await;
    world.site.serve("/geo", 404, "");
    let (node, nord) = (world.node(), PartnerId::Platform("nord".into()));
    let outcomes = node.refresh(&world.policies, &world.http, Some(&nord)).await;
    let expected = [
        "platform:nord: refreshed, and good until 2026-09-08 06:00 UTC",
        "platform:nord (SP urn:geo): the server answered 404 Not Found; \
         the last good copy serves until 2026-09-08 06:00 UTC",
    ];
    assert_eq!(Vec::from_iter(outcomes.iter().map(Outcome::to_string)), expected);
    let [mail] = &world.take_mail()[..] else { panic!("expected one mail") };
    assert!(mail.to == "dtr@nord.example" && mail.body.contains("/geo"), "{mail:?}");

    let geo = Owner::of_entity(&world.policies, &nord, "urn:geo");
    let geo = node.saml(&world.policies, &world.http, geo).await.unwrap();
    assert_eq!(geo.trust().certificates, [key_pair(1).certificate().clone()]);
}

#[tokio::test]
async fn an_sp_is_held_to_its_platforms_demands_and_has_an_entity_id_of_its_own() {
    let demands = "metadata_certificate = 'signer.pem'\nauthority = 'ca.pem'\nallow_sha1 = true\n";
    let world = World::new("", &[PLATFORM, demands, SP].concat()).await;
    let [sp] = world.policies.further_sps(&PartnerId::Platform("nord".into())) else { panic!() };
    assert_eq!(sp.metadata_certificate, Some(world.dir.path().join("signer.pem")));
    assert!(sp.authority.is_some() && !sp.allow_sha1);

    let cas = "[[platform]]\nid = 'cas'\nprotocol = 'cas'\n";
    for (policy, fault) in [
        ([PLATFORM, &SP.replace("urn:geo", "urn:nord")].concat(), "is already used"),
        ([cas, SP].concat(), "only applies with protocol = \"saml\""),
    ] {
        let policy = policy.replace("@/", "https://nord.example/");
        let faults = Policies::from_toml(&world.settings, &policy).unwrap_err().to_string();
        assert!(faults.contains(fault), "{faults}");
    }
}
