//! Back-channel logout: notices from server to server (GAR §6.2, §6.6).

use std::slice;

use super::*;
use crate::{
    config::Settings,
    protocol::saml::{Inbound, Signature, Trust},
    trace::Status,
    web::Appliance,
};

/// Logs out of `maths` alone.
async fn cas_logout(world: &World, behaviour: Behaviour) -> Page {
    let browser = world.signed_in(ZOE).await;
    world.cas.sign_on(&browser, "maths").await;
    world.cas.stub.set_behaviour(behaviour);
    browser.get(&world.at("/logout")).await
}

#[tokio::test]
async fn a_cas_platform_gets_a_form_for_each_ticket() {
    let world = World::start().await;
    world.cas.stub.on("/logout", |_| (204, String::new()));
    let browser = world.signed_in(ZOE).await;
    let (maths, atlas) =
        (world.cas.sign_on(&browser, "maths").await, world.cas.sign_on(&browser, "atlas").await);
    assert_eq!(logout_results(&browser.get(&world.at("/logout")).await), ["atlas maths", ""]);
    let notices = world.cas.stub.seen("/logout");
    assert_eq!(notices.len(), 2);
    for ticket in [maths.session, atlas.session] {
        let notice = notices.iter().find(|it| it.body.contains(&ticket)).unwrap();
        assert_eq!(notice.headers["content-type"], "application/x-www-form-urlencoded");
        assert!(notice.params.get("logoutRequest").unwrap().contains("@NOT_USED@"));
    }
}

#[tokio::test]
async fn a_saml_platform_gets_its_whole_name_id_signed_and_must_answer_that_request() {
    let world = World::start().await;
    let log_out = async || {
        let browser = world.signed_in(ZOE).await;
        let vi =
            world.saml.accept(&browser.get(&world.saml.login_url("histoire", "")).await).unwrap();
        (vi, logout_results(&browser.get(&world.at("/logout")).await))
    };
    let (vi, listed) = log_out().await;
    assert_eq!(listed, ["histoire", ""]);
    let request = world.saml.stub.seen("/logout").remove(0).body;
    let name_id = |xml| between(xml, "<saml:NameID", "</saml:NameID>").unwrap();
    assert_eq!(name_id(&request), name_id(&vi.xml));
    let trust = Trust { certificates: slice::from_ref(&world.certificate), allow_sha1: false };
    Inbound::from_soap(request.as_bytes()).unwrap().verify(&trust, Signature::Required).unwrap();

    for (from, to) in [
        ("status:Success", "status:Responder"),
        ("InResponseTo=\"", "InResponseTo=\"x"),
        ("s:Body", "s:Header"),
    ] {
        let (issuer, now) = (world.saml.entity_id.clone(), world.clock.now());
        world.saml.stub.on("/logout", move |seen| {
            (200, saml::soap(&logout_response(&issuer, now, "", &seen.body)).replace(from, to))
        });
        assert_eq!(log_out().await.1, ["", "histoire"], "{to}");
    }
}

#[tokio::test]
async fn an_oidc_platform_gets_one_logout_token_that_is_no_id_token() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    world.oidc.sign_on(&browser, "anglais").await;
    let SignOn { user, session, .. } = world.oidc.sign_on(&browser, "anglais").await;
    browser.get(&world.at("/logout")).await;
    settled(&world, 1).await;
    let [notice] = world.oidc.stub.seen("/logout").try_into().unwrap();
    let token = notice.params.get("logout_token").unwrap();
    let keys = browser.get(&world.at("/oidc/jwks")).await.body;
    oidc::KeySet::parse(keys.as_bytes()).unwrap().verify(token).unwrap();
    let claims = claims_of(token);
    for (name, value) in
        [("iss", world.at("/oidc")), ("aud", "web".into()), ("sub", user), ("sid", session)]
    {
        assert_eq!(claims[name], value);
    }
    assert_eq!(
        claims["events"],
        json!({ "http://schemas.openid.net/event/backchannel-logout": {} })
    );
    assert!(claims["jti"].is_string() && claims["exp"].is_i64() && claims["nonce"].is_null());
}

