//! CAS toward publishers (GAR §4.4.6.2).

use futures_util::future::join_all;

use super::harness::*;

async fn login(world: &World, browser: &Browser, service: &str) -> Page {
    browser.get(&with_params(&world.at("/login"), &[("service", service)])).await
}

async fn saml_validate(world: &World, ticket: &str) -> String {
    let request = format!(
        "<Request xmlns='urn:oasis:names:tc:SAML:1.0:protocol' RequestID='_asked'>\
         <AssertionArtifact>{ticket}</AssertionArtifact></Request>"
    );
    let url = with_params(&world.at("/samlValidate"), &[("TARGET", &world.cas.service("maths"))]);
    Browser::new().post_xml(&url, &saml::soap(&request)).await.body
}

#[tokio::test]
async fn auth017_a_cas_service_is_one_resources_url() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    for known in ["maths", "maths?grain=p12", "maths?suite=/a&b"] {
        assert!(login(&world, &browser, &world.cas.service(known)).await.param("ticket").is_some());
    }
    for unknown in [
        String::new(),
        world.cas.service("maths2"),
        world.cas.service("maths/chapitre"),
        world.cas.service("maths").replace("//", "//user@"),
        world.saml.stub.url("/histoire"),
        "https://ailleurs.example/maths".into(),
    ] {
        let page = login(&world, &browser, &unknown).await;
        assert_eq!((page.error(), page.trail.len()), ("unknown_service", 1), "{unknown}");
    }
}

#[tokio::test]
async fn a_platform_may_opt_in_to_services_below_its_resource() {
    let world = World::with(|it| it.amend("cas", "allow_subpaths = true")).await;
    let browser = world.signed_in(ZOE).await;
    assert_eq!(world.cas.sign_on(&browser, "maths/chapitre/2").await.one("UAI"), ZOE.uai);
    for outside in ["maths2", "maths/..%2Fadmin"] {
        assert_eq!(browser.get(&world.cas.login_url(outside)).await.error(), "unknown_service");
    }
}

#[tokio::test]
async fn auth021_a_ticket_serves_once_and_for_ten_seconds() {
    let (world, mut tickets) = (World::start().await, Vec::new());
    let browser = world.signed_in(ZOE).await;
    for _ in 0..2 {
        tickets.push(world.cas.ticket(&browser, "maths").await);
    }
    world.wait(9 * SECOND);
    let race = join_all((0..8).map(|_| world.cas.validate("maths", &tickets[0]))).await;
    assert_eq!(Vec::from_iter(race.into_iter().filter_map(Result::err)), ["INVALID_TICKET"; 7]);
    world.wait(SECOND);
    assert_eq!(world.cas.validate("maths", &tickets[1]).await.unwrap_err(), "INVALID_TICKET");
}

#[tokio::test]
async fn auth022_the_ticket_joins_the_services_own_query() {
    let world = World::start().await;
    let service = world.cas.service("maths?sso_id=a%2fb&grain=https://editeur.example/p?n=1");
    let page = login(&world, &world.signed_in(ZOE).await, &format!("{service}#haut")).await;
    let ticket = page.need("ticket");
    assert_eq!(page.url.as_str(), format!("{service}&ticket={ticket}#haut"));
    assert!(
        ticket.starts_with("ST-")
            && ticket.chars().all(|it| it.is_ascii_alphanumeric() || it == '-')
    );
}

#[tokio::test]
async fn auth023_validation_gives_the_protocols_error_codes() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    for (path, resource, code) in [
        ("/p3/serviceValidate", "atlas", "INVALID_SERVICE"),
        ("/p3/serviceValidate", "unknown", "INVALID_SERVICE"),
        ("/p3/serviceValidate", "maths?grain=added", "INVALID_SERVICE"),
        (
            "/p3/serviceValidate?pgtUrl=https://editeur.example/",
            "maths",
            "UNAUTHORIZED_SERVICE_PROXY",
        ),
        ("/p3/serviceValidate?renew=true", "maths", "INVALID_TICKET"),
    ] {
        let ticket = world.cas.ticket(&browser, "maths").await;
        assert_eq!(world.cas.validate_at(path, resource, &ticket).await.unwrap_err(), code);
        assert_eq!(
            world.cas.validate("maths", &ticket).await.unwrap_err(),
            "INVALID_TICKET",
            "spent"
        );
    }
    assert_eq!(world.cas.validate("maths", "ST-unknown").await.unwrap_err(), "INVALID_TICKET");
    assert_eq!(world.cas.validate("maths", "").await.unwrap_err(), "INVALID_REQUEST");
    let yaml = world.cas.validate_at("/serviceValidate?format=YAML", "maths", "ST-1").await;
    assert_eq!(yaml.unwrap_err(), "INVALID_REQUEST");
}

#[tokio::test]
async fn a_service_may_be_spelled_otherwise_at_validation() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    for respelled in [
        "maths?sso_id=1&grain=https%3A%2F%2Fediteur.example%2Fa+b",
        "maths?grain=https%3a%2f%2fediteur.example%2fa%20b&sso_id=1",
        "maths?sso_id=1&grain=https://editeur.example/a%20b&ticket=ST-left-in",
    ] {
        let ticket =
            world.cas.ticket(&browser, "maths?sso_id=1&grain=https://editeur.example/a b").await;
        world.cas.validate(respelled, &ticket).await.expect(respelled);
    }
}

