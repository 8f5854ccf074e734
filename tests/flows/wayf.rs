//! What the WAYF takes from the link, and from the browser's session (GAR §3.3.4, §3.3.5, §3.5).

use super::harness::*;

const UNKNOWN_SCHOOL: &str = "9999999Z";

async fn choose(browser: &Browser, wayf: &Page, uai: &str) -> Page {
    browser.get(&with_params(wayf.url.as_str(), &[("school", uai)])).await
}

#[tokio::test]
async fn rgidp01_without_a_known_school_the_links_guichet_and_profile_are_ignored() {
    let world = World::start().await;
    let starts = [
        world.link("maths", ""),
        world.link("maths", UNKNOWN_SCHOOL),
        world.oidc.login_url("anglais"),
        world.app.login_url("anglais"),
    ];
    for start in starts {
        for hint in [("idpHint", "agents"), ("profil", "AGT")] {
            let browser = Browser::new();
            let wayf = browser.get(&with_params(&start, &[hint])).await;
            let profiles = choose(&browser, &wayf, NOE.uai).await;
            let at_guichet = browser.get(&profiles.link("Je suis élève")).await;
            assert_eq!(at_guichet.place(), world.pupils_guichet.stub.url("/authorize"));
        }
    }
}

#[tokio::test]
async fn the_profile_page_leads_back_to_the_schools_even_when_the_link_named_one() {
    let (world, browser) = (World::start().await, Browser::new());
    let profiles = browser.get(&world.link("maths", NOE.uai)).await;
    let schools = browser.get(&profiles.link("&q=")).await;
    assert!(schools.body.contains("Quel est votre établissement"));
    assert_eq!(
        through_wayf(&world, &browser, &schools, ZOE).await.place(),
        world.cas.service("maths")
    );
}

#[tokio::test]
async fn auth004_a_live_session_is_served_once_the_school_is_chosen() {
    let world = World::start().await;
    // Noé is in an academy, and is not asked for his profile either.
    for person in [ZOE, NOE] {
        let browser = world.signed_in(person).await;
        let wayf = browser.get(&world.link("maths", UNKNOWN_SCHOOL)).await;
        assert_eq!(choose(&browser, &wayf, person.uai).await.place(), world.cas.service("maths"));
    }
}

#[tokio::test]
async fn auth004_a_tab_left_at_the_wayf_uses_the_session_that_another_tab_opened() {
    let (world, browser) = (World::start().await, Browser::new());
    let wayf = browser.get(&world.oidc.login_url("anglais")).await;
    world.enter(&browser, HELENE, "maths").await;
    let code = choose(&browser, &wayf, LYCEE).await.need("code");
    assert_eq!(world.oidc.finish(&code, "anglais").await.one("UAI"), LYCEE);
}

#[tokio::test]
async fn the_wayf_gives_a_session_no_more_than_a_link_would() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    let wayf = browser.get(&world.link("maths", UNKNOWN_SCHOOL)).await;
    assert_eq!(choose(&browser, &wayf, LYCEE).await.error(), "wrong_school");
    let other_project = choose(&browser, &wayf, LINA.uai).await;
    assert_eq!(other_project.place(), world.oidc_ent.stub.url("/authorize"));

    let anew = [("idEtab", UNKNOWN_SCHOOL), ("prompt", "login")];
    let wayf = browser.get(&with_params(&world.oidc.login_url("anglais"), &anew)).await;
    assert_eq!(choose(&browser, &wayf, ZOE.uai).await.place(), world.ent.stub.url("/sso"));
}

#[tokio::test]
async fn auth004_the_switch_asks_the_ent_after_the_wayf_too() {
    let world = World::with(|it| it.settings("session.reauthenticate = true")).await;
    let browser = world.signed_in(ZOE).await;
    let wayf = browser.get(&world.link("maths", UNKNOWN_SCHOOL)).await;
    assert_eq!(choose(&browser, &wayf, ZOE.uai).await.place(), world.ent.stub.url("/sso"));
}
