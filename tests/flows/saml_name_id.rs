//! An ENT's NameID: absent, as ADFS leaves it by default, or with parts that we do not use.

use super::harness::*;

const NAME_ID: &str = "<saml:NameID>name-elv-1</saml:NameID>";

async fn sign_in(world: &World, change: impl FnOnce(SamlAnswer) -> SamlAnswer) -> (Browser, Page) {
    let browser = Browser::new();
    let asked = browser.get(&world.link("maths", ZOE.uai)).await;
    let page = browser.submit(&change(world.ent.answer(&asked, ZOE)).form()).await;
    (browser, page)
}

async fn log_out(world: &World, name: &str, index: &str) -> String {
    let request = logout_request(&world.ent.entity_id, world.clock.now(), "", name, index);
    let request = saml::soap(&saml::sign(&request, &world.ent.key));
    saml::status_of(&Browser::new().post_xml(&world.at("/sp/slo/soap"), &request).await.body)
}

#[tokio::test]
async fn an_ent_may_send_no_name_id_and_log_out_by_session_index() {
    let world = World::start().await;
    let (browser, page) = sign_in(&world, |it| it.in_assertion(NAME_ID, "")).await;
    assert_eq!(page.place(), world.cas.service("maths"), "{}", world.logs());

    let is_open =
        async || browser.get(&world.link("maths", ZOE.uai)).await.param("SAMLRequest").is_none();
    assert_eq!(log_out(&world, "any", "index-of-another").await, "Success");
    assert!(is_open().await);
    assert_eq!(log_out(&world, "any", "index-elv-1").await, "Success");
    assert!(!is_open().await);

    let (_, page) =
        sign_in(&world, |it| it.in_assertion(NAME_ID, "").in_assertion("GARPerson", "Other")).await;
    assert!(world.cause(&page).contains("Z0: NameID is missing"), "{}", world.cause(&page));
}

#[tokio::test]
async fn no_name_id_is_made_up_for_a_logout_at_the_ent() {
    let world = World::with(|it| it.amend("Z0", "propagate_logout = true")).await;
    let (browser, _) = sign_in(&world, |it| it.in_assertion(NAME_ID, "")).await;
    let tokens = world.app.tokens(&browser, "anglais").await;
    let configuration =
        browser.get(&world.at("/oidc/.well-known/openid-configuration")).await.json();
    let endpoint = configuration["end_session_endpoint"].as_str().unwrap();
    let page = browser.get(&with_params(endpoint, &[("id_token_hint", &*tokens.id_token)])).await;
    assert!(page.body.contains("ENT Z0") && world.ent.stub.seen("/slo").is_empty());
    assert!(world.logs().contains("Z0 sent no NameID"), "{}", world.logs());
}

#[tokio::test]
async fn an_operator_must_send_a_name_id() {
    let (world, operator, app) = with_auth_operator("").await;
    let browser = Browser::new();
    let asked = operator.ask(&browser, &app.url).await;
    let vi = operator.vi(Some(&asked), &app.url);
    let name = format!(
        "<saml:NameID{}</saml:NameID>",
        between(&vi.assertion, "<saml:NameID", "</saml:NameID>").unwrap()
    );
    let person = "<saml:AttributeStatement><saml:Attribute Name=\"GARPersonIdentifiant\">\
        <saml:AttributeValue>elv-1</saml:AttributeValue></saml:Attribute></saml:AttributeStatement></saml:Assertion>";
    let page = browser
        .submit(&vi.in_assertion(&name, "").in_assertion("</saml:Assertion>", person).form())
        .await;
    assert!(world.cause(&page).contains("NameID is missing"), "{}", world.cause(&page));
}

#[tokio::test]
async fn the_log_names_the_partner_and_the_skipped_parts_but_no_value() {
    let world = World::start().await;
    let name_id = "<saml:NameID Format=\"urn:x\" Nickname=\"zoe-at-home\">";
    let (_, page) = sign_in(&world, |it| it.in_assertion("<saml:NameID>", name_id)).await;
    assert_eq!(page.place(), world.cas.service("maths"));
    assert_eq!(log_out(&world, "name-elv-1", "index-elv-1").await, "Success");
    let logs = world.logs();
    assert!(
        logs.contains("Z0 skipped=NameID/@Nickname") && !logs.contains("zoe-at-home"),
        "{logs}"
    );
    assert!(logs.contains("has another Format or qualifier"), "{logs}");
}
