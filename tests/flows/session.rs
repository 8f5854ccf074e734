//! The `GAR_USER` session (GAR §3.3.5, §3.3.10, §5.1.2).

use super::harness::*;

/// Which is a use of the session, and prolongs it.
async fn gets_a_ticket(world: &World, browser: &Browser) -> bool {
    browser.get(&world.cas.login_url("maths")).await.param("ticket").is_some()
}

#[tokio::test]
async fn auth004_a_cookie_that_opens_nothing_is_removed_and_the_ent_is_asked() {
    let (world, browser) = (World::start().await, Browser::new());
    browser.set_cookie(&world.url, "GAR_USER=unknown");
    let page = browser.get(&world.link("maths", ZOE.uai)).await;
    assert_eq!(page.place(), world.ent.stub.url("/sso"));
    assert!(browser.cookie("GAR_USER").is_none());
}

#[tokio::test]
async fn auth004_the_switch_asks_the_ent_at_every_entry_and_only_then() {
    let world = World::with(|it| it.settings("session.reauthenticate = true")).await;
    let browser = world.signed_in(ZOE).await;
    let visits = || world.ent.stub.seen("/sso").len();
    world.cas.sign_on(&browser, "maths").await;
    world.saml.sign_on(&browser, "histoire").await;
    world.oidc.sign_on(&browser, "anglais").await;
    assert_eq!(visits(), 1);

    assert_eq!(world.enter(&browser, ZOE, "atlas").await.place(), world.cas.service("atlas"));
    let at_ent = browser.get(&world.app.login_url("anglais")).await;
    assert!(world.authenticate(&browser, at_ent, ZOE).await.param("code").is_some());
    assert_eq!(visits(), 3);
}

#[tokio::test]
async fn auth010_the_session_ends_after_thirty_idle_minutes() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    for _ in 0..2 {
        world.wait(30 * MINUTE - SECOND);
        assert!(gets_a_ticket(&world, &browser).await);
    }
    world.wait(30 * MINUTE);
    assert!(!gets_a_ticket(&world, &browser).await);
}

#[tokio::test]
async fn auth010_no_use_takes_the_session_past_six_hours() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    for _ in 0..17 {
        world.wait(20 * MINUTE);
        assert_eq!(
            browser.get(&world.link("maths", ZOE.uai)).await.place(),
            world.cas.service("maths")
        );
    }
    world.wait(20 * MINUTE - SECOND);
    assert!(gets_a_ticket(&world, &browser).await);
    world.wait(SECOND);
    assert!(!gets_a_ticket(&world, &browser).await);
}

#[tokio::test]
async fn the_sessions_lifetimes_are_settings() {
    let world = World::with(|it| it.settings("session = { idle = '2m', max = '3m' }")).await;
    let (busy, idle) = (world.signed_in(ZOE).await, world.signed_in(MAEL).await);
    world.wait(MINUTE);
    assert!(gets_a_ticket(&world, &busy).await);
    world.wait(MINUTE);
    assert!(gets_a_ticket(&world, &busy).await && !gets_a_ticket(&world, &idle).await);
    world.wait(MINUTE);
    assert!(!gets_a_ticket(&world, &busy).await);
}

#[tokio::test]
async fn auth011_a_second_resource_opens_without_the_ent() {
    let world = World::start().await;
    let page = world.signed_in(ZOE).await.get(&world.link("atlas", ZOE.uai)).await;
    assert_eq!((page.place(), page.trail.len()), (&*world.cas.service("atlas"), 2));
}

#[tokio::test]
async fn over_https_the_cookie_is_secure_http_only_and_never_one_that_the_browser_chose() {
    let behind_a_proxy = "url = 'https://sso.example.org'\ntls = false";
    let (world, browser) = (World::with(|it| it.settings(behind_a_proxy)).await, Browser::new());
    let answer = world.ent.answer(&browser.get(&world.link("maths", ZOE.uai)).await, ZOE);
    browser.set_cookie(&world.url, "GAR_USER=chosen; SameSite=None");
    browser.submit(&Form { action: world.at("/sp/acs"), ..answer.form() }).await;
    let cookie = browser.cookie("GAR_USER").unwrap();
    assert_eq!((cookie.secure(), cookie.http_only()), (Some(true), Some(true)));
    assert_eq!((cookie.max_age(), cookie.domain()), (None, None));
    assert_ne!(cookie.value(), "chosen");
    assert!(gets_a_ticket(&world, &browser).await);
}

