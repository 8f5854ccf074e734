//! The NameID's format, the age of a request and the agreement's version.

use crate::{
    flows::harness::*,
    model::NameId,
    trace::{Kind, Status},
};

const EMAIL: &str = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress";
const KERBEROS: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:kerberos";

#[tokio::test]
async fn a_name_id_policy_that_the_convention_cannot_meet_is_refused() {
    let formats = [NameId::UNSPECIFIED, TRANSIENT, NameId::PERSISTENT, EMAIL, KERBEROS];
    for (terms, answered) in [
        ("", [true, true, false, false, false]),
        ("name_id = 'persistent'", [true, true, true, false, false]),
        ("dialect = 'saml2'", [true, true, true, true, false]),
        (
            "dialect = 'saml2'\nname_id = 'persistent'\nstrict_name_id = true",
            [true, false, true, false, false],
        ),
    ] {
        let (world, member) = with_member(terms).await;
        let browser = world.signed_in(ZOE).await;
        for (format, is_answered) in formats.into_iter().zip(answered) {
            let policy = format!("</saml:Issuer><samlp:NameIDPolicy Format=\"{format}\"/>");
            let request = edit(&member.request(""), "</saml:Issuer>", &policy);
            let refusal = member.accept(&browser.get(&member.send(SSO, &request)).await).err();
            let expected = (!is_answered).then_some("Requester/InvalidNameIDPolicy");
            assert_eq!(refusal.as_deref(), expected, "{terms}: {format}");
        }
    }
}

#[tokio::test]
async fn the_agreed_name_id_format_is_asked_for_and_checked() {
    let (world, caisse, app) = with_auth_operator("require_name_id = 'persistent'").await;
    let browser = Browser::new();
    let asked = caisse.ask(&browser, &app.url).await;
    assert_eq!(saml::attribute(saml::received(&asked).xml(), "Format"), NameId::PERSISTENT);
    let vi = || caisse.vi(Some(&asked), &app.url);
    for faulty in [vi(), vi().in_assertion(&format!("Format=\"{TRANSIENT}\""), "")] {
        assert!(world.cause(&browser.submit(&faulty.form()).await).contains("NameID's format"));
    }
    let page = browser.submit(&vi().set("Format=\"", NameId::PERSISTENT).form()).await;
    assert_eq!(page.place(), app.url);
}

#[tokio::test]
async fn a_convention_sets_how_old_a_request_may_be() {
    // The minute of clock skew comes on top.
    for (lifetime, oldest) in [("30s", 89 * SECOND), ("10m", 11 * MINUTE - SECOND)] {
        let (world, member) = with_member(&format!("request_lifetime = '{lifetime}'")).await;
        let browser = world.signed_in(ZOE).await;
        let vi = member.sign_on(&browser).await;
        let aged =
            |xml: String, age| set(&xml, "IssueInstant", &saml::instant(world.clock.now() - age));
        for (age, status) in [(oldest + SECOND, "Requester"), (oldest, "Success")] {
            let sign_on = member.send(SSO, &aged(member.request(""), age));
            let logout = member.send(SLO, &aged(member.logout_request(&vi), age));
            for url in [sign_on, logout] {
                let answer = signed(&browser.get(&url).await, &world.certificate);
                assert_eq!(saml::status_of(&answer), status, "{lifetime}");
            }
        }
    }
}

#[tokio::test]
async fn our_issuer_carries_the_version_of_each_agreement() {
    let mut setup = Setup::new().await;
    setup.settings("entity_id = 'urn:interops:111:idp:sso:1'");
    let amended = Member::join(&mut setup, "retraite", "version = '2.1'").await;
    let plain = Member::join(&mut setup, "famille", "").await;
    let world = setup.start().await;
    for (member, version) in [(&amended, "2.1"), (&plain, "1")] {
        let issuer = format!("urn:interops:111:idp:sso:{version}");
        let browser = world.signed_in(ZOE).await;
        let error = Browser::new().get(&member.login_url("IsPassive=\"true\"")).await;
        let vi = browser.get(&member.login_url("")).await;
        let logout = browser.get(&world.at("/logout")).await;
        for (page, count) in [(error, 1), (vi, 2), (logout, 1)] {
            let xml = signed(&page, &world.certificate);
            assert_eq!(xml.matches(&format!(">{issuer}</saml:Issuer>")).count(), count, "{xml}");
        }
        let traced = world.trace(&[Kind::ViIssued]);
        assert!(traced.iter().rev().take(2).all(|event| event.issuer.as_ref() == Some(&issuer)));
    }
}

#[tokio::test]
async fn a_vi_must_be_of_the_agreed_version_and_a_logout_need_not_name_it() {
    let (world, caisse, app) = with_auth_operator("version = '2'\nallow_unsolicited = true").await;
    let entity_id = &caisse.idp.entity_id;
    let agreed = format!("{entity_id}:2");
    let from = |issuer: &str, vi: SamlAnswer| {
        vi.in_response(entity_id, issuer).in_assertion(entity_id, issuer)
    };
    for logout_issuer in [&agreed, entity_id] {
        let browser = Browser::new();
        let asked = caisse.ask(&browser, &app.url).await;
        for other in [entity_id.clone(), format!("{entity_id}:1")] {
            let vi = from(&other, caisse.vi(Some(&asked), &app.url));
            assert!(world.cause(&browser.submit(&vi.form()).await).contains("the issuer is"));
        }
        let vi = from(&agreed, caisse.vi(None, &app.url));
        assert_eq!(browser.submit(&vi.form()).await.place(), app.url);

        let (to, index) = (world.at("/sp/slo"), saml::attribute(&vi.assertion, "SessionIndex"));
        let request = logout_request(logout_issuer, world.clock.now(), &to, "assure-1", &index);
        browser.get(&saml::redirect(&to, &request, None, Some(&caisse.idp.key))).await;
        assert_eq!(auth(&world, &browser, &app.url).await.status, 401);
    }
}

#[tokio::test]
async fn a_member_gets_a_signed_error_while_our_provider_cannot_be_reached() {
    let mut setup = Setup::new().await;
    let member = Member::join(&mut setup, "retraite", "").await;
    setup.ent.stub.set_behaviour(Behaviour::Fail);
    setup.oidc_ent.stub.set_behaviour(Behaviour::Fail);
    let world = setup.start().await;
    for person in [ZOE, LINA] {
        let browser = Browser::new();
        let wayf = browser.get(&member.login_url("")).await;
        let page = through_wayf(&world, &browser, &wayf, person).await;
        assert_eq!(member.accept(&page).unwrap_err(), "Responder");
        let event = world.trace(&[Kind::ViIssued]).pop().unwrap();
        assert_eq!(
            (event.status, event.service.as_ref()),
            (Status::Failure, Some(&member.service))
        );
        assert!(event.detail.unwrap().starts_with("partner_unavailable"));
    }
    assert_eq!(world.trace(&[Kind::ViIssued]).len(), 2);
}
