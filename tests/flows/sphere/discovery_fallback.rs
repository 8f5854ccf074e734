//! Discovery strands nobody, whatever the common cookie holds and whatever its service does.

use std::time::Duration;

use crate::{flows::harness::*, model::Clock, protocol::base64};

/// A fund with no provider. It has joined two operators, and its service also knows the town.
struct Fund {
    world: World,
    service: World,
    academy: AuthenticationOperator,
    mutual: AuthenticationOperator,
    app: App,
    browser: Browser,
}

const TOWN: &str = "urn:ville";

impl Fund {
    async fn start(application_terms: impl FnOnce(&str) -> String) -> Self {
        let (mut setup, mut service) =
            (Setup::new().await, Setup::at("commun", Clock::at(START)).await);
        let read_url = service.at("/discovery");
        setup.member_profile().settings(&format!("discovery.read_url = '{read_url}'"));
        let academy = AuthenticationOperator::join(&mut setup, "academie", "").await;
        let mutual = AuthenticationOperator::join(&mut setup, "mutuelle", "").await;
        let app = App::add(&mut setup, "dossier", &application_terms(&academy.idp.entity_id)).await;
        let metadata = academy.idp.stub.url("/metadata");
        let known = [&*academy.idp.entity_id, &*mutual.idp.entity_id, TOWN];
        let fund = setup.at("/sp/metadata");
        let roles = known.map(|id| (id, "authentication")).into_iter().chain([(&*fund, "service")]);
        for (id, role) in roles {
            service.policies(&format!(
                "[[operator]]\nentity_id = '{id}'\nroles = ['{role}']\nmetadata = '{metadata}'
                 return_domains = ['sso.localhost']"
            ));
        }
        let (world, service) = (setup.start().await, service.start().await);
        Self { world, service, academy, mutual, app, browser: Browser::new() }
    }

    async fn open(&self) -> Page {
        self.app.open(&self.world, &self.browser).await
    }

    async fn pick(&self, page: &Page, operator: &str) -> Page {
        self.browser.submit(&page.form().with("operator", operator)).await
    }

    async fn finish_at(&self, operator: &AuthenticationOperator, asked: &Page) -> Page {
        assert_eq!(asked.place(), operator.idp.stub.url("/sso"), "{}", asked.body);
        self.browser.submit(&operator.vi(Some(asked), &self.app.url).form()).await
    }

    fn both(&self) -> [&str; 2] {
        [&self.academy.idp.entity_id, &self.mutual.idp.entity_id]
    }
}

fn offered(page: &Page) -> Vec<&str> {
    let buttons = page.body.split("name=\"operator\" value=\"").skip(1);
    buttons.filter_map(|rest| rest.split('"').next()).collect()
}

fn visited(page: &Page, origin: &str) -> bool {
    page.trail.iter().any(|url| url.as_str().starts_with(origin))
}

#[tokio::test]
async fn a_cookie_that_ends_with_an_operator_that_we_have_not_joined_leads_to_our_own_choice() {
    let fund = Fund::start(|_| String::new()).await;
    let ids = [&*fund.academy.idp.entity_id, TOWN].map(|id| base64::encode(id.as_bytes()));
    fund.browser.set_cookie(&fund.service.url, &format!("_saml_idp={}", ids.join("%20")));
    let page = fund.open().await;
    assert_eq!(offered(&page), fund.both());
    let asked = fund.pick(&page, &fund.academy.idp.entity_id).await;
    assert_eq!(fund.finish_at(&fund.academy, &asked).await.place(), fund.app.url);

    // The choice outlasts the session, but not a logout.
    fund.world.wait(60 * MINUTE);
    assert_eq!(fund.open().await.place(), fund.academy.idp.stub.url("/sso"));
    fund.browser.get(&fund.world.at("/logout")).await;
    assert_eq!(offered(&fund.open().await), fund.both());
}

#[tokio::test]
async fn a_user_who_picks_an_operator_that_we_have_not_joined_is_told_and_offered_ours() {
    let fund = Fund::start(|_| String::new()).await;
    let page = fund.pick(&fund.open().await, TOWN).await;
    assert!(page.status == 200 && page.body.contains("id=\"unusable\""));
    assert_eq!(offered(&page), fund.both());
    for unusable in [TOWN, &*fund.world.at("/idp/metadata")] {
        assert_eq!(offered(&fund.pick(&page, unusable).await), fund.both());
    }
    let elsewhere = page.form().with("target", ELSEWHERE).with("operator", fund.both()[0]);
    assert_eq!(fund.browser.submit(&elsewhere).await.error(), "unregistered_address");

    // A choice that has opened nothing yet is not remembered.
    fund.pick(&page, &fund.mutual.idp.entity_id).await;
    assert_eq!(offered(&fund.open().await), fund.both());
}

#[tokio::test]
async fn after_a_wrong_pick_a_logout_lets_the_user_choose_again() {
    let fund = Fund::start(|_| String::new()).await;
    fund.pick(&fund.open().await, &fund.mutual.idp.entity_id).await;
    assert_eq!(fund.open().await.place(), fund.mutual.idp.stub.url("/sso"));
    for path in ["/", "/logout"] {
        let link = fund.browser.get(&fund.world.at(path)).await.link("choose-again");
        assert_eq!(offered(&fund.browser.get(&link).await), fund.both());
    }
    let asked = fund.pick(&fund.open().await, &fund.academy.idp.entity_id).await;
    assert_eq!(fund.finish_at(&fund.academy, &asked).await.place(), fund.app.url);
}

