//! The audit trail of VIs (Interops §4).

use std::fs;

use crate::{
    flows::harness::*,
    trace::{Event, Kind, Status},
};

#[track_caller]
fn events<const N: usize>(world: &World, kind: Kind, statuses: [Status; N]) -> [Event; N] {
    let events = world.trace(&[kind]);
    assert_eq!(Vec::from_iter(events.iter().map(|event| event.status)), statuses, "{events:#?}");
    assert!(events.iter().all(|it| it.status == Status::Success || it.detail.is_some()));
    events.try_into().unwrap()
}

#[tokio::test]
async fn an_authentication_is_traced_with_its_user_and_method() {
    let world = World::start().await;
    world.signed_in(ZOE).await;
    world.enter(&Browser::new(), Person { id: "inconnu", ..ZOE }, "maths").await;
    let traced = events(&world, Kind::Authentication, [Status::Success, Status::Failure]);
    for (event, user) in traced.into_iter().zip(["Z0/elv-1", "Z0/inconnu"]) {
        assert_eq!(event.user.unwrap(), user);
        assert_eq!(event.method.unwrap(), "urn:oasis:names:tc:SAML:2.0:ac:classes:Password");
    }
}

#[tokio::test]
async fn a_vi_issued_or_withheld_is_traced_with_its_issuer_and_service() {
    let (world, member) = with_member("").await;
    let browser = world.signed_in(ZOE).await;
    let vi = member.sign_on(&browser).await;
    browser.get(&member.send(SSO, &set(&member.request(""), "Destination", ELSEWHERE))).await;
    Browser::new().get(&member.login_url("IsPassive=\"true\"")).await;
    let traced =
        events(&world, Kind::ViIssued, [Status::Success, Status::Failure, Status::Failure]);
    for event in &traced {
        assert_eq!(event.issuer, Some(world.at("/idp/metadata")));
        assert_eq!(event.service.as_ref(), Some(&member.service));
    }
    assert_eq!((&traced[0].vi_id, traced[0].user.as_deref()), (&Some(vi.id), Some("Z0/elv-1")));
    assert_eq!(traced[0].attributes, ["NOM", "PAGM"]);
}

#[tokio::test]
async fn every_vi_received_is_traced_with_its_signature() {
    let (world, auth_operator, app) = with_auth_operator("").await;
    let browser = Browser::new();
    let asked = auth_operator.ask(&browser, &app.url).await;
    let good = auth_operator.vi(Some(&asked), &app.url);
    let (faulty, unsolicited) =
        (auth_operator.vi(Some(&asked), ELSEWHERE), auth_operator.vi(None, &app.url));
    let sent = [&faulty, &good, &good, &unsolicited];
    for vi in sent {
        browser.submit(&vi.form()).await;
    }
    let statuses = [Status::Failure, Status::Success, Status::Failure, Status::Failure];
    let traced = events(&world, Kind::ViVerified, statuses);
    for (event, vi) in traced.iter().zip(sent) {
        assert_eq!(event.vi_id, Some(saml::attribute(&vi.assertion, "ID")));
        assert_eq!(event.issuer.as_ref(), Some(&auth_operator.idp.entity_id));
        assert_eq!(event.vi_xml(), Some(&*vi.xml()));
    }
    assert!(traced[..2].iter().all(|event| event.service.as_ref() == Some(&app.url)));
}

#[tokio::test]
async fn a_connection_is_traced_with_its_user_and_url_but_no_query() {
    let (world, auth_operator, app) = with_auth_operator("").await;
    for pagm in ["CONSULTATION", "AUTRE"] {
        let browser = Browser::new();
        let asked = auth_operator.ask(&browser, &format!("{}page?nom=Durand", app.url)).await;
        let vi = auth_operator.vi(Some(&asked), &app.url).in_assertion("CONSULTATION", pagm);
        browser.submit(&vi.form()).await;
    }
    for event in events(&world, Kind::Connection, [Status::Success, Status::Failure]) {
        assert_eq!(event.user.unwrap(), format!("{}/assure-1", auth_operator.idp.entity_id));
        assert_eq!(event.url.unwrap(), format!("{}page", app.url));
    }
}

#[tokio::test]
async fn the_traces_files_and_the_log_name_attributes_and_hold_no_value() {
    let mut setup = Setup::new().await;
    let member = Member::join(&mut setup, "retraite", "").await;
    let auth_operator = AuthenticationOperator::join(&mut setup, "caisse", "").await;
    let app = App::add(&mut setup, "dossier", "").await;
    let world = setup.start().await;
    let browser = world.signed_in(ZOE).await;
    let (cas, vi) = (world.cas.sign_on(&browser, "maths").await, member.sign_on(&browser).await);
    auth_operator.open(&Browser::new(), &app).await;
    let [release] = events(&world, Kind::Release, [Status::Success]);
    assert_eq!(release.attributes, ["IDO", "PRO", "UAI"]);

    let files = files(&world.dir.path().join("data/traces"));
    let kept = String::from_iter(files.iter().map(|file| fs::read_to_string(file).unwrap()));
    assert!(kept.contains(&vi.id));
    for value in [cas.one("IDO"), &cas.session, &vi.attributes["NOM"][0], "Lefèvre"] {
        assert!(!kept.contains(value) && !world.logs().contains(value), "{value}");
    }
}

#[tokio::test]
async fn only_a_hundred_faulty_vis_an_hour_are_kept() {
    let (world, auth_operator, app) = with_auth_operator("").await;
    let (browser, unsolicited) = (Browser::new(), auth_operator.vi(None, &app.url).form());
    for _ in 0..101 {
        browser.submit(&unsolicited).await;
    }
    world.wait(HOUR);
    browser.submit(&unsolicited).await;
    let traced = events(&world, Kind::ViVerified, [Status::Failure; 102]);
    let bare = traced.iter().enumerate().filter(|(_, event)| event.vi_xml().is_none());
    assert_eq!(Vec::from_iter(bare.map(|(position, _)| position)), [100]);
}

#[tokio::test]
async fn a_long_vi_is_cut_between_characters_if_faulty_and_kept_whole_if_not() {
    let (world, auth_operator, app) = with_auth_operator("").await;
    let browser = Browser::new();
    let asked = auth_operator.ask(&browser, &app.url).await;
    // Of two names a byte apart, one has a character across the limit.
    let sent = [(ELSEWHERE, ""), (ELSEWHERE, "L"), (&*app.url, "")].map(|(audience, initial)| {
        let name = format!("{initial}{}", "é".repeat(9000));
        auth_operator.vi(Some(&asked), audience).in_assertion("Lefèvre", &name)
    });
    for vi in &sent {
        browser.submit(&vi.form()).await;
    }
    let statuses = [Status::Failure, Status::Failure, Status::Success];
    let [first, second, whole] = events(&world, Kind::ViVerified, statuses);
    let mut lengths = [first, second].map(|event| event.vi_xml().unwrap().len());
    lengths.sort_unstable();
    assert_eq!(lengths, [16_383, 16_384]);
    assert_eq!(whole.vi_xml(), Some(&*sent[2].xml()));
}
