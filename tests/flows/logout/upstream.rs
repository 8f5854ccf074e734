//! Logouts sent to the session's identity provider, or received from it.

use super::*;

async fn app_logout(world: &World, person: Person, back: &str) -> (Browser, Page) {
    let browser = world.signed_in(person).await;
    let tokens = world.app.tokens(&browser, "anglais").await;
    let query =
        [("id_token_hint", &*tokens.id_token), ("post_logout_redirect_uri", back), ("state", "1")];
    let configuration =
        browser.get(&world.at("/oidc/.well-known/openid-configuration")).await.json();
    let endpoint = configuration["end_session_endpoint"].as_str().unwrap();
    let page = browser.get(&with_params(endpoint, &query)).await;
    assert_eq!(world.app.refresh(&tokens).await.unwrap_err(), "invalid_grant");
    (browser, page)
}

/// Confirms our signed LogoutRequest, which must hold `name`, as a SAML provider.
pub async fn confirm(
    world: &World,
    browser: &Browser,
    idp: &SamlProvider,
    asked: &Page,
    name: &str,
) -> Page {
    assert_eq!((asked.place(), asked.posted.is_none()), (&*idp.stub.url("/slo"), true));
    let (request, slo) = (signed(asked, &world.certificate), world.at("/sp/slo"));
    assert!(request.contains(name), "{request}");
    let response = logout_response(&idp.entity_id, world.clock.now(), &slo, &request);
    browser
        .get(&saml::redirect(&slo, &response, asked.param("RelayState").as_deref(), Some(&idp.key)))
        .await
}

#[tokio::test]
async fn without_propagation_an_apps_user_learns_that_the_ent_is_still_open() {
    let world = World::start().await;
    let (_, page) = app_logout(&world, ZOE, &world.app.redirect_uri).await;
    assert!(page.body.contains("ENT Z0") && world.ent.stub.seen("/slo").is_empty());
    assert_eq!(page.link("id=\"next\""), format!("{}?state=1", world.app.redirect_uri));
    let (_, page) = app_logout(&world, NOE, ELSEWHERE).await;
    assert!(page.body.contains("Portail eleves") && !page.body.contains("id=\"next\""));
}

#[tokio::test]
async fn an_apps_logout_goes_on_to_a_saml_ent_by_redirect() {
    let world = World::with(|it| it.amend("Z0", "propagate_logout = true")).await;
    let (browser, asked) = app_logout(&world, ZOE, &world.app.redirect_uri).await;
    let page = confirm(&world, &browser, &world.ent, &asked, ">name-elv-1<").await;
    assert_eq!(page.url.as_str(), format!("{}?state=1", world.app.redirect_uri));

    world.signed_in(ZOE).await.get(&world.at("/logout")).await;
    assert_eq!(world.ent.stub.seen("/slo").len(), 1);
}

#[tokio::test]
async fn a_name_id_goes_back_to_its_provider_whole() {
    let world = World::with(|it| it.amend("Z0", "propagate_logout = true")).await;
    let (browser, parts) =
        (Browser::new(), r#" SPNameQualifier="q" SPProvidedID="a&amp;b">name-elv-1<"#);
    let mut answer = world.ent.answer(&browser.get(&world.link("maths", ZOE.uai)).await, ZOE);
    answer.assertion = edit(&answer.assertion, ">name-elv-1<", parts);
    browser.submit(&answer.form()).await;
    let hint = world.app.tokens(&browser, "anglais").await.id_token;
    let logout = with_params(&world.at("/oidc/oidcLogout"), &[("id_token_hint", &hint)]);
    confirm(&world, &browser, &world.ent, &browser.get(&logout).await, parts).await;
}

#[tokio::test]
async fn an_apps_logout_goes_on_to_an_oidc_ent_or_a_guichet_with_its_sid() {
    let propagate = "propagate_logout = true";
    let world = World::with(|it| it.amend("Z1", propagate).amend("eleves", propagate)).await;
    for (person, provider) in [(LINA, &world.oidc_ent), (NOE, &world.pupils_guichet)] {
        let (_, page) = app_logout(&world, person, &world.app.redirect_uri).await;
        assert_eq!(
            (page.place(), &*page.need("sid")),
            (&*provider.stub.url("/logout"), "sid-elv-1")
        );
    }
}

#[tokio::test]
async fn an_oidc_ent_with_no_end_session_endpoint_stays_open_and_the_log_says_why() {
    let mut setup = Setup::new().await;
    let mut configuration = setup.oidc_ent.configuration();
    configuration["end_session_endpoint"] = Value::Null;
    setup.oidc_ent.stub.serve("/.well-known/openid-configuration", configuration);
    setup.amend("Z1", "propagate_logout = true");
    let world = setup.start().await;
    let (_, page) = app_logout(&world, LINA, &world.app.redirect_uri).await;
    assert!(page.body.contains("Portail Z1"));
    assert!(world.logs().contains("has no end_session_endpoint"));
}

#[tokio::test]
async fn an_app_ends_no_session_that_it_takes_no_part_in() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    for (query, code) in [
        ("client_id=app", "not_authorised"),
        ("client_id=inconnu", "unknown_partner"),
        ("id_token_hint=a.b.c", "invalid_message"),
    ] {
        assert_eq!(
            browser.get(&world.at(&format!("/oidc/oidcLogout?{query}"))).await.error(),
            code
        );
    }
    assert!(is_signed_in(&world, &browser).await);
}

