//! Tests of the metadata cache.

use futures_util::future::join_all;

use super::*;
use crate::{protocol::oidc, testing::until};

fn signer(partner: Result<Arc<SamlPartner>, Unavailable>) -> usize {
    let partner = partner.unwrap();
    (0..2).find(|n| partner.trust().certificates == [key_pair(*n).certificate().clone()]).unwrap()
}

#[tokio::test]
async fn the_last_good_copy_outlasts_a_restart_until_its_retention_ends() {
    let world = World::new("", &[ENT, GUICHET].concat()).await;
    world.started_node().await;
    world.site.serve("/ent", 200, "<broken");
    world.site.serve(WELL_KNOWN, 500, "");
    world.clock.advance(HOUR * 168 - Duration::from_secs(1));
    let node = world.started_node().await;
    assert_eq!(signer(world.saml(&node, "Z0").await), 0);
    assert!(node.oidc(&world.policies, &world.http, "educ").await.is_ok());
    let status = &node.statuses(&world.policies)[0];
    assert!(status.usable && status.last_error.as_ref().unwrap().contains("XML"));
    assert_eq!(status.fetched_at, START.parse().ok());
    assert!(!format!("{status:?}").contains("hunter2"));

    world.clock.advance(Duration::from_secs(1));
    assert!(world.saml(&node, "Z0").await.is_err());
    assert!(node.oidc(&world.policies, &world.http, "educ").await.is_err());
}

#[tokio::test]
async fn a_copy_is_only_good_for_its_own_source_entity_and_signer() {
    for policy in [
        ENT.replace("/ent?", "/moved?"),
        ENT.replace("urn:ent", "urn:other"),
        format!("{ENT}metadata_certificate = 'federation.pem'"),
    ] {
        let mut world = World::new("", ENT).await;
        let node = world.started_node().await;
        world.site.serve("/ent", 503, "");
        world.set_policies(&policy);
        assert!(world.saml(&node, "Z0").await.is_err(), "{policy}");
        assert!(world.saml(&world.started_node().await, "Z0").await.is_err(), "{policy}");
    }
}

#[tokio::test]
async fn a_copy_from_a_later_version_is_not_read() {
    let world = World::new("", ENT).await;
    world.started_node().await;
    let name = "metadata/provider:Z0";
    let mut record = world.directory.document(name).await.unwrap().unwrap();
    record[0] += 1;
    world.directory.put_document(name, Some(&record)).await.unwrap();
    let read =
        stored::read(&*world.directory, &Owner::from(&PartnerId::Provider("Z0".into()))).await;
    assert!(read.err().unwrap().to_string().contains("later version"));
}

#[tokio::test]
async fn a_silent_partner_affects_nobody_else() {
    let world = World::new("", &[ENT, PLATFORM].concat()).await;
    world.site.edit("/ent", |page| page.delay = HOUR);
    let node = world.node();
    let meanwhile = async {
        until(async || world.site.hits("/ent") > 0 && world.site.hits("/nord") > 0).await;
        world.saml(&node, "nord").await
    };
    tokio::select! {
        () = node.load_all(&world.policies, &world.http) => panic!("nord waited for the ENT"),
        nord = meanwhile => assert!(nord.is_ok()),
    }
}

#[tokio::test]
async fn a_silent_provider_is_given_up_on() {
    let mut world = World::new("", ENT).await;
    world.settings.metadata.timeout = Duration::from_millis(200);
    world.site.edit("/ent", |page| page.delay = HOUR);
    let node = world.started_node().await;
    assert!(world.saml(&node, "Z0").await.unwrap_err().cause.contains("no answer in time"));
    // On a slow machine the time runs out before even the first request has left.
    assert!(world.site.hits("/ent") <= 1, "a sign-on never calls a provider");
}

#[tokio::test]
async fn a_platform_is_fetched_on_use_once_for_all_who_wait() {
    let world = World::new("", PLATFORM).await;
    let node = world.node();
    let crowd = || join_all((0..50).map(|_| world.saml(&node, "nord")));
    world.site.edit("/nord", |page| page.status = 503);
    assert!(crowd().await.iter().all(Result::is_err));
    assert!(crowd().await.iter().all(Result::is_err));
    assert_eq!(world.site.hits("/nord"), 2);

    world.site.edit("/nord", |page| page.status = 200);
    assert!(crowd().await.iter().all(Result::is_ok));
    assert!(crowd().await.iter().all(Result::is_ok));
    assert_eq!(world.site.hits("/nord"), 3);
    world.tick(&node).await;
    assert_eq!(world.take_mail().len(), 1);
}

