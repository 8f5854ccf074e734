//! A browser sends a cookie twice when its name is also set on a parent domain or another path.

use super::harness::*;
use crate::protocol::base64;

fn value(browser: &Browser, name: &str) -> String {
    browser.cookie(name).unwrap().value().to_owned()
}

/// Sets a twin, which the browser sends before any cookie that it gets later.
fn plant(world: &World, browser: &Browser, name: &str, value: &str) {
    browser.set_cookie(&world.url, &format!("{name}={value}; Domain=sso.localhost"));
}

async fn has_session(world: &World, browser: &Browser) -> bool {
    browser.get(&world.cas.login_url("maths")).await.param("ticket").is_some()
}

#[tokio::test]
async fn the_live_cookie_serves_whatever_comes_with_it() {
    let world = World::start().await;
    let live = value(&world.signed_in(ZOE).await, "GAR_USER");
    let crowd = String::from_iter((0..16).map(|n| format!("GAR_USER={n}; ")));
    for (cookies, serves) in [
        (format!("GAR_USER=stale; GAR_USER={live}"), true),
        (format!("GAR_USER={live}; GAR_USER=stale; GAR_USER="), true),
        (format!("GAR_USER=\"{live}\""), true),
        (format!("nameless; =x; a={{\"b\":\"c; é=été;;GAR_USER={live}"), true),
        (format!("{crowd}GAR_USER={live}"), false),
    ] {
        let page =
            Browser::new().fetch(&world.cas.login_url("maths"), &[("cookie", &cookies)]).await;
        let status = if serves { 302 } else { 403 };
        assert_eq!((page.status, page.header("set-cookie")), (status, None), "{cookies}");
    }
}

#[tokio::test]
async fn stale_twins_stop_no_login_and_no_application() {
    let mut setup = Setup::new().await;
    let site = App::add(&mut setup, "site", "").await;
    let (world, browser) = (setup.start().await, Browser::new());
    let at_ent = browser.get(&world.link("maths", ZOE.uai)).await;
    let twins = Browser::new();
    for name in ["GAR_USER", "PORTIQUE_BROWSER", "PORTIQUE_APP"] {
        plant(&world, &twins, name, "stale");
    }
    twins.set_cookie(&world.url, &browser.cookie("PORTIQUE_BROWSER").unwrap().to_string());
    assert_eq!(world.authenticate(&twins, at_ent, ZOE).await.place(), world.cas.service("maths"));
    assert!(has_session(&world, &twins).await);

    let own = world.signed_in(ZOE).await;
    site.open(&world, &own).await;
    let cookies = format!("PORTIQUE_APP=stale; PORTIQUE_APP={}", value(&own, "PORTIQUE_APP"));
    let headers = [("x-original-url", &*site.url), ("cookie", &cookies)];
    assert_eq!(Browser::new().fetch(&world.at("/auth"), &headers).await.status, 200);
}

#[tokio::test]
async fn live_cookies_of_two_people_serve_nobody_until_one_signs_in() {
    let mut setup = Setup::new().await;
    let site = App::add(&mut setup, "site", "").await;
    let world = setup.start().await;
    let (zoe, mael) = (world.signed_in(ZOE).await, world.signed_in(MAEL).await);
    let own = world.cas.sign_on(&zoe, "maths").await.user;
    site.open(&world, &zoe).await;
    plant(&world, &zoe, "GAR_USER", &value(&mael, "GAR_USER"));
    let page = zoe.get(&world.cas.login_url("maths")).await;
    assert_eq!(page.error(), "no_session");
    assert!(world.cause(&page).contains("two people"));
    assert_eq!(auth(&world, &zoe, &site.url).await.status, 403);

    world.enter(&zoe, ZOE, "maths").await;
    assert_eq!(world.cas.sign_on(&zoe, "maths").await.user, own);
    assert!(!has_session(&world, &mael).await);
}

#[tokio::test]
async fn a_logout_ends_the_session_of_each_twin() {
    let world = World::start().await;
    let (first, second) = (world.signed_in(ZOE).await, world.signed_in(ZOE).await);
    let both = first.copy();
    plant(&world, &both, "GAR_USER", &value(&second, "GAR_USER"));
    assert!(has_session(&world, &both).await);
    both.get(&world.at("/logout")).await;
    assert!(!has_session(&world, &first).await && !has_session(&world, &second).await);
}

#[tokio::test]
async fn discovery_reads_every_twin_of_the_common_cookie() {
    let (world, operator, app) = with_auth_operator("").await;
    let browser = Browser::new();
    plant(&world, &browser, "_saml_idp", &base64::encode(b"urn:gone"));
    let known = crate::protocol::params::escape(&base64::encode(operator.idp.entity_id.as_bytes()));
    browser.set_cookie(&world.url, &format!("_saml_idp={known}"));
    let page = browser.get(&with_params(&world.at("/sp/login"), &[("target", &app.url)])).await;
    assert_eq!(page.place(), operator.idp.stub.url("/sso"));
}
