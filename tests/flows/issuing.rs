//! Whatever is issued is traced and holds its seat, and what is not issued holds nothing.

use super::harness::*;
use crate::{store::faults, trace::Kind};

async fn seats_taken(world: &World) -> u32 {
    let store_stats = world.broker().sessions.stats(world.clock.now()).await.unwrap();
    store_stats.seats.iter().map(|(_, taken)| taken).sum()
}

#[tokio::test]
async fn a_ticket_a_code_and_tokens_are_traced_even_if_no_attribute_is_ever_fetched() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    world.cas.ticket(&browser, "maths").await;
    world.oidc.refresh(&world.oidc.tokens(&browser, "anglais").await).await.unwrap();
    let traced = Vec::from_iter(world.trace(&[Kind::Issued]).into_iter().map(|event| {
        [event.user, event.partner, event.service, event.detail].map(Option::unwrap).join(" ")
    }));
    assert_eq!(
        traced,
        [
            "Z0/elv-1 platform:cas ark:/99999/maths CAS ticket",
            "Z0/elv-1 platform:oidc ark:/99999/anglais OIDC code",
            "Z0/elv-1 platform:oidc ark:/99999/anglais OIDC tokens",
            "Z0/elv-1 platform:oidc ark:/99999/anglais OIDC tokens",
        ]
    );
}

#[tokio::test]
async fn nothing_is_issued_and_no_seat_is_taken_while_the_trace_is_down() {
    let mut setup = Setup::new().await;
    let member = Member::join(&mut setup, "retraite", "").await;
    let app = App::add(&mut setup, "dossier", "").await;
    let world = setup.start().await;
    let browser = world.signed_in(ZOE).await;
    let tokens = world.oidc.tokens(&browser, "anglais").await;
    let code = world.oidc.code(&browser, "anglais").await;
    world.broker().trace.close().unwrap();
    for url in [
        world.cas.login_url("labo"),
        world.saml.login_url("histoire", ""),
        world.oidc.login_url("anglais"),
        world.app.login_url("anglais"),
        member.login_url(""),
        with_params(&world.at("/sp/login"), &[("target", &app.url)]),
    ] {
        assert_eq!(browser.get(&url).await.error(), "unavailable", "{url}");
    }
    for refused in [world.oidc.redeem(&code).await, world.oidc.refresh(&tokens).await] {
        assert_eq!(refused.unwrap_err(), "temporarily_unavailable");
    }
    assert_eq!(
        (auth(&world, &browser, &app.url).await.status, seats_taken(&world).await),
        (401, 0)
    );
}

#[tokio::test]
async fn a_link_takes_no_seat_and_still_says_when_none_is_free() {
    let world = World::start().await;
    let pupils =
        [world.signed_in(ZOE).await, world.signed_in(MAEL).await, world.signed_in(INES).await];
    let follow = async |pupil: &Browser| pupil.get(&world.link("labo", ZOE.uai)).await;
    for pupil in &pupils {
        assert_eq!(follow(pupil).await.place(), world.cas.service("labo"));
    }
    assert_eq!(seats_taken(&world).await, 0);
    for pupil in &pupils[..2] {
        world.cas.ticket(pupil, "labo").await;
    }
    assert_eq!(
        (follow(&pupils[2]).await.error(), follow(&pupils[0]).await.error()),
        ("no_seat", "none")
    );
}

#[tokio::test]
async fn a_sign_on_that_meets_a_store_error_at_any_point_holds_no_seat() {
    let world = World::start().await;
    world.server.upkeep.abort();
    let browser = world.signed_in(ZOE).await;
    for call in 0.. {
        faults::inject(call..usize::MAX);
        let page = browser.get(&world.cas.login_url("labo")).await;
        let struck = faults::clear();
        assert_eq!(
            (page.param("ticket").is_some(), seats_taken(&world).await),
            (!struck, u32::from(!struck))
        );
        if !struck {
            return assert!(call > 2);
        }
    }
}

#[tokio::test]
async fn an_assertion_that_cannot_be_made_holds_no_seat() {
    let mut setup = Setup::new().await;
    let url = format!("platform = 'saml'\nurl = '{}'", setup.saml.stub.url("/labo"));
    setup.amend("labo", &url);
    let world = setup.start().await;
    let browser = world.signed_in(ZOE).await;
    let other =
        "<saml:Subject><saml:NameID>autre</saml:NameID></saml:Subject></samlp:AuthnRequest>";
    let request = edit(&world.saml.request("Redirect", ""), "</samlp:AuthnRequest>", other);
    let state = world.saml.stub.url("/labo");
    let url = saml::redirect(&world.saml.sso("Redirect"), &request, Some(&state), None);
    assert!(world.saml.accept(&browser.get(&url).await).is_err());
    assert_eq!(seats_taken(&world).await, 0);
    world.saml.sign_on(&browser, "labo").await;
    assert_eq!(seats_taken(&world).await, 1);
}
