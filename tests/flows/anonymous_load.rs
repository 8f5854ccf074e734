//! Requests that anyone can send must not shut others out, or fill the disk.

use super::harness::*;
use crate::trace::Kind;

#[tokio::test]
async fn an_address_that_fills_the_pending_logins_loses_its_own_and_others_sign_in() {
    let settings = "limits.pending_logins = 10\ntrusted_proxies = ['127.0.0.1']";
    let world = World::with(|it| it.settings(settings)).await;
    let start = async |browser: &Browser, address: &str| {
        browser.fetch(&world.link("maths", LINA.uai), &[("x-forwarded-for", address)]).await
    };
    let finish = async |browser: &Browser, started: Page| {
        let at_ent = browser.get(started.header("location").unwrap()).await;
        world.authenticate(browser, at_ent, LINA).await.place() == world.cas.service("maths")
    };
    let (early, late, flood) = (Browser::new(), Browser::new(), Browser::new());
    let before = start(&early, "192.0.2.1").await;
    let oldest = start(&flood, "2001:db8::").await;
    for host in 1..20 {
        world.wait(SECOND);
        let status = start(&flood, &format!("2001:db8::{host}")).await.status;
        assert_eq!(status, if host < 9 { 302 } else { 503 });
    }
    let during = start(&late, "192.0.2.2").await;
    assert!(finish(&late, during).await && finish(&early, before).await);
    assert!(!finish(&flood, oldest).await);
}

#[tokio::test]
async fn past_a_thousand_an_hour_anonymous_refusals_are_only_counted() {
    let world = World::start().await;
    let (stranger, pupil) = (Browser::new(), world.signed_in(ZOE).await);
    for _ in 0..1020 {
        assert_eq!(stranger.fetch(&world.cas.login_url("maths"), &[]).await.status, 403);
    }
    pupil.get(&world.cas.login_url("dico")).await;
    world.wait(HOUR);
    stranger.fetch(&world.cas.login_url("maths"), &[]).await;
    world.broker().sweep().await.unwrap();

    let events = world.trace(&[Kind::Refusal]);
    assert_eq!(events.iter().filter_map(|event| event.count).sum::<u64>(), 20);
    assert_eq!(events.iter().filter(|event| event.user.is_some()).count(), 1);
    assert_eq!(events.iter().filter(|event| event.count.is_none()).count(), 1002);
}
