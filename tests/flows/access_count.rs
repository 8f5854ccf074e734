//! What is one access, for the counter of active users (GAR §3.3.9).

use super::harness::*;
use crate::admin::explain;

pub(super) async fn accesses(world: &World, person: Person) -> Option<(String, u64)> {
    world.broker().sweep().await.unwrap();
    let explained =
        explain::explain(&world.broker().background_context(), &person.key(), person.uai, "")
            .await
            .unwrap();
    let counted = explained.activity.map(|activity| (activity.since, activity.accesses));
    counted.map(|(since, count)| (since.to_string(), count))
}

/// The appliance's own sweep may have taken the counts first, and still be writing them.
async fn assert_counted(world: &World, person: Person, count: u64) {
    until(async || accesses(world, person).await.is_some_and(|(_, seen)| seen >= count)).await;
    assert_eq!(accesses(world, person).await, Some(("2026-09-01".into(), count)));
}

#[tokio::test]
async fn auth009_each_access_is_counted_once_and_a_refusal_is_not() {
    let world = World::start().await;
    world.enter(&Browser::new(), ZOE, "dico").await;
    assert_eq!(accesses(&world, ZOE).await, None);

    let browser = world.signed_in(ZOE).await;
    world.cas.sign_on(&browser, "maths").await;
    assert_counted(&world, ZOE, 1).await;

    world.wait(24 * HOUR);
    world.enter(&browser, ZOE, "anglais").await;
    world.oidc.sign_on(&browser, "anglais").await;
    world.app.sign_on(&browser, "anglais").await;
    assert_counted(&world, ZOE, 3).await;
}

#[tokio::test]
async fn auth009_a_link_covers_one_sign_on_and_each_further_one_is_an_access() {
    let (world, browser) = (World::start().await, Browser::new());
    world.enter(&browser, ZOE, "anglais").await;
    for count in 1..=4 {
        world.oidc.code(&browser, "anglais").await;
        assert_counted(&world, ZOE, count).await;
    }
    world.enter(&browser, ZOE, "anglais").await;
    world.oidc.code(&browser, "anglais").await;
    assert_counted(&world, ZOE, 5).await;
}

#[tokio::test]
async fn auth009_two_links_in_two_tabs_are_two_accesses() {
    let world = World::with(|it| it.resource("grec", "oidc")).await;
    for (person, tabs) in [(ZOE, ["anglais", "grec"]), (MAEL, ["anglais", "anglais"])] {
        let browser = Browser::new();
        for resource in tabs {
            world.enter(&browser, person, resource).await;
        }
        for resource in tabs {
            world.oidc.code(&browser, resource).await;
        }
        assert_counted(&world, person, 2).await;
    }
}

#[tokio::test]
async fn auth009_bookmarks_count_in_cas_and_saml_where_the_platform_takes_them() {
    let discover = "without_session = 'discover'";
    let world = World::with(|it| it.amend("cas", discover).amend("saml", discover)).await;
    let browser = world.signed_in(ZOE).await;
    world.enter(&browser, ZOE, "histoire").await;
    for count in [2, 4] {
        world.cas.sign_on(&browser, "maths").await;
        world.saml.sign_on(&browser, "histoire").await;
        assert_counted(&world, ZOE, count).await;
    }
}

#[tokio::test]
async fn auth009_a_link_covers_neither_an_app_nor_a_much_later_sign_on() {
    let (world, browser) = (World::start().await, Browser::new());
    world.enter(&browser, ZOE, "anglais").await;
    world.app.code(&browser, "anglais").await;
    assert_counted(&world, ZOE, 2).await;
    world.wait(15 * MINUTE);
    world.oidc.code(&browser, "anglais").await;
    assert_counted(&world, ZOE, 3).await;
}

#[tokio::test]
async fn auth009_a_counter_that_cannot_be_written_is_logged_and_blocks_nobody() {
    let world = World::start().await;
    let folder = world.dir.path().join("data/directory/counters");
    std::fs::rename(&folder, folder.with_extension("gone")).unwrap();
    let browser = world.signed_in(ZOE).await;
    world.broker().sweep().await.unwrap();
    until(async || world.logs().contains("accesses were not counted")).await;
    assert_eq!(browser.get(&world.link("atlas", ZOE.uai)).await.error(), "none");
}
