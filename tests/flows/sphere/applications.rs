//! `/auth`, as a reverse proxy asks it.

use crate::{flows::harness::*, protocol::params::escape};

/// A site open to all who sign in, with an `admin/` for teachers.
async fn site() -> (World, App, App) {
    let mut setup = Setup::new().await;
    let site = App::add(&mut setup, "site", "attributes = ['PRO']").await;
    let rights = "require_pagm = ['GESTION']\npagm = { GESTION = ['National_ens'] }";
    let admin = site.below(&mut setup, "admin", rights);
    (setup.start().await, site, admin)
}

#[tokio::test]
async fn auth_sends_a_stranger_to_sign_in_and_then_names_the_user() {
    let (world, site, _) = site().await;
    let (browser, wanted) = (Browser::new(), format!("{}page?a=1&b=2", site.url));
    let answer = auth(&world, &browser, &wanted).await;
    assert_eq!((answer.status, answer.header("x-gar-auth-userid")), (401, None));
    let choice = browser.get(answer.header("location").unwrap()).await.form();
    let wayf = browser.submit(&choice.with("operator", &world.at("/idp/metadata"))).await;
    assert_eq!(through_wayf(&world, &browser, &wayf, ZOE).await.url.as_str(), wanted);

    let answer = auth(&world, &browser, &wanted).await;
    assert_eq!(answer.header("x-gar-auth-userid").map(str::len), Some(40));
    assert_eq!(answer.header("x-gar-auth-attributes"), Some("PRO=National_elv"));
    assert_eq!(answer.header("x-gar-auth-pagm"), Some(""));
    assert_eq!(answer.header("x-gar-auth-issuer"), Some(&*escape(&world.at("/idp/metadata"))));
}

#[tokio::test]
async fn a_vis_text_stays_text_in_the_headers() {
    let (world, auth_operator, app) = with_auth_operator("").await;
    let browser = Browser::new();
    let vi = auth_operator.vi(Some(&auth_operator.ask(&browser, &app.url).await), &app.url);
    let vi = vi.in_assertion("assure-1", "a&#10;X: 1").in_assertion("Lefèvre", "é&amp;PAGM=B");
    let two = " CONSULTATION </saml:AttributeValue><saml:AttributeValue>A,GESTION";
    browser.submit(&vi.in_assertion(" CONSULTATION ", two).form()).await;
    let answer = auth(&world, &browser, &app.url).await;
    assert_eq!(answer.header("x-gar-auth-userid"), Some("a%0AX%3A%201"));
    assert_eq!(answer.header("x-gar-auth-issuer"), Some(&*escape(&auth_operator.idp.entity_id)));
    assert_eq!(answer.header("x-gar-auth-pagm"), Some("CONSULTATION,A%2CGESTION"));
    assert_eq!(answer.header("x-gar-auth-attributes"), Some("NOM=%C3%A9%26PAGM%3DB"));
}

#[tokio::test]
async fn an_application_needs_its_pagm_from_our_policy_or_from_the_vi() {
    let (world, _, admin) = site().await;
    let (pupil, teacher) = (world.signed_in(ZOE).await, world.signed_in(HELENE).await);
    assert_eq!(admin.open(&world, &pupil).await.error(), "not_authorised");
    assert_eq!(auth(&world, &pupil, &admin.url).await.status, 401);
    admin.open(&world, &teacher).await;
    assert_eq!(auth(&world, &teacher, &admin.url).await.header("x-gar-auth-pagm"), Some("GESTION"));

    let (world, auth_operator, app) = with_auth_operator("").await;
    let browser = Browser::new();
    let vi = auth_operator.vi(Some(&auth_operator.ask(&browser, &app.url).await), &app.url);
    let page = browser.submit(&vi.in_assertion("CONSULTATION", "AUTRE").form()).await;
    assert_eq!(page.error(), "not_authorised");
    assert_eq!(auth(&world, &browser, &app.url).await.status, 403);
}

#[tokio::test]
async fn a_vi_opens_its_own_application_and_nothing_else() {
    let mut setup = Setup::new().await;
    let auth_operator = AuthenticationOperator::join(&mut setup, "caisse", "").await;
    let member = Member::join(&mut setup, "retraite", "").await;
    let one = App::add(&mut setup, "dossier", "").await;
    let other = App::add(&mut setup, "paiements", "").await;
    let (world, browser) = (setup.start().await, Browser::new());
    auth_operator.open(&browser, &one).await;
    assert_eq!(auth(&world, &browser, &other.url).await.status, 401);
    assert_eq!(browser.get(&member.login_url("")).await.url.path(), "/wayf");
    assert_eq!(browser.get(&world.cas.login_url("maths")).await.error(), "no_session");

    auth_operator.open(&browser, &other).await;
    for app in [one, other] {
        assert_eq!(auth(&world, &browser, &app.url).await.status, 200);
    }
}