#[tokio::test]
async fn an_apps_hint_and_client_id_must_agree() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    let hint = world.app.tokens(&browser, "anglais").await.id_token;
    for (client_id, error) in [("web", "invalid_message"), ("app", "none")] {
        let query = [("id_token_hint", &*hint), ("client_id", client_id)];
        let page = browser.copy().get(&with_params(&world.at("/oidc/oidcLogout"), &query)).await;
        assert_eq!(page.error(), error);
        assert_eq!(is_signed_in(&world, &browser).await, error != "none");
    }
}

#[tokio::test]
async fn our_applications_logout_goes_to_its_authentication_operator() {
    let (world, auth_operator, app) = with_auth_operator("").await;
    let browser = Browser::new();
    let id = saml::attribute(&auth_operator.open(&browser, &app).await.assertion, "ID");
    let before = browser.copy();
    let asked = browser.get(&with_params(&world.at("/logout"), &[("return", &app.url)])).await;
    assert_eq!(auth(&world, &before, &app.url).await.status, 401);
    assert_eq!(browser.cookie("PORTIQUE_APP"), None);
    let subject = format!("assure-1</saml:NameID><samlp:SessionIndex>{id}<");
    assert_eq!(
        confirm(&world, &browser, &auth_operator.idp, &asked, &subject).await.place(),
        app.url
    );
}

#[tokio::test]
async fn an_authentication_operators_request_closes_our_applications() {
    let mut setup = Setup::new().await;
    let auth_operator = AuthenticationOperator::join(&mut setup, "caisse", "").await;
    let apps =
        [App::add(&mut setup, "dossier", "").await, App::add(&mut setup, "paiements", "").await];
    let (world, browser) = (setup.start().await, Browser::new());
    let first = saml::attribute(&auth_operator.open(&browser, &apps[0]).await.assertion, "ID");
    auth_operator.open(&browser, &apps[1]).await;
    let (slo, idp) = (world.at("/sp/slo"), &auth_operator.idp);
    for _live_then_already_ended in 0..2 {
        let request = logout_request(&idp.entity_id, world.clock.now(), &slo, "assure-1", &first);
        let page = Browser::new().get(&saml::redirect(&slo, &request, None, Some(&idp.key))).await;
        assert_eq!(
            (page.place(), &*answer_status(&world, &page)),
            (&*idp.stub.url("/slo"), "Success")
        );
        for app in &apps {
            assert_eq!(auth(&world, &browser, &app.url).await.status, 401);
        }
    }
}

#[tokio::test]
async fn a_members_logout_goes_on_to_an_organisms_provider_and_comes_back() {
    let mut setup = Setup::new().await;
    let member = Member::join(&mut setup, "retraite", "").await;
    setup.amend("Z1", "kind = 'organism'\npropagate_logout = true\nclaims = { NOM = 'idEnt' }");
    let (world, browser) = (setup.start().await, Browser::new());
    let asked = browser.get(&world.at("/wayf?provider=Z1")).await;
    world.authenticate(&browser, asked, LINA).await;
    let vi = member.sign_on(&browser).await;
    let asked = browser.get(&member.send(SLO, &member.logout_request(&vi))).await;
    assert_eq!(asked.place(), world.oidc_ent.stub.url("/logout"));
    let back =
        with_params(&asked.need("post_logout_redirect_uri"), &[("state", &asked.need("state"))]);
    assert_eq!(answer_status(&world, &browser.get(&back).await), "Success");
}

