//! Who may open what (GAR §3.3.9, §4.4.4), and `explain`.

use futures_util::future::join_all;

use super::{access_count::accesses, harness::*};
use crate::admin::explain::{self, Explanation};

/// `none` when the resource opens.
async fn refusal(world: &World, browser: &Browser, resource: &str) -> String {
    browser.get(&world.link(resource, ZOE.uai)).await.error().into()
}

/// The same for a sign-on, which takes a seat where one is needed.
async fn sign_on_refusal(world: &World, browser: &Browser, resource: &str) -> String {
    browser.get(&world.cas.login_url(resource)).await.error().into()
}

async fn explain(world: &World, person: Person, resource: &str) -> Explanation {
    explain::explain(
        &world.broker().background_context(),
        &person.key(),
        person.uai,
        &ark(resource),
    )
    .await
    .unwrap()
}

async fn three_pupils(world: &World) -> [Browser; 3] {
    [world.signed_in(ZOE).await, world.signed_in(MAEL).await, world.signed_in(INES).await]
}

#[tokio::test]
async fn auth009_an_entry_needs_an_assignment_a_licence_in_force_and_approved_attributes() {
    let world = World::with(|it| it.amend("histoire", "attributes_approved = false")).await;
    for (person, resource, code) in [
        (ZOE, "atlas", "none"),
        (HELENE, "atlas", "none"),
        (MAEL, "atlas", "not_assigned"),
        // Another project's `elv-1`, a school without a subscription, and another public.
        (LINA, "atlas", "not_assigned"),
        (LEO, "labo", "not_assigned"),
        (HELENE, "labo", "not_assigned"),
        (ZOE, "dico", "licence_expired"),
        (ZOE, "histoire", "attributes_not_approved"),
    ] {
        let page = world.enter(&Browser::new(), person, resource).await;
        assert_eq!(page.error(), code, "{person:?} at {resource}");
    }
}

#[tokio::test]
async fn a_licence_lasts_from_its_first_day_through_its_last_in_local_time() {
    let mut setup = Setup::new().await;
    setup.unsubscribed_resource("jour", "cas").subscriptions +=
        "jour,ark:/99999/jour,9990001A,2026-09-02,2026-09-02,ETABL,transferable,ILLIMITE,ELEVE\n";
    let world = setup.start().await;
    // From 10:00 in Paris to the second before midnight, and so on.
    for (wait, code) in [
        (14 * HOUR - SECOND, "licence_expired"),
        (SECOND, "none"),
        (24 * HOUR - SECOND, "none"),
        (SECOND, "licence_expired"),
    ] {
        world.wait(wait);
        assert_eq!(world.enter(&Browser::new(), ZOE, "jour").await.error(), code);
    }
}

#[tokio::test]
async fn auth018a_a_platform_that_skips_the_entry_meets_the_same_check() {
    let world = World::with(|it| {
        it.unsubscribed_resource("latin", "saml").unsubscribed_resource("grec", "oidc")
    })
    .await;
    let browser = world.signed_in(MAEL).await;
    assert_eq!(browser.get(&world.cas.login_url("atlas")).await.error(), "not_assigned");
    let response = browser.get(&world.saml.login_url("latin", "")).await;
    assert_eq!(world.saml.accept(&response).unwrap_err(), "Responder/RequestDenied");
    let back = browser.get(&world.oidc.login_url("grec")).await;
    assert_eq!((back.need("error"), back.param("code")), ("access_denied".into(), None));
}

#[tokio::test]
async fn auth018b_floating_seats_run_out_with_their_own_message() {
    let world = World::start().await;
    let [zoe, mael, ines] = three_pupils(&world).await;
    let zoe_elsewhere = world.signed_in(ZOE).await;
    for holder in [&zoe, &zoe_elsewhere, &mael, &zoe] {
        assert_eq!(sign_on_refusal(&world, holder, "labo").await, "none");
    }
    for url in [world.link("labo", INES.uai), world.cas.login_url("labo")] {
        let page = ines.get(&url).await;
        assert_eq!((page.status, page.error()), (403, "no_seat"));
        assert!(page.body.contains("jetons d’accès à cette ressource sont actuellement utilisés"));
    }
}

#[tokio::test]
async fn auth018b_a_seat_is_free_two_hours_after_its_last_access() {
    let world = World::with(|it| it.settings("session.idle = '6h'")).await;
    let [zoe, mael, ines] = three_pupils(&world).await;
    world.cas.sign_on(&zoe, "labo").await;
    world.cas.sign_on(&mael, "labo").await;
    world.wait(2 * HOUR - SECOND);
    world.cas.sign_on(&zoe, "labo").await;
    assert_eq!(refusal(&world, &ines, "labo").await, "no_seat");
    world.wait(SECOND);
    assert_eq!(sign_on_refusal(&world, &ines, "labo").await, "none");
    assert_eq!(refusal(&world, &mael, "labo").await, "no_seat");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn forty_pupils_racing_for_two_seats_get_exactly_two() {
    let world = World::start().await;
    let file = world.dir.path().join("import/Z0_GAR-ENT_Complet_20260901_230000_2D_Eleve_0000.xml");
    let export = std::fs::read_to_string(&file).unwrap();
    let model = export.lines().find(|line| line.contains("MARTIN")).unwrap();
    let ids = Vec::from_iter((0..40).map(|n| &*format!("classe-{n}").leak()));
    let class = String::from_iter(ids.iter().map(|id| model.replace(INES.id, id)));
    std::fs::write(file, edit(&export, model, &format!("{model}{class}"))).unwrap();
    world.import().await;

    let browsers = join_all(ids.iter().map(|&id| world.signed_in(Person { id, ..ZOE }))).await;
    let codes =
        join_all(browsers.iter().map(|browser| sign_on_refusal(&world, browser, "labo"))).await;
    let count = |code| codes.iter().filter(|it| *it == code).count();
    assert_eq!((count("none"), count("no_seat")), (2, 38));
}

#[tokio::test]
async fn explain_agrees_with_a_sign_on() {
    let world =
        World::with(|it| it.resource("neuf", "cas").amend("neuf", "attributes_approved = false"))
            .await;
    let (stranger, lost) = (Person { id: "elv-9", ..ZOE }, Person { uai: LYCEE, ..ZOE });
    for person in [ZOE, MAEL, INES, HELENE, LEO, NOE, stranger, lost] {
        let browser = Browser::new();
        for resource in ["maths", "atlas", "labo", "dico", "neuf", "none"] {
            let told = explain(&world, person, resource).await;
            let page = world.enter(&browser, person, resource).await;
            assert_eq!(
                told.code.as_deref().unwrap_or("none"),
                page.error(),
                "{person:?} at {resource}"
            );
            assert_eq!(told.rules.iter().all(|rule| rule.passed), told.allowed);
            if told.allowed {
                assert_eq!(told.attributes, world.cas.sign_on(&browser, resource).await.attributes);
            }
        }
    }
}

#[tokio::test]
async fn explain_reserves_counts_and_traces_nothing() {
    let world = World::start().await;
    for person in [ZOE, MAEL, INES] {
        assert!(explain(&world, person, "labo").await.allowed);
        assert_eq!(accesses(&world, person).await, None);
    }
    assert!(
        world.broker().sessions.seat_holders("labo", world.clock.now()).await.unwrap().is_empty()
    );
    assert_eq!(world.trace(&[]), []);
}
