//! Which provider a person is sent to (GAR §3.5), and the WAYF.

use super::harness::*;
use crate::protocol::base64;

const UNKNOWN_SCHOOL: &str = "9999999Z";

/// Where a browser without a session ends up. An empty value is an absent parameter.
async fn destination(world: &World, start: &str, uai: &str, hint: &str, profile: &str) -> String {
    let query =
        [("idEtab", &*base64::encode(uai.as_bytes())), ("idpHint", hint), ("profil", profile)];
    let query = Vec::from_iter(query.into_iter().filter(|(_, value)| !value.is_empty()));
    let page = Browser::new().get(&with_params(start, &query)).await;
    match page.place() == world.at("/wayf") {
        true if page.body.contains("Quel est votre établissement") => "school?".into(),
        true if page.body.contains("Qui êtes-vous") => "profile?".into(),
        _ => page.url.host_str().unwrap().replace(".localhost", ""),
    }
}

async fn web(world: &World, uai: &str, hint: &str, profile: &str) -> String {
    let link = with_params(&world.at("/domaineGar"), &[("idRessource", &ark("maths"))]);
    let by_link = destination(world, &link, uai, hint, profile).await;
    let direct = destination(world, &world.oidc.login_url("anglais"), uai, hint, profile).await;
    assert_eq!(by_link, direct, "/domaineGar and /authorize route alike");
    by_link
}

async fn native(world: &World, uai: &str, profile: &str) -> String {
    destination(world, &world.app.login_url("anglais"), uai, "agents", profile).await
}

async fn search(browser: &Browser, wayf: &Page, words: &str) -> Page {
    let form = wayf.form().with("q", words);
    let fields = Vec::from_iter(form.fields.iter().map(|(name, value)| (&**name, &**value)));
    browser.get(&with_params(&form.action, &fields)).await
}

#[tokio::test]
async fn rgidp01_no_known_school_leads_to_the_wayf() {
    let world = World::start().await;
    for uai in ["", UNKNOWN_SCHOOL] {
        assert_eq!(web(&world, uai, "eleves", "ELV").await, "school?");
    }
}

#[tokio::test]
async fn rgidp02_an_academy_without_hint_or_profile_asks_which_guichet() {
    let world = World::start().await;
    for (hint, profile) in [("", ""), ("unknown", "unknown"), ("Z1", "")] {
        assert_eq!(web(&world, NOE.uai, hint, profile).await, "profile?");
    }
}

#[tokio::test]
async fn rgidp03_the_profile_picks_the_guichet() {
    let world = World::start().await;
    assert_eq!(web(&world, NOE.uai, "", "ELV").await, "eleves");
    assert_eq!(web(&world, NOE.uai, "unknown", "AGT").await, "agents");
}

#[tokio::test]
async fn rgidp04_the_hint_prevails_over_the_profile() {
    let world = World::start().await;
    assert_eq!(web(&world, NOE.uai, "agents", "ELV").await, "agents");
    assert_eq!(web(&world, NOE.uai, "eleves", "").await, "eleves");
}

#[tokio::test]
async fn rgidp05_an_ents_school_goes_to_its_ent_whatever_the_hint() {
    let world = World::start().await;
    assert_eq!(web(&world, ZOE.uai, "eleves", "ELV").await, "ent");
    assert_eq!(web(&world, LINA.uai, "Z0", "AGT").await, "z1");
}

#[tokio::test]
async fn rgidp06_an_app_without_a_known_school_goes_to_the_wayf() {
    let world = World::start().await;
    for uai in ["", UNKNOWN_SCHOOL] {
        assert_eq!(native(&world, uai, "ELV").await, "school?");
    }
}

#[tokio::test]
async fn rgidp07_an_app_in_an_academy_without_a_profile_is_asked_for_one() {
    let world = World::start().await;
    for profile in ["", "unknown"] {
        assert_eq!(native(&world, NOE.uai, profile).await, "profile?");
    }
}

