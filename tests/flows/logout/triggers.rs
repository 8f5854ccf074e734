//! Every way to end a session, against a participant of every kind.

use super::*;
use crate::trace::Status;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Trigger {
    EntBySoap,
    EntByPost,
    EntByRedirect,
    EntByToken,
    EntByFrontChannel,
    EntInAFrame,
    Application,
    NativeApp,
    Member,
    Operator,
    Idleness,
    Maximum,
    OtherPerson,
}

/// Each trigger, and whether it leaves a browser that can be sent to members.
const TRIGGERS: [(Trigger, bool); 13] = [
    (Trigger::EntBySoap, false),
    (Trigger::EntByPost, true),
    (Trigger::EntByRedirect, true),
    (Trigger::EntByToken, false),
    (Trigger::EntByFrontChannel, true),
    (Trigger::EntInAFrame, false),
    (Trigger::Application, true),
    (Trigger::NativeApp, true),
    (Trigger::Member, true),
    (Trigger::Operator, false),
    (Trigger::Idleness, false),
    (Trigger::Maximum, false),
    (Trigger::OtherPerson, true),
];

#[tokio::test]
async fn every_trigger_tells_every_participant_once() {
    for (trigger, has_browser) in TRIGGERS {
        check(trigger, has_browser, [Behaviour::Normal; 3]).await;
    }
}

#[tokio::test]
async fn every_trigger_tells_every_participant_once_though_one_hangs_one_fails_and_one_is_down() {
    let mut behaviours = [Behaviour::Hang, Behaviour::Fail, Behaviour::Down];
    for (trigger, has_browser) in TRIGGERS {
        check(trigger, has_browser, behaviours).await;
        behaviours.rotate_left(1);
    }
}

/// `behaviours` are those of the CAS, SAML and OIDC platforms.
async fn check(trigger: Trigger, has_browser: bool, behaviours: [Behaviour; 3]) {
    use Trigger::*;
    let mut setup = Setup::new().await;
    let plain = super::Member::join(&mut setup, "retraite", "").await;
    let soap =
        super::Member::join(&mut setup, "famille", "dialect = 'saml2'").await.offering_soap();
    let app = App::add(&mut setup, "dossier", "").await;
    setup.settings("session.max = '40m'").unsubscribed_resource("poste", "cas");
    setup.subscriptions +=
        "poste,ark:/99999/poste,9990001A|9990005E,2020-09-01,2099-08-15,ETABL,flottante,1,ELEVE\n";
    let world = setup.start().await;

    let by_oidc = matches!(trigger, EntByToken | EntByFrontChannel | EntInAFrame);
    let browser = world.signed_in(if by_oidc { LINA } else { ZOE }).await;
    let cas = world.cas.sign_on(&browser, "poste").await;
    let by_saml = world.saml.sign_on(&browser, "histoire").await;
    let web = world.oidc.tokens(&browser, "anglais").await;
    let native = world.app.tokens(&browser, "anglais").await;
    let vi = plain.sign_on(&browser).await;
    soap.sign_on(&browser).await;
    app.open(&world, &browser).await;
    assert_eq!(auth(&world, &browser, &app.url).await.status, 200);
    if !by_oidc {
        let next = Browser::new();
        assert_eq!(world.enter(&next, MAEL, "poste").await.error(), "no_seat");
        next.get(&world.at("/logout")).await;
    }
    let (before, platforms) =
        (browser.copy(), [&world.cas.stub, &world.saml.stub, &world.oidc.stub]);
    platforms.iter().zip(behaviours).for_each(|(stub, behaviour)| stub.set_behaviour(behaviour));

    let log_out = async {
        let pull = pull(trigger, &world, &browser, plain.send(SLO, &plain.logout_request(&vi)));
        if let Some(page) = Box::pin(pull).await {
            let last = follow_front_channel(&browser, page, &[&plain, &soap]).await;
            assert_eq!(last.error(), "none", "{trigger:?}");
        }
    };
    let hanging = behaviours
        .iter()
        .position(|behaviour| *behaviour == Behaviour::Hang)
        .map(|at| platforms[at]);
    tokio::join!(Box::pin(log_out), hang_until_the_others_are_told(&world, hanging));

    let expected = if trigger == Member { 4 } else { 5 };
    let notices = settled(&world, expected).await;
    let failed = notices.iter().filter(|notice| notice.status == Status::Failure).count();
    let unwell = behaviours.iter().filter(|behaviour| **behaviour != Behaviour::Normal).count();
    assert_eq!(failed, unwell + usize::from(!has_browser), "{trigger:?}: {notices:#?}");
    let visits = usize::from(has_browser);
    assert_eq!(plain.told(), (if trigger == Member { 0 } else { visits }, 0), "{trigger:?}");
    assert_eq!(soap.told(), (visits, 1 - visits), "{trigger:?}");

    platforms.iter().for_each(|stub| stub.set_behaviour(Behaviour::Normal));
    assert!(!is_signed_in(&world, &before).await, "{trigger:?}");
    assert_eq!(auth(&world, &before, &app.url).await.status, 401);
    for (client, tokens, mode) in [(&world.oidc, &web, "web"), (&world.app, &native, "appnat")] {
        assert_eq!(client.userinfo(&tokens.access_token, "anglais", mode).await.status, 401);
        assert_eq!(client.refresh(tokens).await.unwrap_err(), "invalid_grant");
    }
    if !by_oidc {
        let page = world.enter(&Browser::new(), MAEL, "poste").await;
        assert_eq!(page.place(), world.cas.service("poste"), "{trigger:?}");
    }

    let queued =
        world.broker().sessions.lease_notices(world.clock.now() + HOUR, world.clock.now(), 9);
    assert!(queued.await.unwrap().is_empty(), "{trigger:?}");
    assert_eq!(world.trace(&[Kind::LogoutNotice]).len(), expected, "{trigger:?}");
    let [ticket, request, token] = platforms.map(|stub| {
        let [notice] = stub.seen("/logout").try_into().unwrap();
        notice
    });
    let index = |session: &str| format!("<samlp:SessionIndex>{session}</samlp:SessionIndex>");
    assert!(ticket.params.get("logoutRequest").unwrap().contains(&index(&cas.session)));
    assert!(
        request.body.contains(&by_saml.user) && request.body.contains(&index(&by_saml.session))
    );
    let sid = &claims_of(token.params.get("logout_token").unwrap())["sid"];
    assert_eq!(sid.as_str().unwrap(), claims_of(&web.id_token)["sid"]);
}

