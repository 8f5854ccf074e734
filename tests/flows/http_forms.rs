//! HTTP as clients, proxies and browsers produce it.

use http::Method;

use super::harness::*;

#[tokio::test]
async fn a_route_answers_under_harmless_spellings_of_its_path() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    for (login, validate) in [
        ("//login", "//p3//serviceValidate"),
        ("/cas/login/", "/cas//serviceValidate/"),
        ("/login;jsessionid=A1", "/p3/service%56alidate"),
    ] {
        let url = world.cas.login_url("maths").replace("/login", login);
        let ticket = browser.get(&url).await.need("ticket");
        world.cas.validate_at(validate, "maths", &ticket).await.expect(validate);
    }
    assert_eq!(browser.get(&world.at("/oidc//.well-known/openid-configuration")).await.status, 200);
    for other in ["/cas%2Flogin", "/login;x", "/Login", "/login/x"] {
        assert_eq!(browser.get(&world.at(other)).await.status, 404, "{other}");
    }
}

#[tokio::test]
async fn head_and_prefetch_spend_nothing() {
    let world = World::start().await;
    let (browser, stranger) = (world.signed_in(ZOE).await, Browser::new());
    let ticket = world.cas.ticket(&browser, "maths").await;
    let at_ent = stranger.get(&world.link("maths", LINA.uai)).await;
    let callback = world.oidc_ent.answer(&at_ent, LINA).url();
    let service = world.cas.service("maths");
    let urls = [
        with_params(&world.at("/serviceValidate"), &[("service", &service), ("ticket", &ticket)]),
        world.link("labo", ZOE.uai),
        world.cas.login_url("labo"),
        world.saml.login_url("histoire", ""),
        world.oidc.login_url("anglais"),
        world.at("/logout"),
        world.at("/portal"),
        callback.clone(),
    ];
    let traced = world.trace(&[]).len();
    for (method, headers, status) in [
        (Method::HEAD, vec![], 200),
        (Method::GET, vec![("sec-purpose", "prefetch;prerender")], 503),
        (Method::GET, vec![("purpose", "prefetch")], 503),
        (Method::GET, vec![("x-moz", "prefetch")], 503),
    ] {
        for url in &urls {
            for client in [&browser, &stranger] {
                let page = client.ask(method.clone(), url, &headers).await;
                assert_eq!((page.status, page.header("set-cookie")), (status, None), "{url}");
            }
        }
    }
    assert_eq!(world.trace(&[]).len(), traced);
    world.cas.validate("maths", &ticket).await.unwrap();
    assert_eq!(stranger.get(&callback).await.place(), service);
    let home = browser.ask(Method::HEAD, &world.at("/"), &[]).await;
    assert_eq!((home.status, home.header("content-type")), (200, Some("text/html; charset=utf-8")));
    assert_eq!(browser.ask(Method::HEAD, &world.at("/nothing"), &[]).await.status, 404);
}

#[tokio::test]
async fn head_and_prefetch_pass_no_check_that_get_fails() {
    let mut setup = Setup::new().await;
    let site = App::add(&mut setup, "site", "").await;
    let world = setup.start().await;
    let (browser, stranger) = (world.signed_in(ZOE).await, Browser::new());
    site.open(&world, &browser).await;
    let headers = [("x-original-url", &*site.url), ("sec-purpose", "prefetch")];
    for method in [Method::HEAD, Method::GET] {
        for (client, status) in [(&browser, 200), (&stranger, 401)] {
            let answer = client.ask(method.clone(), &world.at("/auth"), &headers).await;
            assert_eq!(answer.status, status);
        }
    }
    let live = world.oidc.tokens(&browser, "anglais").await.access_token;
    for (token, status) in [(&*live, 200), ("unknown", 401)] {
        let (url, bearer) = (world.at("/oidc/oidcProfile"), format!("Bearer {token}"));
        let answer = stranger.ask(Method::HEAD, &url, &[("authorization", &bearer)]).await;
        assert_eq!(answer.status, status);
    }
}