#[tokio::test]
async fn a_platform_with_no_logout_url_is_listed_as_unconfirmed() {
    let (mut setup, stub) = (Setup::new().await, Stub::start("muet").await);
    setup.policies("platform = [{ id = 'muet', protocol = 'cas' }]").resource("chimie", "cas");
    setup.amend("chimie", &format!("platform = 'muet'\nurl = '{}'", stub.url("/")));
    let world = setup.start().await;
    let browser = world.signed_in(ZOE).await;
    browser
        .get(&with_params(&world.at("/login"), &[("service", &stub.url("/"))]))
        .await
        .need("ticket");
    assert_eq!(logout_results(&browser.get(&world.at("/logout")).await), ["", "chimie"]);
}

#[tokio::test]
async fn a_platform_that_hangs_is_given_up_on_in_every_protocol() {
    let world = World::with(|it| it.settings("logout.timeout = '200ms'")).await;
    let browser = world.signed_in(ZOE).await;
    world.cas.sign_on(&browser, "maths").await;
    world.saml.sign_on(&browser, "histoire").await;
    world.oidc.sign_on(&browser, "anglais").await;
    for stub in [&world.cas.stub, &world.saml.stub, &world.oidc.stub] {
        stub.set_behaviour(Behaviour::Hang);
    }
    assert_eq!(
        logout_results(&browser.get(&world.at("/logout")).await),
        ["", "anglais histoire maths"]
    );
    for notice in settled(&world, 3).await {
        assert_eq!(notice.status, Status::Failure);
        assert!(notice.detail.as_ref().unwrap().contains("answer in time"), "{notice:?}");
    }
    assert_eq!(world.broker().sessions.stats(world.clock.now()).await.unwrap().notices, 0);
}

#[tokio::test]
async fn the_user_is_answered_while_a_slow_notice_goes_on() {
    let world = World::with(|it| it.settings("logout.patience = '1ms'")).await;
    assert_eq!(logout_results(&cas_logout(&world, Behaviour::Hang).await), ["", "maths"]);
    assert_eq!(world.broker().sessions.stats(world.clock.now()).await.unwrap().notices, 1);
}

#[tokio::test]
async fn a_failed_notice_is_sent_again_only_as_often_as_the_partner_asks() {
    for retries in [2, 0] {
        let world = World::with(|it| it.amend("cas", &format!("logout_retries = {retries}"))).await;
        assert_eq!(logout_results(&cas_logout(&world, Behaviour::Fail).await), ["", "maths"]);
        for attempt in 1..=retries {
            until(async || world.logs().matches("logout not confirmed").count() >= attempt).await;
            assert_eq!(world.cas.stub.seen("/logout").len(), attempt);
            world.wait(MINUTE);
        }
        assert_eq!(settled(&world, 1).await[0].status, Status::Failure);
        assert_eq!(world.cas.stub.seen("/logout").len(), retries + 1);
    }
}

#[tokio::test]
async fn a_notice_still_to_be_sent_survives_a_restart() {
    let world = World::with(|it| it.amend("cas", "logout_retries = 1")).await;
    cas_logout(&world, Behaviour::Down).await;
    let (stub, clock) = (world.cas.stub.clone(), world.clock.clone());
    let settings = Settings::load(world.dir.path(), []).unwrap();
    world.server.stop().await.unwrap();

    stub.set_behaviour(Behaviour::Normal);
    clock.advance(MINUTE);
    let broker = &Appliance::open(settings, clock).await.unwrap().broker;
    crate::broker::logout::back_channel::send_due_notices(&broker.background_context())
        .await
        .unwrap();
    broker.close().await.unwrap();
    let index =
        |seen: Seen| between(&seen.body, "SessionIndex", "SessionIndex").unwrap().to_owned();
    let [first, second] = <[Seen; 2]>::try_from(stub.seen("/logout")).unwrap().map(index);
    assert_eq!(first, second);
}
