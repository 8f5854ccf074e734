//! Many sign-ons to one resource in one session: none is forgotten.

use super::*;

async fn cas_world() -> (World, Browser) {
    let world = World::with(|it| it.amend("cas", "access_token = true")).await;
    let browser = world.signed_in(ZOE).await;
    (world, browser)
}

#[tokio::test]
async fn thirty_two_tickets_live_on_and_past_that_the_oldest_is_logged_out() {
    let (world, browser) = cas_world().await;
    let mut sign_ons = Vec::new();
    for _ in 0..34 {
        sign_ons.push(world.cas.sign_on(&browser, "maths").await);
    }
    settled(&world, 2).await;
    let notices = |sign_on: &SignOn| {
        let seen = world.cas.stub.seen("/logout");
        seen.iter().filter(|notice| notice.body.contains(&sign_on.session)).count()
    };
    for (n, sign_on) in sign_ons.iter().enumerate() {
        let status = world.oidc.userinfo(sign_on.one("ACCESS_TOKEN"), "maths", "web").await.status;
        assert_eq!((status, notices(sign_on)), if n < 2 { (401, 1) } else { (200, 0) }, "{n}");
    }
    assert_eq!(logout_results(&browser.get(&world.at("/logout")).await), ["maths", ""]);
    assert!(sign_ons.iter().all(|sign_on| notices(sign_on) == 1));
}

#[tokio::test]
async fn an_oldest_sign_on_that_did_not_confirm_is_named_on_the_last_page() {
    let (world, browser) = cas_world().await;
    world.cas.stub.on("/logout", |_| (500, String::new()));
    for _ in 0..33 {
        world.cas.ticket(&browser, "maths").await;
    }
    settled(&world, 1).await;
    world.cas.stub.serve("/logout", "");
    assert_eq!(logout_results(&browser.get(&world.at("/logout")).await), ["", "maths"]);
}

#[tokio::test]
async fn every_assertion_and_vi_is_named_in_a_notice_and_one_logout_token_covers_every_code() {
    let (world, member) = with_member("").await;
    let browser = world.signed_in(ZOE).await;
    let (mut indexes, mut vis, mut codes) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..33 {
        indexes.push(world.saml.sign_on(&browser, "histoire").await.session);
        vis.push(member.sign_on(&browser).await.id);
        codes.push(world.oidc.code(&browser, "anglais").await);
    }
    settled(&world, 2).await;
    assert!(
        world.oidc.redeem(&codes[0]).await.is_err() && world.oidc.redeem(&codes[1]).await.is_ok()
    );
    assert_eq!(world.oidc.stub.seen("/logout").len(), 0);

    let asked = browser.get(&world.at("/logout")).await;
    let request = signed(&asked, &world.certificate);
    assert!(vis.iter().all(|id| request.contains(id)));
    assert_eq!(
        logout_results(&follow_front_channel(&browser, asked, &[&member]).await),
        ["anglais histoire retraite", ""]
    );
    let notices = String::from_iter(world.saml.stub.seen("/logout").into_iter().map(|it| it.body));
    assert!(indexes.iter().all(|index| notices.matches(index).count() == 1));
    assert_eq!(world.oidc.stub.seen("/logout").len(), 1);
}