/// Then the platform drops its connection, so that no timeout has to be sat out.
async fn hang_until_the_others_are_told(world: &World, hanging: Option<&Stub>) {
    let Some(stub) = hanging else { return };
    let is_platform = |notice: &&Event| notice.partner.as_ref().unwrap().starts_with("platform:");
    let told = || world.trace(&[Kind::LogoutNotice]).iter().filter(is_platform).count();
    until(async || !stub.seen("/logout").is_empty() && told() == 2).await;
    stub.set_behaviour(Behaviour::Down);
}

/// Gives the page where the browser stands, if it took part.
async fn pull(
    trigger: Trigger,
    world: &World,
    browser: &Browser,
    from_member: String,
) -> Option<Page> {
    let (key, slo, front) = (&*world.ent.key, world.at("/sp/slo"), world.at("/rp/logout/front"));
    let url = match trigger {
        Trigger::EntByRedirect => {
            saml::redirect(&slo, &ent_request(world, "/sp/slo"), None, Some(key))
        }
        Trigger::EntByFrontChannel => front,
        Trigger::Application => world.at("/logout"),
        Trigger::NativeApp => world.at("/oidc/oidcLogout?client_id=app"),
        Trigger::Member => from_member,
        Trigger::EntByPost => {
            let request = saml::sign(&ent_request(world, "/sp/slo"), key);
            return Some(browser.submit(&saml::post(&slo, &request, None)).await);
        }
        Trigger::OtherPerson => {
            let link = with_params(&world.at("/wayf"), &[("school", INES.uai)]);
            return Some(world.authenticate(browser, browser.get(&link).await, INES).await);
        }
        Trigger::EntBySoap => {
            let request = saml::soap(&saml::sign(&ent_request(world, "/sp/slo/soap"), key));
            let reply = Browser::new().post_xml(&world.at("/sp/slo/soap"), &request).await;
            assert_eq!(saml::status_of(&reply.body), "Success/PartialLogout");
            return None;
        }
        Trigger::EntByToken => {
            assert_eq!(post_logout_token(world, &logout_token(world, |_| ())).await.status, 200);
            return None;
        }
        Trigger::EntInAFrame => {
            let query = [("iss", &*world.oidc_ent.stub.origin), ("sid", "sid-elv-1")];
            let framed = [("sec-fetch-dest", "iframe")];
            assert_eq!(
                Browser::new().fetch(&with_params(&front, &query), &framed).await.status,
                200
            );
            return None;
        }
        Trigger::Operator => {
            let command = world.broker().background_context();
            let sessions =
                crate::admin::sessions::list(&command, Some(&ZOE.key()), 1).await.unwrap();
            crate::admin::sessions::end(&command, &sessions[0].id).await.unwrap().unwrap();
            return None;
        }
        Trigger::Idleness => {
            world.wait(30 * MINUTE);
            return None;
        }
        Trigger::Maximum => {
            world.wait(25 * MINUTE);
            browser.get(&world.at("/keepalive.gif")).await;
            world.wait(15 * MINUTE);
            return None;
        }
    };
    Some(browser.get(&url).await)
}

#[tokio::test]
async fn tickets_and_codes_not_yet_redeemed_die_with_the_session() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    let ticket = world.cas.ticket(&browser, "maths").await;
    let code = world.oidc.code(&browser, "anglais").await;
    browser.get(&world.at("/logout")).await;
    assert_eq!(world.cas.validate("maths", &ticket).await.unwrap_err(), "INVALID_TICKET");
    assert_eq!(world.oidc.redeem(&code).await.unwrap_err(), "invalid_grant");
    assert_eq!(browser.cookie("GAR_USER"), None);
    let [logout] = world.trace(&[Kind::Logout]).try_into().unwrap();
    assert_eq!(logout.user.unwrap(), "Z0/elv-1");
}

#[tokio::test]
async fn the_next_pupil_is_signed_in_once_the_last_ones_members_are_logged_out() {
    let (world, member) = with_member("").await;
    let browser = world.signed_in(ZOE).await;
    let zoe = member.sign_on(&browser).await;
    let asked = browser.get(&member.login_url("ForceAuthn=\"true\"")).await;
    let page = world.authenticate(&browser, asked, MAEL).await;
    assert!(signed(&page, &world.certificate).contains(&zoe.id));
    let mael = member.accept(&follow_front_channel(&browser, page, &[&member]).await).unwrap();
    assert_ne!(mael.name_id, zoe.name_id);
    assert_eq!(world.trace(&[Kind::Authentication]).len(), 2);
}