#[tokio::test]
async fn cas_1_2_and_3_answer_at_the_root_and_under_cas() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    let first = world.cas.sign_on(&browser, "maths").await;
    for root in ["", "/cas"] {
        let url = world.cas.login_url("maths").replace("/login", &format!("{root}/login"));
        for path in
            ["/serviceValidate", "/proxyValidate", "/p3/serviceValidate", "/p3/proxyValidate"]
        {
            let ticket = browser.get(&url).await.need("ticket");
            let again =
                world.cas.validate_at(&format!("{root}{path}"), "maths", &ticket).await.unwrap();
            assert_eq!((&again.user, &again.attributes), (&first.user, &first.attributes));
        }
        let (path, ticket) = (format!("{root}/validate"), browser.get(&url).await.need("ticket"));
        assert_eq!(
            world.cas.ask(&path, "maths", &ticket).await.body,
            format!("yes\n{}\n", first.user)
        );
        assert_eq!(world.cas.ask(&path, "maths", &ticket).await.body, "no\n\n");
    }
}

#[tokio::test]
async fn json_is_asked_for_in_either_case() {
    let world = World::start().await;
    let browser = world.signed_in(HELENE).await;
    for path in ["/p3/serviceValidate?format=JSON", "/p3/serviceValidate?format=json"] {
        let ticket = world.cas.ticket(&browser, "maths").await;
        let answer = world.cas.ask(path, "maths", &ticket).await.json();
        let profiles = &answer["serviceResponse"]["authenticationSuccess"]["attributes"]["PRO"];
        assert_eq!(*profiles, serde_json::json!(["National_doc", "National_ens"]));
        let again = world.cas.ask(path, "maths", &ticket).await.json();
        assert_eq!(again["serviceResponse"]["authenticationFailure"]["code"], "INVALID_TICKET");
    }
}

#[tokio::test]
async fn saml_validate_answers_in_saml_1_1() {
    let world = World::start().await;
    let url = world.cas.login_url("maths").replace("service=", "TARGET=");
    let ticket = world.signed_in(ZOE).await.get(&url).await.need("SAMLart");
    let answer = saml_validate(&world, &ticket).await;
    crate::protocol::xml::parse(answer.as_bytes()).unwrap();
    assert_eq!(saml::attribute(&answer, "InResponseTo"), "_asked");
    assert!(answer.contains("samlp:Success") && answer.contains("<AttributeValue>9990001A<"));
    let again = saml_validate(&world, &ticket).await;
    assert!(again.contains("INVALID_TICKET") && !again.contains("Assertion"));
}

#[tokio::test]
async fn gateway_returns_to_the_service_with_or_without_a_ticket() {
    let world = World::start().await;
    let (browser, gateway) =
        (world.signed_in(ZOE).await, |it| world.cas.login_url(it) + "&gateway=true");
    assert!(browser.get(&gateway("maths")).await.param("ticket").is_some());
    assert_eq!(browser.get(&gateway("dico")).await.url.as_str(), world.cas.service("dico"));
    assert_eq!(
        Browser::new().get(&gateway("maths")).await.url.as_str(),
        world.cas.service("maths")
    );
}

#[tokio::test]
async fn renew_needs_a_new_authentication_at_the_ent() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    world.wait(10 * MINUTE);
    let renew = world.cas.login_url("maths") + "&renew=true&gateway=true";
    let at_ent = browser.get(&renew).await;
    assert_eq!(saml::attribute(saml::received(&at_ent).xml(), "ForceAuthn"), "true");
    let stale = world.ent.answer(&at_ent, ZOE).set("AuthnInstant=\"", START);
    assert_eq!(browser.submit(&stale.form()).await.error(), "authentication_failed");

    let ticket = world.authenticate(&browser, browser.get(&renew).await, ZOE).await.need("ticket");
    world.cas.validate_at("/p3/serviceValidate?renew=true", "maths", &ticket).await.unwrap();
}

#[tokio::test]
async fn renew_is_not_met_by_a_login_that_the_ent_was_free_to_skip() {
    let world = World::with(|it| it.amend("cas", "without_session = 'discover'")).await;
    let browser = Browser::new();
    let wayf = browser.get(&world.cas.login_url("maths")).await;
    let at_ent = browser.get(&with_params(wayf.url.as_str(), &[("school", ZOE.uai)])).await;
    let ticket = world.authenticate(&browser, at_ent, ZOE).await.need("ticket");
    let renewed = world.cas.validate_at("/p3/serviceValidate?renew=true", "maths", &ticket).await;
    assert_eq!(renewed.unwrap_err(), "INVALID_TICKET");
}

#[tokio::test]
async fn a_ticket_dies_with_its_session() {
    let world = World::with(|it| it.settings("session.idle = '5s'")).await;
    let ticket = world.cas.ticket(&world.signed_in(ZOE).await, "maths").await;
    world.wait(5 * SECOND);
    assert_eq!(world.cas.validate("maths", &ticket).await.unwrap_err(), "INVALID_TICKET");
}