#[tokio::test]
async fn a_wrong_method_is_told_the_right_ones() {
    let world = World::start().await;
    for (method, path, allowed) in [
        (Method::OPTIONS, "/domaineGar", "GET, HEAD, POST"),
        (Method::PUT, "/nothing", "GET, HEAD, POST"),
        (Method::PUT, "/oidc/oidcProfile", "GET, HEAD, POST"),
        (Method::PUT, "/rp/cas/callback/any", "GET, HEAD, POST"),
        (Method::HEAD, "/samlValidate", "POST"),
        (Method::GET, "/oidc/oidcAccessToken", "POST"),
        (Method::POST, "/healthz", "GET, HEAD"),
    ] {
        let page = Browser::new().ask(method, &world.at(path), &[]).await;
        assert_eq!((page.status, page.header("allow")), (405, Some(allowed)), "{path}");
    }
}

#[tokio::test]
async fn a_soap_fault_comes_with_500() {
    let world = World::start().await;
    let page = Browser::new().post_xml(&world.at("/sp/slo/soap"), "<broken").await;
    assert_eq!((page.status, page.body.contains("<faultcode>s:Client<")), (500, true));
}

#[tokio::test]
async fn a_script_on_another_site_reads_the_public_documents_alone() {
    let (world, browser) = (World::start().await, Browser::new());
    let origin = [("origin", "https://editeur.example")];
    let discovery = world.at("/oidc/.well-known/openid-configuration");
    let keys = browser.get(&discovery).await.json()["jwks_uri"].as_str().unwrap().to_owned();
    for url in [discovery, keys] {
        for (method, status) in [(Method::GET, 200), (Method::OPTIONS, 204)] {
            let page = browser.ask(method, &url, &origin).await;
            assert_eq!(
                (page.status, page.header("access-control-allow-origin")),
                (status, Some("*"))
            );
        }
    }
    let home = browser.fetch(&world.at("/"), &origin).await;
    assert_eq!(home.header("access-control-allow-origin"), None);
}

#[tokio::test]
async fn auth_takes_a_forwarded_port_that_leaves_no_doubt() {
    let mut setup = Setup::new().await;
    for (n, site) in
        ["a.example:8443", "b.example", "c.example", "c.example:8443"].iter().enumerate()
    {
        setup.policies(&format!(
            "application = [{{ name = 'Site {n}', audience = 'urn:site:{n}', url = 'https://{site}/' }}]"
        ));
    }
    let world = setup.start().await;
    for (host, port, original, site) in [
        ("a.example", "8443", None, Some("a.example:8443")),
        ("a.example:8443", "443", None, Some("a.example:8443")),
        ("a.example", "8443", Some("https://a.example:8443/p"), Some("a.example:8443")),
        ("a.example", "443", None, None),
        ("b.example", "8000", None, Some("b.example")),
        ("b.example:443", "443", Some("https://b.example/p"), Some("b.example")),
        ("c.example:8443", "8443", None, Some("c.example:8443")),
        ("c.example", "443", None, Some("c.example")),
        ("c.example", "8443", None, None),
        ("c.example", "443", Some("https://c.example:8443/p"), None),
    ] {
        let mut headers = vec![("x-forwarded-proto", "https"), ("x-forwarded-uri", "/p")];
        headers.extend([("x-forwarded-host", host), ("x-forwarded-port", port)]);
        headers.extend(original.map(|url| ("x-original-url", url)));
        let answer = Browser::new().fetch(&world.at("/auth"), &headers).await;
        let login = site.map(|site| {
            with_params(&world.at("/sp/login"), &[("target", &format!("https://{site}/p"))])
        });
        assert_eq!(answer.header("location"), login.as_deref(), "{host} {port}");
        assert_eq!(answer.status, if site.is_some() { 401 } else { 403 });
    }
}