#[tokio::test]
async fn an_apps_logout_goes_on_to_the_ent_though_a_web_resource_fails() {
    let propagate = "propagate_logout = true";
    let world = World::with(|it| it.amend("Z0", propagate).amend("Z1", propagate)).await;
    world.cas.stub.on("/logout", |_| (500, String::new()));
    for (person, ent) in
        [(LINA, world.oidc_ent.stub.url("/logout")), (ZOE, world.ent.stub.url("/slo"))]
    {
        let browser = world.signed_in(person).await;
        world.cas.sign_on(&browser, "maths").await;
        world.app.tokens(&browser, "anglais").await;
        assert_eq!(browser.get(&world.at("/oidc/oidcLogout?client_id=app")).await.place(), ent);
    }
}

#[tokio::test]
async fn a_member_that_asks_by_soap_is_told_what_is_still_open_here() {
    let (world, member) = with_member("dialect = 'saml2'").await;
    let (browser, url) = (world.signed_in(ZOE).await, world.at("/idp/profile/SAML2/SOAP/SLO"));
    world.cas.sign_on(&browser, "maths").await;
    world.cas.stub.set_behaviour(Behaviour::Fail);
    let request = set(&member.logout_request(&member.sign_on(&browser).await), "Destination", &url);
    let answer =
        Browser::new().post_xml(&url, &saml::soap(&saml::sign(&request, &member.key))).await.body;
    assert!(answer.contains("Still signed in at: maths, ENT Z0<"), "{answer}");
}

#[tokio::test]
async fn a_member_is_told_what_is_still_open_here() {
    let (world, member) = with_member("").await;
    let browser = world.signed_in(ZOE).await;
    world.cas.sign_on(&browser, "maths").await;
    world.cas.stub.set_behaviour(Behaviour::Fail);
    let request = member.logout_request(&member.sign_on(&browser).await);
    let answer = signed(&browser.get(&member.send(SLO, &request)).await, &world.certificate);
    assert!(answer.contains("<samlp:StatusMessage>Still signed in at: maths, ENT Z0<"), "{answer}");
    assert!(
        answer.contains(">maths</p:OpenService>") && answer.contains(">ENT Z0</p:OpenProvider>")
    );
}

#[tokio::test]
async fn the_last_page_names_what_the_authentication_operator_left_open() {
    let (world, auth_operator, app) = with_auth_operator("").await;
    let browser = Browser::new();
    auth_operator.open(&browser, &app).await;
    let asked = browser.get(&with_params(&world.at("/logout"), &[("return", &app.url)])).await;
    let (idp, slo) = (&auth_operator.idp, world.at("/sp/slo"));
    let response = logout_response(
        &idp.entity_id,
        world.clock.now(),
        &slo,
        &signed(&asked, &world.certificate),
    );
    let detail = "<samlp:StatusDetail><OpenProvider xmlns=\"urn:portique:logout\">Annuaire &lt;b>\
                  </OpenProvider></samlp:StatusDetail></samlp:Status>";
    let response = edit(&response, "</samlp:Status>", detail);
    let state = asked.param("RelayState");
    let page =
        browser.get(&saml::redirect(&slo, &response, state.as_deref(), Some(&idp.key))).await;
    assert!(page.body.contains("reste ouverte sur Annuaire &#60;b&#62;"), "{}", page.body);
    assert_eq!(page.link("id=\"next\""), app.url);
}

#[tokio::test]
async fn an_organisms_provider_that_stays_open_or_answers_an_error_is_named_before_any_return() {
    for propagate in [false, true] {
        let mut setup = Setup::new().await;
        let app = App::add(&mut setup, "dossier", "").await;
        setup.amend("Z1", &format!("kind = 'organism'\npropagate_logout = {propagate}"));
        let (world, browser) = (setup.start().await, Browser::new());
        world.authenticate(&browser, browser.get(&world.at("/wayf?provider=Z1")).await, LINA).await;
        let mut page =
            browser.get(&with_params(&world.at("/logout"), &[("return", &app.url)])).await;
        if propagate {
            let answer = [("state", &*page.need("state")), ("error", "server_error")];
            page = browser.get(&with_params(&page.need("post_logout_redirect_uri"), &answer)).await;
            assert_eq!(logout_results(&page), ["", "Portail Z1"]);
        }
        assert!(page.body.contains("Portail Z1") && page.link("id=\"next\"") == app.url);
    }
}
