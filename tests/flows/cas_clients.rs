//! What publishers' stock clients send and expect, beyond the GAR's text.

use serde_json::json;

use super::harness::*;

#[tokio::test]
async fn a_platform_may_ask_for_empty_attributes_in_any_protocol() {
    for asks in [false, true] {
        let world = World::with(|setup| {
            for (platform, resource) in
                [("cas", "maths"), ("saml", "histoire"), ("oidc", "anglais")]
            {
                setup.amend(platform, &format!("empty_attributes = {asks}"));
                setup.amend(resource, "attributes = ['UAI', 'P_MEL']");
            }
            setup
        })
        .await;
        let browser = world.signed_in(ZOE).await;
        let saml = browser.get(&world.saml.login_url("histoire", "")).await;
        let message = saml::received(&saml);
        let sent = between(message.xml(), "Name=\"P_MEL\"", "</saml:Attribute>");
        assert_eq!(sent.map(|it| it.ends_with("></saml:AttributeValue>")), asks.then_some(true));
        for sign_on in [
            world.cas.sign_on(&browser, "maths").await,
            world.oidc.sign_on(&browser, "anglais").await,
        ] {
            assert_eq!(sign_on.one("UAI"), ZOE.uai);
            assert_eq!(sign_on.attributes.get("P_MEL").cloned(), asks.then(|| vec![String::new()]));
            assert_eq!(sign_on.attributes.len(), 1 + usize::from(asks));
        }
    }
}

#[tokio::test]
async fn a_login_by_target_gets_its_ticket_as_an_artifact() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    let page = browser.get(&world.cas.login_url("maths").replace("service=", "TARGET=")).await;
    assert_eq!(page.param("ticket"), None);
    let artifact = page.need("SAMLart");
    world.cas.validate(&format!("maths?SAMLart={artifact}"), &artifact).await.unwrap();
    let both = browser.get(&(world.cas.login_url("maths") + "&TARGET=x")).await;
    assert!(both.param("ticket").is_some() && both.param("SAMLart").is_none());
}

#[tokio::test]
async fn a_java_session_id_is_ignored_wherever_an_address_is_matched() {
    let world = World::with(|it| it.resource("geo", "saml").resource("maths/cahier", "cas")).await;
    let browser = world.signed_in(ZOE).await;
    for (at_login, at_validation) in [
        ("maths;jsessionid=A1.node2", "maths"),
        ("maths", "maths;JSESSIONID=A1"),
        ("maths;jsessionid=A1?grain=p", "maths;jsessionid=B2?grain=p"),
        ("maths/cahier;jsessionid=A1", "maths/cahier"),
        ("m%61ths", "maths"),
        ("/maths", "/maths"),
    ] {
        let page = browser.get(&world.cas.login_url(at_login)).await;
        assert!(page.url.as_str().starts_with(&world.cas.service(at_login)), "{at_login}");
        world.cas.validate(at_validation, &page.need("ticket")).await.expect(at_login);
    }
    for other in
        ["maths;jsessionid=A/../x", "maths;jsessionid=A/x", "maths;x=1", "x/..;jsessionid=A"]
    {
        let page = browser.get(&world.cas.login_url(other)).await;
        assert_eq!(page.error(), "unknown_service", "{other}");
    }
    assert_eq!(world.saml.sign_on(&browser, "geo;jsessionid=A1").await.one("UAI"), ZOE.uai);
    let callback = format!("{};jsessionid=A1", world.oidc.redirect_uri);
    let query = [("client_id", "web"), ("response_type", "code"), ("redirect_uri", &callback)];
    let page = browser.get(&with_params(&world.at("/oidc/authorize"), &query)).await;
    assert_eq!(page.error(), "unregistered_address");
    let back = world.cas.service("maths;jsessionid=A1");
    let logout = with_params(&world.at("/cas/logout"), &[("service", &back)]);
    assert_eq!(world.signed_in(MAEL).await.get(&logout).await.url.as_str(), back);
}

