//! A bookmarked place inside a resource survives every page of the login (GAR §3.3.13, §4.1).

use super::harness::*;

/// "café" in Latin-1, then an escaped address with its own escapes.
const PLACE: &str = "caf%E9%2Fp%3Fa%3D1%26b%3D%252F%2B%23c";

async fn open_to_bookmarks() -> World {
    let discover = "without_session = 'discover'";
    World::with(|it| it.amend("cas", discover).amend("saml", discover)).await
}

/// The four ways to ask for a place: each start, and the resource's address.
fn starts(world: &World, name: &str) -> [(String, String); 4] {
    let query = format!("?{name}={PLACE}");
    let redirect_uri = format!("{}{query}", world.oidc.redirect_uri);
    let client = OidcClient { redirect_uri, ..world.oidc.clone() };
    let link = world.at(&format!("/domaineGar{query}&idRessource={}", ark("maths")));
    [
        (link, world.cas.service("maths")),
        (world.cas.login_url(&format!("maths{query}")), world.cas.service("maths")),
        (world.saml.login_url(&format!("histoire{query}"), ""), world.saml.stub.url("/histoire")),
        (client.login_url("anglais"), world.oidc.stub.url("/anglais")),
    ]
}

/// The first parameter of the page that the publisher is asked to show.
fn first_parameter(landing: &Page) -> String {
    let address = landing.param("RelayState").unwrap_or(landing.url.to_string());
    let (_, query) = address.split_once('?').expect(&address);
    query.split('&').next().unwrap().into()
}

#[tokio::test]
async fn auth013_grain_keeps_its_bytes_in_any_character_set() {
    let world = World::start().await;
    let (browser, link) = (world.signed_in(ZOE).await, world.link("maths", ZOE.uai));
    for (given, passed_on) in [
        ("grain=caf%E9", "caf%E9"),
        ("Grain=caf%e9", "caf%E9"),
        ("grain=caf%C3%A9", "caf%C3%A9"),
        ("grain=caf%25E9", "caf%25E9"),
        ("grain=100%", "100%25"),
        ("grain=&Grain=a%0D%0A%00%FF", "a%0D%0A%00%FF"),
    ] {
        let landing = browser.get(&format!("{link}&{given}")).await;
        assert_eq!(landing.url.as_str(), world.cas.service(&format!("maths?grain={passed_on}")));
    }
    let posted =
        browser.submit(&Form { cross_site: false, ..Form::new(&link, &[("Grain", "é")]) }).await;
    assert_eq!(posted.url.query(), Some("grain=%C3%A9"));
}

#[tokio::test]
async fn auth017_a_redirect_uri_may_add_grain_in_either_spelling() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    for client in [&world.oidc, &world.app] {
        let with = |query| OidcClient {
            redirect_uri: format!("{}?{query}", client.redirect_uri),
            ..client.clone()
        };
        let back = browser.get(&with("Grain=c1").login_url("anglais")).await;
        assert_eq!(first_parameter(&back), "Grain=c1");
        with("Grain=c1").redeem(&back.need("code")).await.unwrap();
        let other = browser.get(&with("Grains=c1").login_url("anglais")).await;
        assert_eq!(other.error(), "unregistered_address");
    }
}

#[tokio::test]
async fn a_service_that_its_client_did_not_escape_keeps_its_bytes() {
    let world = World::start().await;
    let service = world.cas.service("maths?grain=caf%E9");
    let login = world.at(&format!("/login?service={service}"));
    let back = world.signed_in(ZOE).await.get(&login).await;
    assert_eq!(first_parameter(&back), "grain=caf%E9");
    world.cas.validate("maths?grain=caf%E9", &back.need("ticket")).await.unwrap();
}

#[tokio::test]
async fn a_place_survives_the_wayf_the_profile_page_and_back_in_every_protocol() {
    let world = open_to_bookmarks().await;
    for name in ["grain", "Grain"] {
        for (start, _) in starts(&world, name) {
            let browser = Browser::new();
            let wayf = browser.get(&start).await;
            let search = with_params(wayf.url.as_str(), &[("q", "causse")]);
            let profiles = browser.get(&browser.get(&search).await.link("Collège du Causse")).await;
            browser.get(&profiles.link("Portail agents")).await;
            // Back, and the other choice.
            let at_guichet = browser.get(&profiles.link("Je suis élève")).await;
            let landing = world.authenticate(&browser, at_guichet, NOE).await;
            // Back again, once signed in.
            let again = browser.go_on(&profiles).await;

            let name = if start.contains("domaineGar") { "grain" } else { name };
            for page in [landing, again] {
                assert_eq!(first_parameter(&page), format!("{name}={PLACE}"), "{start}");
            }
        }
    }
}

#[tokio::test]
async fn a_place_survives_a_login_that_expired_in_every_protocol() {
    let world = open_to_bookmarks().await;
    for way in 0..4 {
        let (browser, (start, resource)) = (Browser::new(), starts(&world, "Grain")[way].clone());
        let wayf = browser.get(&start).await;
        world.wait(15 * MINUTE);
        let expired = browser.go_on(&wayf).await;
        assert_eq!(expired.error(), "login_expired");
        let wayf = browser.get(&expired.link("way-on")).await;
        let landing = through_wayf(&world, &browser, &wayf, ZOE).await;
        assert_eq!(landing.url.as_str(), format!("{resource}?grain={PLACE}"));
    }
}

#[tokio::test]
async fn a_place_survives_a_refusal_by_the_ent_and_an_answer_sent_twice() {
    let (world, browser) = (World::start().await, Browser::new());
    let place = world.cas.service(&format!("maths?grain={PLACE}"));
    let at_ent = browser.get(&format!("{}&grain={PLACE}", world.link("maths", LINA.uai))).await;
    let no = [
        ("state", &*at_ent.need("state")),
        ("error", "access_denied"),
        ("iss", &world.oidc_ent.stub.origin),
    ];
    let refused = browser.get(&with_params(&at_ent.need("redirect_uri"), &no)).await;
    assert_eq!(refused.error(), "authentication_failed");

    let at_ent = browser.get(&refused.link("way-on")).await;
    let answer = world.oidc_ent.answer(&at_ent, LINA).url();
    assert_eq!(browser.get(&answer).await.url.as_str(), place);
    let twice = browser.get(&answer).await;
    assert_eq!(browser.get(&twice.link("way-on")).await.url.as_str(), place);
}