#[tokio::test]
async fn a_right_pick_is_still_followed_after_a_logout() {
    let fund = Fund::start(|_| String::new()).await;
    let asked = fund.pick(&fund.open().await, &fund.mutual.idp.entity_id).await;
    fund.finish_at(&fund.mutual, &asked).await;
    fund.browser.get(&fund.world.at("/logout")).await;
    assert_eq!(fund.open().await.place(), fund.mutual.idp.stub.url("/sso"));
}

#[tokio::test]
async fn the_error_pages_after_a_wrong_pick_let_the_user_choose_again() {
    let fund = Fund::start(|_| "require_pagm = ['CONSULTATION']".into()).await;
    let asked = fund.pick(&fund.open().await, &fund.mutual.idp.entity_id).await;
    let vi = || fund.mutual.vi(Some(&asked), &fund.app.url);
    let mut link = String::new();
    for (answer, code) in [
        (SamlAnswer { response_key: None, ..vi() }, "invalid_message"),
        (vi().in_assertion("CONSULTATION", "AUTRE"), "not_authorised"),
        (vi(), "login_expired"),
    ] {
        let page = fund.browser.submit(&answer.form()).await;
        assert_eq!(page.error(), code);
        link = page.link("choose-again");
    }
    let asked = fund.pick(&fund.browser.get(&link).await, &fund.academy.idp.entity_id).await;
    assert_eq!(fund.finish_at(&fund.academy, &asked).await.place(), fund.app.url);
}

#[tokio::test]
async fn our_own_choice_leaves_out_the_operators_that_the_application_refuses() {
    let fund = Fund::start(|academy| format!("accept = {{ '{academy}' = ['*'] }}")).await;
    let refused = fund.pick(&fund.open().await, &fund.mutual.idp.entity_id).await;
    assert_eq!(refused.error(), "not_authorised");
    let page = fund.browser.get(&refused.link("choose-again")).await;
    assert_eq!(offered(&page), [&*fund.academy.idp.entity_id]);
}

/// An appliance with its own people, whose discovery service is a stub.
async fn with_stub_service(settings: &str) -> (World, Stub, App) {
    let (mut setup, service) = (Setup::new().await, Stub::start("commun").await);
    AuthenticationOperator::join(&mut setup, "caisse", "").await;
    let app = App::add(&mut setup, "dossier", "").await;
    let (read, write) = (service.url("/lire"), service.url("/ecrire"));
    setup.settings(&format!("discovery = {{ read_url = '{read}', write_url = '{write}' }}"));
    setup.settings("logout.forget_operator = true").settings(settings);
    (setup.start().await, service, app)
}

#[tokio::test]
async fn our_own_people_sign_in_and_out_while_the_discovery_service_is_down() {
    let (world, service, app) = with_stub_service("discovery.timeout = '1s'").await;
    for behaviour in [Behaviour::Down, Behaviour::Fail, Behaviour::Hang] {
        service.set_behaviour(behaviour);
        world.wait(MINUTE);
        let browser = Browser::new();
        let choice = app.open(&world, &browser).await;
        let own = choice.form().with("operator", &world.at("/idp/metadata"));
        let opened = through_wayf(&world, &browser, &browser.submit(&own).await, ZOE).await;
        assert_eq!(opened.place(), app.url, "{behaviour:?}");
        let logged_out = browser.get(&world.at("/logout")).await;
        assert_eq!(logged_out.status, 200);
        assert!([choice, opened, logged_out].iter().all(|page| !visited(page, &service.origin)));
    }
    assert_eq!(world.logs().matches("the discovery service is down").count(), 2);
}

#[tokio::test]
async fn one_check_serves_many_browsers_and_the_service_is_used_again_once_it_is_back() {
    let (world, service, app) = with_stub_service("").await;
    let is_sent = async || {
        app.open(&world, &Browser::within(&world.url)).await.place() == service.url("/lire")
    };
    assert_eq!(tokio::join!(is_sent(), is_sent(), is_sent()), (true, true, true));
    assert_eq!(service.seen("/lire").len(), 1);
    for (status, wait, expected) in
        [(503, 1, false), (200, 9, false), (200, 1, true), (404, 1, false), (429, 10, true)]
    {
        service.on("/lire", move |_| (status, String::new()));
        world.wait(Duration::from_secs(wait));
        assert_eq!(is_sent().await, expected, "{status} after {wait} s");
    }
    assert_eq!(service.seen("/lire").len(), 5);
}

#[tokio::test]
async fn the_check_can_be_turned_off_for_a_service_that_only_browsers_reach() {
    let (world, service, app) = with_stub_service("discovery.check = false").await;
    service.set_behaviour(Behaviour::Down);
    assert_eq!(app.open(&world, &Browser::within(&world.url)).await.place(), service.url("/lire"));
    assert!(service.take_seen().is_empty());
}

#[tokio::test]
async fn with_one_operator_an_outage_shows_no_page() {
    let (mut setup, service) = (Setup::new().await, Stub::start("commun").await);
    setup.member_profile().settings(&format!("discovery.read_url = '{}'", service.url("/lire")));
    let operator = AuthenticationOperator::join(&mut setup, "caisse", "").await;
    let app = App::add(&mut setup, "dossier", "").await;
    service.set_behaviour(Behaviour::Down);
    let page = app.open(&setup.start().await, &Browser::new()).await;
    assert_eq!(page.place(), operator.idp.stub.url("/sso"));
}
