//! What a reload withdraws stops at once, for tickets, tokens and sessions that exist already.

use super::harness::*;
use crate::trace::Kind;

#[tokio::test]
async fn a_withdrawn_approval_stops_every_ticket_code_and_token_in_every_mode() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    let tokens = world.oidc.tokens(&browser, "anglais").await;
    let (code, ticket) =
        (world.oidc.code(&browser, "anglais").await, world.cas.ticket(&browser, "maths").await);
    for resource in ["anglais", "maths"] {
        world.change_resource(resource, "attributes_approved = false").await;
    }
    for mode in ["web", "appnat", "rtc", "wsraa"] {
        assert_eq!(world.oidc.userinfo(&tokens.access_token, "anglais", mode).await.status, 403);
    }
    assert_eq!(world.cas.validate("maths", &ticket).await.unwrap_err(), "INVALID_SERVICE");
    assert_eq!(world.oidc.redeem(&code).await.unwrap_err(), "invalid_grant");
    assert_eq!(world.oidc.refresh(&tokens).await.unwrap_err(), "invalid_grant");
}

#[tokio::test]
async fn a_withdrawn_attribute_leaves_wsraa_a_waiting_ticket_and_an_applications_headers() {
    let mut setup = Setup::new().await;
    let app =
        App::add(&mut setup, "dossier", "attributes = ['NOM']\npagm = { LECTURE = ['*'] }").await;
    let world = setup.start().await;
    let browser = world.signed_in(ZOE).await;
    let token = world.oidc.tokens(&browser, "anglais").await.access_token;
    let ticket = world.cas.ticket(&browser, "maths").await;
    app.open(&world, &browser).await;
    let given = async || {
        let page = auth(&world, &browser, &app.url).await;
        ["x-gar-auth-attributes", "x-gar-auth-pagm"]
            .map(|name| !page.header(name).unwrap().is_empty())
    };
    assert_eq!(given().await, [true; 2]);

    for (approved, left) in [("['PRO', 'UAI']", r#"{"UAI":"9990001A"}"#), ("['PRO']", "{}")] {
        world.change_resource("anglais", &format!("attributes = {approved}")).await;
        assert_eq!(world.oidc.userinfo(&token, "anglais", "wsraa").await.body, left);
    }
    world.change_resource("maths", "attributes = ['PRO']").await;
    let attributes = world.cas.validate("maths", &ticket).await.unwrap().attributes;
    assert_eq!(Vec::from_iter(attributes.keys()), ["PRO"]);
    world.change_policies("\"NOM\"", "\"PRE\"").await;
    world.change_policies("LECTURE", "GESTION").await;
    assert_eq!(given().await, [false; 2]);
}

#[tokio::test]
async fn a_right_that_is_now_given_to_other_profiles_no_longer_opens_an_application() {
    let mut setup = Setup::new().await;
    let policy = "pagm = { SAISIE = ['National_elv'] }\nrequire_pagm = ['SAISIE']";
    let app = App::add(&mut setup, "dossier", policy).await;
    let world = setup.start().await;
    let browser = world.signed_in(ZOE).await;
    app.open(&world, &browser).await;
    assert_eq!(auth(&world, &browser, &app.url).await.status, 200);
    world.change_policies("National_elv", "National_dir").await;
    assert_eq!(auth(&world, &browser, &app.url).await.status, 403);
}

#[tokio::test]
async fn a_refresh_is_refused_once_an_import_has_ended_the_licence() {
    let world = World::with(|it| it.resource("espagnol", "oidc")).await;
    let tokens = world.oidc.tokens(&world.signed_in(ZOE).await, "espagnol").await;
    let tokens = world.oidc.refresh(&tokens).await.unwrap();
    let path = world.dir.path().join("import/subscriptions.csv");
    let table = std::fs::read_to_string(&path).unwrap();
    std::fs::write(&path, table.replace(&ark("espagnol"), &ark("maths"))).unwrap();
    world.import().await;
    assert_eq!(world.oidc.refresh(&tokens).await.unwrap_err(), "invalid_grant");
}

#[tokio::test]
async fn a_resource_that_moves_to_another_platform_gives_the_former_nothing_more() {
    let world = World::with(|it| it.resource("espagnol", "oidc")).await;
    let browser = world.signed_in(ZOE).await;
    let tokens = world.oidc.tokens(&browser, "espagnol").await;
    let login = with_params(&world.oidc.login_url("espagnol"), &[("prompt", "login")]);
    let at_ent = browser.get(&login).await;
    world.change_resource("espagnol", "platform = 'cas'").await;
    assert_eq!(world.oidc.userinfo(&tokens.access_token, "espagnol", "web").await.status, 401);
    assert_eq!(world.oidc.refresh(&tokens).await.unwrap_err(), "invalid_grant");
    assert_eq!(world.authenticate(&browser, at_ent, ZOE).await.need("error"), "access_denied");
}

#[tokio::test]
async fn removing_a_provider_or_an_academy_ends_its_sessions_and_tells_their_platforms() {
    for (person, id) in [(LINA, "Z1"), (NOE, "A1")] {
        let world = World::start().await;
        let (browser, other) = (world.signed_in(person).await, world.signed_in(ZOE).await);
        let tokens = world.oidc.tokens(&browser, "anglais").await;
        world.rename(&[(id, "Z9")]).await;
        assert_eq!(world.oidc.userinfo(&tokens.access_token, "anglais", "web").await.status, 401);
        until(async || world.oidc.stub.seen("/logout").len() == 1).await;
        let [logout] = &world.trace(&[Kind::Logout])[..] else { panic!("one session must end") };
        assert_eq!(logout.user, Some(person.key().to_string()));

        world.rename(&[("Z9", id)]).await;
        assert!(!is_signed_in(&world, &browser).await && is_signed_in(&world, &other).await);
    }
}

#[tokio::test]
async fn removing_an_authentication_operator_closes_the_applications_that_it_opened() {
    let (world, auth_operator, app) = with_auth_operator("").await;
    let browser = Browser::new();
    auth_operator.open(&browser, &app).await;
    world.change_policies(&auth_operator.idp.entity_id, "urn:autre").await;
    assert_eq!(auth(&world, &browser, &app.url).await.status, 401);
    until(async || world.trace(&[Kind::Logout]).len() == 1).await;
}