#[tokio::test]
async fn a_java_session_id_does_not_borrow_the_licence_of_a_resource_below() {
    let world =
        World::with(|it| it.amend("cas", "allow_subpaths = true").resource("maths/cahier", "cas"))
            .await;
    let login = world.cas.login_url("maths/cahier;jsessionid=A1");
    assert_eq!(world.signed_in(ZOE).await.get(&login).await.error(), "unknown_service");
}

#[tokio::test]
async fn a_platform_may_ask_for_the_attributes_of_the_cas_3_schema() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    assert_eq!(world.cas.sign_on(&browser, "maths").await.attributes.len(), 3);
    world
        .change_policies("protocol = \"cas\"", "protocol = 'cas'\nprotocol_attributes = true")
        .await;
    world.wait(MINUTE);
    let ticket = world.cas.ticket(&browser, "maths").await;
    let xml = world.cas.ask("/p3/serviceValidate", "maths", &ticket).await.body;
    let first = between(&xml, "<cas:attributes>", "<cas:IDO>").unwrap();
    assert_eq!(
        Vec::from_iter(first.split_whitespace()),
        [
            "<cas:authenticationDate>2026-09-01T08:00:00Z</cas:authenticationDate>",
            "<cas:longTermAuthenticationRequestTokenUsed>false</cas:longTermAuthenticationRequestTokenUsed>",
            "<cas:isFromNewLogin>false</cas:isFromNewLogin>",
        ]
    );
    let at_ent = browser.get(&(world.cas.login_url("maths") + "&renew=true")).await;
    let ticket = world.authenticate(&browser, at_ent, ZOE).await.need("ticket");
    let answer = world.cas.ask("/p3/serviceValidate?format=JSON", "maths", &ticket).await.json();
    let attributes = &answer["serviceResponse"]["authenticationSuccess"]["attributes"];
    assert_eq!(attributes["isFromNewLogin"], json!([true]));
    assert_eq!(attributes["UAI"], json!([ZOE.uai]));
}

#[tokio::test]
async fn a_failed_validation_logs_the_platform_and_both_services_without_their_parameters() {
    let world = World::start().await;
    let (browser, maths) = (world.signed_in(ZOE).await, world.cas.service("maths"));
    let platform = crate::model::PartnerId::Platform("cas".into());
    for (given, told) in [
        ("atlas?nom=Dupont", format!("asked for {} of {platform}", world.cas.service("atlas"))),
        ("maths;jsessionid=Dupont", "with other parameters".to_owned()),
        ("maths&nom=Dupont", format!("{maths} is not the URL of one CAS resource")),
        ("maths%3Fnom%3DDupont", format!("{maths} is not the URL of one CAS resource")),
    ] {
        let ticket = world.cas.ticket(&browser, "maths?nom=Durand").await;
        world.clear_logs();
        let answer = world.cas.ask("/serviceValidate", given, &ticket).await.body;
        assert!(answer.contains("INVALID_SERVICE") && !answer.contains(&maths));
        let log = world.logs();
        assert!(log.contains(&told), "{log}");
        assert!(log.contains(&format!("issued for {maths} of {platform}")), "{log}");
        assert!(["Dupont", "Durand", &ticket].iter().all(|secret| !log.contains(secret)), "{log}");
    }
    let url = with_params(&world.at("/samlValidate"), &[("TARGET", &maths)]);
    assert!(Browser::new().post_xml(&url, "<broken").await.body.contains("INVALID_REQUEST"));
    let told = format!("AssertionArtifact are required; asked for {maths} of {platform}");
    assert!(world.logs().contains(&told));
}

#[tokio::test]
async fn a_service_with_an_accent_gets_its_ticket() {
    let world = World::start().await;
    let page = world.signed_in(ZOE).await.get(&world.cas.login_url("maths?grain=été")).await;
    assert_eq!(page.need("grain"), "été");
    world.cas.validate("maths?grain=%C3%A9t%C3%A9", &page.need("ticket")).await.unwrap();
}