#[tokio::test]
async fn no_spelling_of_an_address_borrows_a_laxer_applications_rules() {
    let (world, site, _) = site().await;
    let browser = world.signed_in(ZOE).await;
    site.open(&world, &browser).await;
    let status = async |path| auth(&world, &browser, &format!("{}{path}", site.url)).await.status;
    for path in ["", "administration", "page?suite=/../admin/", "a..b"] {
        assert_eq!(status(path).await, 200, "{path}");
    }
    for path in [
        "admin",
        "/admin/",
        "%61dmin/",
        "admin;x/",
        "admin%2Fpage",
        "./admin/",
        ".;/admin/",
        "x/../admin/",
        "x/..;/admin/",
        "x%2F..%2Fadmin/",
        "x\\..\\admin/",
        // nginx merges the slashes first, and reaches /admin/.
        "x//../admin/",
        "x//%2e%2E/admin/",
        // A proxy that routes on the path as it came reaches /admin/ too.
        "admin/../page",
    ] {
        assert!(matches!(status(path).await, 401 | 403), "{path}");
    }
    let origin = site.url.trim_end_matches('/');
    for url in [
        ELSEWHERE,
        "",
        "/",
        &format!("{origin}@ailleurs.example/"),
        &origin.replace("http", "https"),
    ] {
        assert_eq!(auth(&world, &browser, url).await.status, 403, "{url}");
    }
}

#[tokio::test]
async fn the_two_forms_of_proxy_headers_must_agree() {
    let (world, site, admin) = site().await;
    let browser = world.signed_in(ZOE).await;
    site.open(&world, &browser).await;
    let host = between(&site.url, "//", "/").unwrap();
    for (path, original, status) in [
        ("/", None, 200),
        ("/", Some(&site.url), 200),
        ("/admin/", None, 302),
        ("/admin/", Some(&site.url), 403),
        ("/", Some(&admin.url), 403),
    ] {
        let mut headers = vec![
            ("x-forwarded-proto", "http"),
            ("x-forwarded-host", host),
            ("x-forwarded-uri", path),
        ];
        headers.extend(original.map(|url| ("x-original-url", url.as_str())));
        assert_eq!(browser.fetch(&world.at("/auth?redirect"), &headers).await.status, status);
    }
    let dotted = format!("{host}/.");
    for (path, status) in [("admin/", 403), ("/admin/", 401)] {
        let headers = [
            ("x-original-url", admin.url.as_str()),
            ("x-forwarded-proto", "http"),
            ("x-forwarded-host", &dotted),
            ("x-forwarded-uri", path),
        ];
        assert_eq!(browser.fetch(&world.at("/auth"), &headers).await.status, status, "{path}");
    }
    assert_eq!(browser.fetch(&world.at("/auth"), &[]).await.status, 403);
}

#[tokio::test]
async fn the_application_cookie_opens_auth_and_nothing_else() {
    let (world, site, _) = site().await;
    let browser = world.signed_in(ZOE).await;
    site.open(&world, &browser).await;
    let cookie = browser.cookie("PORTIQUE_APP").unwrap();
    let holding = |names: &[&str], value: &str| {
        let holder = Browser::new();
        names.iter().for_each(|name| holder.set_cookie(&world.url, &format!("{name}={value}")));
        holder
    };
    let application = holding(&["PORTIQUE_APP", "GAR_USER"], cookie.value());
    let answer = auth(&world, &application, &site.url).await;
    assert_eq!(answer.status, 200);
    assert!(!is_signed_in(&world, &application).await);
    assert_eq!(application.get(&world.cas.login_url("maths")).await.error(), "no_session");
    assert_eq!(world.oidc.userinfo(cookie.value(), "anglais", "web").await.status, 401);

    let (_, pixel_token) = answer.header("x-gar-auth-keepalive").unwrap().split_once('=').unwrap();
    let page = holding(&["PORTIQUE_APP", "GAR_USER"], pixel_token);
    assert_eq!(auth(&world, &page, &site.url).await.status, 401);
}