#[tokio::test]
async fn rgidp08_an_apps_profile_picks_the_guichet() {
    let world = World::start().await;
    assert_eq!(native(&world, NOE.uai, "ELV").await, "eleves");
    assert_eq!(native(&world, NOE.uai, "AGT").await, "agents");
}

#[tokio::test]
async fn rgidp09_an_app_in_an_ents_school_goes_to_the_ent() {
    assert_eq!(native(&World::start().await, ZOE.uai, "AGT").await, "ent");
}

#[tokio::test]
async fn rgprofil_pupils_have_one_profile_and_staff_all_the_others() {
    let world = World::start().await;
    for (profile, guichet) in [
        ("National_ELV", "eleves"),
        ("National_elv", "eleves"),
        ("National_ENS", "agents"),
        ("National_doc", "agents"),
        ("National_COL", "agents"),
    ] {
        assert_eq!(web(&world, NOE.uai, "", profile).await, guichet, "{profile}");
    }
}

#[tokio::test]
async fn auth003_an_unknown_school_is_asked_for_even_with_a_session() {
    let world = World::start().await;
    let page = world.signed_in(ZOE).await.get(&world.link("maths", UNKNOWN_SCHOOL)).await;
    assert_eq!((page.status, page.place()), (200, &*world.at("/wayf")));
}

#[tokio::test]
async fn auth005_a_provider_without_metadata_fails_its_own_users_alone() {
    let setup = Setup::new().await;
    setup.ent.stub.set_behaviour(Behaviour::Fail);
    let world = setup.start().await;
    let page = Browser::new().get(&world.link("maths", ZOE.uai)).await;
    assert_eq!((page.status, page.error()), (503, "partner_unavailable"));
    assert_eq!(web(&world, LINA.uai, "", "").await, "z1");
}

#[tokio::test]
async fn auth028_the_wayf_asks_for_the_school_then_the_profile_and_keeps_the_request() {
    let (world, browser) = (World::start().await, Browser::new());
    let link = with_params(&world.link("maths", UNKNOWN_SCHOOL), &[("grain", "p12")]);
    let matches = search(&browser, &browser.get(&link).await, "causse").await;
    let profiles = browser.get(&matches.link("Collège du Causse")).await;

    let staff = browser.get(&profiles.link("Portail agents")).await;
    assert_eq!(staff.place(), world.staff_guichet.stub.url("/authorize"));
    // Back, and the other choice.
    let at_guichet = browser.get(&profiles.link("Je suis élève")).await;
    let landing = browser.get(&world.pupils_guichet.answer(&at_guichet, NOE).url()).await;
    assert_eq!(landing.url.as_str(), world.cas.service("maths?grain=p12"));
}

#[tokio::test]
async fn the_wayf_finds_a_school_by_name_commune_postcode_or_uai() {
    let (world, browser) = (World::start().await, Browser::new());
    let wayf = browser.get(&world.link("maths", UNKNOWN_SCHOOL)).await;
    for words in ["COLLEGE glenan", "plouverel", "29999", "9990001a"] {
        let url = with_params(wayf.url.as_str(), &[("q", words), ("format", "json")]);
        let found = browser.get(&url).await.json();
        assert_eq!(found["schools"].as_array().unwrap().len(), 1, "{words}");
        assert_eq!(found["schools"][0]["uai"], ZOE.uai);
    }
    let at_ent = browser.get(&search(&browser, &wayf, "glé").await.link("Glénan")).await;
    assert_eq!(at_ent.place(), world.ent.stub.url("/sso"));
}

#[tokio::test]
async fn the_wayf_keeps_typed_text_as_text_and_a_login_does_not_wait_for_ever() {
    let (world, browser) = (World::start().await, Browser::new());
    let wayf = browser.get(&world.link("maths", UNKNOWN_SCHOOL)).await;
    let page = search(&browser, &wayf, "\"><b>gras").await;
    assert!(page.body.contains("gras") && !page.body.contains("<b>"));
    world.wait(15 * MINUTE);
    assert_eq!(browser.go_on(&wayf).await.error(), "login_expired");
}
