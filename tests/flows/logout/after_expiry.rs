//! A logout that comes after the session has ended without its browser.

use super::{upstream::confirm, *};

/// Lets the session idle out, and has the browser meet that before it logs out.
async fn idle_out(world: &World, browser: &Browser) {
    let before = world.trace(&[Kind::Logout]).len();
    world.wait(31 * MINUTE);
    until(async || world.trace(&[Kind::Logout]).len() > before).await;
    browser.get(&world.at("/")).await;
    assert_eq!(browser.cookie("GAR_USER"), None);
}

#[tokio::test]
async fn an_apps_logout_still_reaches_the_ent_or_names_it() {
    let world = World::with(|it| it.amend("Z1", "propagate_logout = true")).await;
    let query = [("client_id", "app"), ("post_logout_redirect_uri", &world.app.redirect_uri)];
    let logout = with_params(&world.at("/oidc/oidcLogout"), &query);
    let late_logout = async |person| {
        let browser = world.signed_in(person).await;
        world.app.tokens(&browser, "anglais").await;
        idle_out(&world, &browser).await;
        browser.get(&logout).await
    };
    assert_eq!(late_logout(LINA).await.need("sid"), "sid-elv-1");
    assert!(late_logout(ZOE).await.body.contains("ENT Z0"));

    let unknown = Browser::new().get(&logout).await;
    assert!(unknown.body.contains("id=\"no-session\""));
    assert_eq!(unknown.link("id=\"next\""), world.app.redirect_uri);
}

#[tokio::test]
async fn the_authentication_operator_is_asked_until_the_maximum_age_and_then_the_page_warns() {
    let (world, auth_operator, app) = with_auth_operator("").await;
    let logout = with_params(&world.at("/logout"), &[("return", &app.url)]);
    let (soon, late) = (Browser::new(), Browser::new());
    for browser in [&soon, &late] {
        auth_operator.open(browser, &app).await;
        idle_out(&world, browser).await;
        assert_eq!(auth(&world, browser, &app.url).await.status, 401);
    }
    let asked = soon.get(&logout).await;
    assert_eq!(
        confirm(&world, &soon, &auth_operator.idp, &asked, "assure-1").await.place(),
        app.url
    );
    assert_eq!(soon.get(&logout).await.place(), app.url);

    world.wait(6 * HOUR);
    until(async || world.broker().sessions.list(9).await.unwrap().is_empty()).await;
    let page = late.get(&logout).await;
    assert!(page.body.contains("id=\"no-session\"") && page.link("id=\"next\"") == app.url);
    assert_eq!(world.trace(&[Kind::Logout]).len(), 2);
}

#[tokio::test]
async fn a_member_that_only_a_browser_reaches_is_told_at_the_next_logout_or_sign_in() {
    let (world, member) = with_member("").await;
    let abandoned = async || {
        let browser = world.signed_in(ZOE).await;
        member.sign_on(&browser).await;
        world.cas.sign_on(&browser, "maths").await;
        world.cas.stub.on("/logout", |_| (500, String::new()));
        let told = world.trace(&[Kind::LogoutNotice]).len();
        idle_out(&world, &browser).await;
        settled(&world, told + 2).await;
        browser
    };
    for signs_in_again in [false, true] {
        let browser = abandoned().await;
        if signs_in_again {
            world.enter(&browser, ZOE, "maths").await;
        }
        let page =
            follow_front_channel(&browser, browser.get(&world.at("/logout")).await, &[&member])
                .await;
        assert_eq!(logout_results(&page), ["retraite", "maths"]);
    }
    let browser = abandoned().await;
    let page =
        follow_front_channel(&browser, world.enter(&browser, MAEL, "maths").await, &[&member])
            .await;
    assert_eq!(browser.get(&page.link("id=\"next\"")).await.place(), world.cas.service("maths"));
    assert_eq!((member.told().0, world.cas.stub.seen("/logout").len()), (3, 3));
}

#[tokio::test]
async fn a_members_late_request_reaches_the_other_members_before_it_gets_success() {
    let mut setup = Setup::new().await;
    let members =
        [Member::join(&mut setup, "m0", "").await, Member::join(&mut setup, "m1", "").await];
    let world = setup.start().await;
    let browser = world.signed_in(ZOE).await;
    let vi = members[0].sign_on(&browser).await;
    members[1].sign_on(&browser).await;
    idle_out(&world, &browser).await;
    let page = browser.get(&members[0].send(SLO, &members[0].logout_request(&vi))).await;
    let page = follow_front_channel(&browser, page, &[&members[1]]).await;
    assert_eq!((&*answer_status(&world, &page), members[1].told()), ("Success", (1, 0)));
}

#[tokio::test]
async fn an_operator_that_asked_for_the_logout_is_not_asked_in_return_later() {
    let (world, auth_operator, app) = with_auth_operator("").await;
    let (browser, idp, path) = (Browser::new(), &auth_operator.idp, world.at("/sp/slo/soap"));
    let index = saml::attribute(&auth_operator.open(&browser, &app).await.assertion, "ID");
    let request = logout_request(&idp.entity_id, world.clock.now(), &path, "assure-1", &index);
    Browser::new().post_xml(&path, &saml::soap(&saml::sign(&request, &idp.key))).await;
    let page = browser.get(&with_params(&world.at("/logout"), &[("return", &app.url)])).await;
    assert_eq!((page.place(), idp.stub.seen("/slo").len()), (&*app.url, 0));
}

#[tokio::test]
async fn an_oidc_ents_logout_by_browser_still_reaches_a_member() {
    let (world, member) = with_member("").await;
    for (told, query) in [(1, ""), (2, "?sid=sid-elv-1")] {
        let browser = world.signed_in(LINA).await;
        member.sign_on(&browser).await;
        idle_out(&world, &browser).await;
        let asked = browser.get(&world.at(&format!("/rp/logout/front{query}"))).await;
        let page = follow_front_channel(&browser, asked, &[&member]).await;
        assert_eq!(logout_results(&page), ["retraite", ""]);
        assert_eq!(member.told().0, told);
    }
}