#[tokio::test]
async fn one_node_runs_each_schedule_and_the_other_takes_its_copy() {
    let settings = "[metadata.oidc]\nrefresh_at = ['15:00']";
    let world = Arc::new(World::new(settings, &[ENT, GUICHET].concat()).await);
    let nodes = Arc::new([world.started_node().await, world.started_node().await]);
    let tick_after = async |hours| {
        world.clock.advance(HOUR * hours);
        let (shared, nodes) = (world.clone(), nodes.clone());
        let ticks = async move {
            for node in nodes.iter().chain(nodes.iter()) {
                shared.tick(node).await;
            }
        };
        tokio::spawn(ticks).await.unwrap();
        (world.site.hits("/ent"), world.site.hits(WELL_KNOWN))
    };
    world.site.serve("/ent", 200, ent_metadata(1));
    assert_eq!(tick_after(4).await, (2, 2));
    assert_eq!(signer(world.saml(&nodes[1], "Z0").await), 0);
    assert_eq!(tick_after(1).await, (3, 2));
    assert_eq!(signer(world.saml(&nodes[1], "Z0").await), 1);
    assert_eq!(tick_after(2).await, (3, 3));

    world.site.serve("/ent", 404, "");
    assert_eq!(tick_after(16).await, (4, 3));
    assert_eq!(world.take_mail().len(), 1);
}

#[tokio::test]
async fn a_provider_that_was_down_at_the_start_is_tried_again_quietly() {
    let world = World::new("", ENT).await;
    world.site.edit("/ent", |page| page.status = 503);
    let node = world.started_node().await;
    for _ in 0..60 {
        world.clock.advance(Duration::from_secs(1));
        world.tick(&node).await;
    }
    assert_eq!((world.site.hits("/ent"), world.take_mail().len()), (4, 1));
    world.site.edit("/ent", |page| page.status = 200);
    world.clock.advance(Duration::from_mins(1));
    world.tick(&node).await;
    assert!(world.saml(&node, "Z0").await.is_ok());
}

#[tokio::test]
async fn a_forced_refresh_applies_at_once_and_reports() {
    let cas = "[[platform]]\nid = 'cas'\nprotocol = 'cas'";
    let world = World::new("", &[ENT, PLATFORM, cas].concat()).await;
    let node = world.started_node().await;
    world.site.serve("/ent", 200, ent_metadata(1));
    world.site.serve("/nord", 404, "");
    let outcomes = Vec::from_iter(world.refresh(&node).await.iter().map(Outcome::to_string));
    let expected = [
        "provider:Z0: refreshed, and good until 2026-09-08 06:00 UTC",
        "platform:nord: the server answered 404 Not Found; \
         the last good copy serves until 2026-09-08 06:00 UTC",
    ];
    assert_eq!(outcomes, expected);
    assert_eq!(signer(world.saml(&node, "Z0").await), 1);

    let cas = PartnerId::Platform("cas".into());
    let outcomes = node.refresh(&world.policies, &world.http, Some(&cas)).await;
    assert!(outcomes.len() == 1 && outcomes[0].error.is_some());
}

#[tokio::test]
async fn unknown_keys_are_asked_for_sparingly_and_a_failure_is_not_kept() {
    let world = World::new("", GUICHET).await;
    let node = world.started_node().await;
    let refetch = || node.refetch_oidc_keys(&world.policies, &world.http, "educ");
    let knows = async |n| {
        let token = oidc::sign(&key_pair(n), "JWT", &serde_json::json!({})).unwrap();
        node.oidc(&world.policies, &world.http, "educ").await.unwrap().keys.verify(&token).is_ok()
    };
    world.site.serve("/jwks", 500, "");
    assert!(refetch().await.is_err());
    assert!(knows(0).await);

    world.publish_oidc_key(1);
    world.clock.advance(Duration::from_secs(2));
    assert!(join_all((0..20).map(|_| refetch())).await.iter().all(Result::is_ok));
    assert_eq!(world.site.hits("/jwks"), 3);
    assert!(knows(1).await && !knows(0).await);
}