#[tokio::test]
async fn auth015_a_platform_without_a_session_is_refused_unless_it_may_discover() {
    let world = World::with(|it| it.amend("saml", "without_session = 'discover'")).await;
    let browser = Browser::new();
    browser.set_cookie(&world.url, "GAR_USER=unknown");
    assert_eq!(browser.get(&world.cas.login_url("maths")).await.error(), "no_session");

    let wayf = browser.get(&world.saml.login_url("histoire", "")).await;
    let at_ent = browser.get(&with_params(wayf.url.as_str(), &[("school", ZOE.uai)])).await;
    let assertion = world.saml.accept(&world.authenticate(&browser, at_ent, ZOE).await).unwrap();
    assert_eq!(assertion.attributes["UAI"], [ZOE.uai]);
}

#[tokio::test]
async fn auth016_each_browser_is_its_own_person_even_under_one_identifier() {
    let world = World::with(|it| it.amend("maths", "attributes = ['PRE']")).await;
    let (zoe, lina, noe) =
        (world.signed_in(ZOE).await, world.signed_in(LINA).await, world.signed_in(NOE).await);
    for (browser, name) in [(zoe, "Zoé"), (lina, "Lina"), (noe, "Noé")] {
        assert_eq!(world.cas.sign_on(&browser, "maths").await.one("PRE"), name);
    }
}

#[tokio::test]
async fn a_teacher_changes_school_by_another_link_and_a_pupil_cannot() {
    let world = World::start().await;
    let teacher = world.signed_in(HELENE).await;
    for uai in [LYCEE, HELENE.uai] {
        teacher.get(&world.link("maths", uai)).await;
        assert_eq!(world.cas.sign_on(&teacher, "maths").await.one("UAI"), uai);
    }
    let pupil = world.signed_in(ZOE).await;
    assert_eq!(pupil.get(&world.link("maths", LYCEE)).await.error(), "wrong_school");
    assert_eq!(world.cas.sign_on(&pupil, "maths").await.one("UAI"), ZOE.uai);
}

#[tokio::test]
async fn a_person_who_leaves_the_export_gets_nothing_more_from_their_session() {
    let world = World::start().await;
    let browser = world.signed_in(LINA).await;
    let token = world.oidc.tokens(&browser, "anglais").await.access_token;
    let file = world.dir.path().join("import/Z1_GAR-ENT_Complet_20260901_230000_2D_Eleve_0000.xml");
    std::fs::write(&file, edit(&std::fs::read_to_string(&file).unwrap(), "elv-1", "elv-7"))
        .unwrap();
    world.import().await;
    assert_eq!(browser.get(&world.cas.login_url("maths")).await.error(), "unknown_person");
    assert_eq!(world.oidc.userinfo(&token, "anglais", "web").await.status, 403);
}

#[tokio::test]
async fn expired_sessions_take_no_place_in_the_operators_list() {
    let world = World::start().await;
    for _ in 0..8 {
        world.signed_in(MAEL).await;
    }
    world.wait(20 * MINUTE);
    for _ in 0..3 {
        world.signed_in(ZOE).await;
    }
    // Later for the command alone, so that no sweep ends them first.
    let mut command = world.broker().background_context();
    command.now += 20 * MINUTE;
    for (limit, shown) in [(0, 0), (2, 2), (3, 3), (100, 3)] {
        let sessions = crate::admin::sessions::list(&command, None, limit).await.unwrap();
        assert_eq!(Vec::from_iter(sessions.iter().map(|it| &*it.user)), vec!["Z0/elv-1"; shown]);
    }
}
