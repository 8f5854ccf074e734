//! The keep-alive pixel (Interops §2.5).

use crate::flows::harness::*;

#[tokio::test]
async fn the_pixel_keeps_a_session_by_cookie_or_by_token_but_never_past_its_maximum() {
    let mut setup = Setup::new().await;
    let member = Member::join(&mut setup, "retraite", "keepalive_token = true").await;
    setup.settings("session.max = '1h'");
    let world = setup.start().await;
    let (by_cookie, by_token) = (world.signed_in(ZOE).await, world.signed_in(MAEL).await);
    let idle = world.signed_in(INES).await;
    let pixel = member.sign_on(&by_token).await.attributes["KEEPALIVE_URL"][0].clone();
    let mut alive = Vec::new();
    for _ in 0..4 {
        world.wait(20 * MINUTE);
        by_cookie.get(&world.at("/keepalive.gif")).await;
        Browser::new().get(&pixel).await;
        let sessions = crate::admin::sessions::list(&world.broker().background_context(), None, 10)
            .await
            .unwrap();
        alive.push(sessions.len());
    }
    assert_eq!(alive, [3, 2, 0, 0]);
    assert!(!is_signed_in(&world, &idle).await);
}

#[tokio::test]
async fn the_pixel_is_the_same_uncached_image_whatever_the_session() {
    let (world, member) = with_member("keepalive_token = true").await;
    let (browser, stranger) = (world.signed_in(ZOE).await, Browser::new());
    let token = member.sign_on(&browser).await.attributes["KEEPALIVE_URL"][0].clone();
    let look = async |browser: &Browser, url: &str| {
        let Page { status, mut headers, body, .. } = browser.get(url).await;
        headers.remove("date");
        headers.remove("x-request-id");
        (status, headers, body)
    };
    let plain = world.at("/keepalive.gif");
    let image = look(&stranger, &plain).await;
    assert!(image.2.starts_with("GIF89a\x01\0\x01\0") && !image.1.contains_key("set-cookie"));
    assert_eq!(image.1["cache-control"], "no-cache, no-store");
    for _live_then_expired in 0..2 {
        assert_eq!(look(&browser, &plain).await, image);
        assert_eq!(look(&stranger, &token).await, image);
        assert_eq!(look(&stranger, &format!("{plain}?token=faux")).await, image);
        world.wait(HOUR);
    }
}

#[tokio::test]
async fn an_application_is_given_its_authentication_operators_pixel() {
    let agreed = "https://caisse.example/pixel.gif";
    let (world, auth_operator, app) =
        with_auth_operator(&format!("keepalive_url = '{agreed}'")).await;
    let given = "https://caisse.example/pixel.gif?token=1";
    for (in_vi, expected) in [("", agreed), (given, given), ("javascript:alert(1)", agreed)] {
        let browser = Browser::new();
        let vi = auth_operator.vi(Some(&auth_operator.ask(&browser, &app.url).await), &app.url);
        let vi = vi.in_assertion("\"NOM\"", "\"KEEPALIVE_URL\"").in_assertion("Lefèvre", in_vi);
        browser.submit(&vi.form()).await;
        let answer = auth(&world, &browser, &app.url).await;
        assert_eq!(answer.header("x-gar-auth-keepalive"), Some(expected));
    }
}
