//! Tests of the publishers' own schedule, and of `cacheDuration`.

use super::*;

const MINUTE: Duration = Duration::from_mins(1);

#[tokio::test]
async fn platforms_have_their_own_hours_and_retention() {
    let settings = "[metadata.platforms]\nrefresh_at = ['10:00']\nretention = '24h'";
    let world = World::new(settings, &[ENT, PLATFORM].concat()).await;
    let node = world.started_node().await;
    for (hours, hits) in [(2, (1, 2)), (3, (2, 2))] {
        world.clock.advance(HOUR * hours);
        world.tick(&node).await;
        assert_eq!((world.site.hits("/ent"), world.site.hits("/nord")), hits);
    }
    world.site.serve("/nord", 503, "");
    world.clock.advance(HOUR * 21);
    assert!(world.saml(&node, "Z0").await.is_ok() && world.saml(&node, "nord").await.is_err());
}

#[tokio::test]
async fn platforms_follow_the_saml_schedule_until_they_have_their_own() {
    let settings = "[metadata.saml]\nrefresh_at = ['09:00']\nretention = '24h'";
    let world = World::new(settings, PLATFORM).await;
    let node = world.started_node().await;
    world.clock.advance(HOUR);
    world.tick(&node).await;
    assert_eq!(node.statuses(&world.policies)[0].expires_at, Some(world.clock.now() + HOUR * 24));
}

fn with_cache_duration(duration: &str) -> String {
    format!(
        r#"<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" cacheDuration="{duration}">{}</EntitiesDescriptor>"#,
        ent_metadata(0).replace("entityID", r#"cacheDuration="P1D" entityID"#)
    )
}

#[tokio::test]
async fn cache_duration_brings_the_next_fetch_forward_within_bounds() {
    for (duration, minutes) in [("PT1H", 60), ("PT0S", 5), ("P99999999999999999999Y", 24 * 60)] {
        let world = World::new("[metadata.saml]\nrefresh_at = []", ENT).await;
        world.site.serve("/ent", 200, with_cache_duration(duration));
        let node = world.started_node().await;
        for (wait, hits) in [(minutes - 1, 1), (1, 2)] {
            world.clock.advance(MINUTE * wait);
            world.tick(&node).await;
            assert_eq!(world.site.hits("/ent"), hits, "{duration}");
        }
    }
}

#[tokio::test]
async fn a_stale_copy_still_serves_and_every_node_knows_that_it_is_stale() {
    let world = World::new("", ENT).await;
    world.site.serve("/ent", 200, with_cache_duration("PT1H"));
    world.started_node().await;
    world.site.serve("/ent", 503, "");
    world.clock.advance(HOUR);
    let other = world.node();
    world.tick(&other).await;
    assert_eq!((world.site.hits("/ent"), world.take_mail().len()), (2, 0));
    assert!(world.saml(&other, "Z0").await.is_ok());
}

#[tokio::test]
async fn a_copy_stored_without_a_cache_duration_is_still_read() {
    let world = World::new("", ENT).await;
    world.started_node().await;
    let name = "metadata/provider:Z0";
    let mut record = world.directory.document(name).await.unwrap().unwrap();
    assert_eq!(record.pop(), Some(0));
    assert!(record.ends_with(b"</md:EntityDescriptor>"));
    world.directory.put_document(name, Some(&record)).await.unwrap();
    assert!(world.saml(&world.node(), "Z0").await.is_ok());
}
