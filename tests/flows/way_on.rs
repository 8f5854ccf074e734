//! An error page links to the entry of its sign-on, with the place in the resource.

use super::harness::*;

const GRAIN: &str = "https://editeur.example/p?n=1&é=2";

fn bookmark(world: &World, person: Person) -> String {
    with_params(&world.link("maths", person.uai), &[("grain", GRAIN)])
}

async fn assert_leads_on(world: &World, browser: &Browser, page: &Page, code: &str, who: Person) {
    assert_eq!(page.error(), code);
    let end = world.authenticate(browser, browser.get(&page.link("way-on")).await, who).await;
    assert_eq!((end.place(), &*end.need("grain")), (&*world.cas.service("maths"), GRAIN));
}

#[tokio::test]
async fn a_link_that_a_word_processor_followed_goes_on_in_the_browser() {
    let world = World::start().await;
    for person in [ZOE, LINA] {
        let (at_ent, browser) =
            (Browser::new().get(&bookmark(&world, person)).await, Browser::new());
        let page = world.authenticate(&browser, at_ent, person).await;
        assert!(browser.cookie("GAR_USER").is_none());
        assert_leads_on(&world, &browser, &page, "other_browser", person).await;
    }
}

#[tokio::test]
async fn a_login_that_is_over_leads_to_its_own_tabs_entry() {
    let (world, browser) = (World::start().await, Browser::new());
    let late = browser.get(&bookmark(&world, LINA)).await;
    browser.get(&world.link("anglais", LINA.uai)).await;
    world.wait(15 * MINUTE);
    let page = world.authenticate(&browser, late, LINA).await;
    assert_leads_on(&world, &browser, &page, "login_expired", LINA).await;

    let browser = Browser::new();
    let answer = world.oidc_ent.answer(&browser.get(&bookmark(&world, LINA)).await, LINA).url();
    browser.get(&answer).await;
    assert_leads_on(&world, &browser, &browser.get(&answer).await, "login_expired", LINA).await;
}

#[tokio::test]
async fn an_expired_school_search_leads_to_the_entry() {
    let (world, browser) = (World::start().await, Browser::new());
    let query = [("idRessource", &*ark("maths")), ("grain", GRAIN)];
    let link = with_params(&world.at("/domaineGar"), &query);
    let wayf = browser.get(&link).await;
    world.wait(15 * MINUTE);
    assert_eq!(browser.go_on(&wayf).await.link("way-on"), link);
}

#[tokio::test]
async fn a_providers_refusal_or_faulty_answer_leads_to_the_entry() {
    let (world, browser) = (World::start().await, Browser::new());
    let answer = world.oidc_ent.answer(&browser.get(&bookmark(&world, LINA)).await, LINA).url();
    let page = browser.get(&with_params(&answer, &[("error", "access_denied")])).await;
    assert_leads_on(&world, &browser, &page, "authentication_failed", LINA).await;

    let browser = Browser::new();
    let answer = world.ent.answer(&browser.get(&bookmark(&world, ZOE)).await, ZOE);
    let page = browser.submit(&answer.set("Recipient=\"", "urn:other").form()).await;
    assert_leads_on(&world, &browser, &page, "invalid_message", ZOE).await;
}

#[tokio::test]
async fn a_publishers_request_with_no_session_leads_on_with_its_grain() {
    let (world, browser) = (World::start().await, Browser::new());
    let page = browser.get(&world.cas.login_url(&with_params("maths", &[("grain", GRAIN)]))).await;
    assert_eq!(page.error(), "no_session");
    let wayf = browser.get(&page.link("way-on")).await;
    assert_eq!(through_wayf(&world, &browser, &wayf, ZOE).await.need("grain"), GRAIN);
}

#[tokio::test]
async fn a_refusal_that_would_only_come_again_offers_no_link() {
    let world = World::start().await;
    let page = world.enter(&Browser::new(), ZOE, "dico").await;
    assert_eq!((page.error(), page.body.contains("way-on")), ("licence_expired", false));
}
