//! A logout message is answered with success only when every session that it names has ended.

use super::*;
use crate::store::faults;

async fn soap_status(world: &World, request: &str, key: &crate::pki::KeyPair) -> String {
    let path = saml::attribute(request, "Destination");
    let page = Browser::new().post_xml(&path, &saml::soap(&saml::sign(request, key))).await;
    assert!(page.status == 200 || page.body.contains("<s:Fault>"), "{}", world.logs());
    saml::status_of(&page.body)
}

#[tokio::test]
async fn a_name_id_and_a_session_index_that_disagree_get_requester_in_either_role() {
    let mut setup = Setup::new().await;
    let member = Member::join(&mut setup, "retraite", "").await;
    let auth_operator = AuthenticationOperator::join(&mut setup, "caisse", "").await;
    let app = App::add(&mut setup, "dossier", "").await;
    let world = setup.start().await;
    let (pupil, insured) = (world.signed_in(ZOE).await, Browser::new());
    let vi = member.sign_on(&pupil).await;
    let received = saml::attribute(&auth_operator.open(&insured, &app).await.assertion, "ID");
    let (as_idp, as_sp) = ("/idp/profile/SAML2/SOAP/SLO", "/sp/slo/soap");
    for (issuer, key, path, name, index) in [
        (&member.entity_id, &member.key, as_idp, &*vi.name_id.value, &*vi.id),
        (&auth_operator.idp.entity_id, &auth_operator.idp.key, as_sp, "assure-1", &received),
        (&world.ent.entity_id, &world.ent.key, as_sp, "name-elv-1", "index-elv-1"),
    ] {
        for (name, index, status) in [
            (name, "autre", "Requester"),
            ("autre", index, "Requester"),
            ("autre", "autre", "Success"),
        ] {
            let request = logout_request(issuer, world.clock.now(), &world.at(path), name, index);
            for request in [
                request.replace(TRANSIENT, "urn:autre"),
                set(&request, "ID", &format!("_{}", random::uuid())),
            ] {
                assert_eq!(
                    soap_status(&world, &request, key).await,
                    status,
                    "{issuer} {name} {index}"
                );
            }
        }
    }
    assert!(is_signed_in(&world, &pupil).await);
    assert_eq!(auth(&world, &insured, &app.url).await.status, 200);
}

#[tokio::test]
async fn under_a_lasting_name_id_the_index_of_an_ended_session_gets_success_and_ends_no_other() {
    let (world, member) = with_member("name_id = 'persistent'").await;
    let (school, home) = (world.signed_in(ZOE).await, world.signed_in(ZOE).await);
    let vi = member.sign_on(&school).await;
    member.sign_on(&home).await;
    for _live_then_already_ended in 0..2 {
        let page = school.get(&member.send(SLO, &member.logout_request(&vi))).await;
        assert_eq!(answer_status(&world, &page), "Success");
    }
    assert!(is_signed_in(&world, &home).await);
}

#[tokio::test]
async fn a_logout_message_that_meets_a_store_error_at_any_point_can_be_sent_again() {
    let world = World::start().await;
    world.server.upkeep.abort();
    for (kind, person) in [("soap", ZOE), ("redirect", ZOE), ("token", LINA)] {
        for call in 0.. {
            let browser = world.signed_in(person).await;
            let by_soap = ent_request(&world, "/sp/slo/soap");
            let by_redirect = ent_request(&world, "/sp/slo");
            let url =
                saml::redirect(&world.at("/sp/slo"), &by_redirect, None, Some(&world.ent.key));
            let token = logout_token(&world, |_| ());
            let send = async || match kind {
                "soap" => soap_status(&world, &by_soap, &world.ent.key).await == "Success",
                "token" => post_logout_token(&world, &token).await.status == 200,
                _ => Some(browser.get(&url).await).is_some_and(|page| {
                    page.status == 200 && answer_status(&world, &page) == "Success"
                }),
            };
            faults::inject(call..usize::MAX);
            let accepted = send().await;
            let struck = faults::clear();
            if !accepted && is_signed_in(&world, &browser).await {
                assert!(send().await, "{kind} {call}");
            }
            assert!(!is_signed_in(&world, &browser).await, "{kind} {call}");
            if !struck {
                assert!(accepted && call > 1);
                break;
            }
        }
    }
}

#[tokio::test]
async fn a_framed_front_channel_logout_needs_only_the_sid() {
    let world = World::start().await;
    let (url, framed) =
        (world.at("/rp/logout/front?sid=sid-elv-1"), [("sec-fetch-dest", "iframe")]);
    let lina = world.signed_in(LINA).await;
    assert_eq!(Browser::new().fetch(&url, &framed).await.status, 200);
    assert!(!is_signed_in(&world, &lina).await);

    // Two providers now have a session under the same `sid`.
    let (lina, noe) = (world.signed_in(LINA).await, world.signed_in(NOE).await);
    assert_eq!(Browser::new().fetch(&url, &framed).await.status, 400);
    assert_eq!(noe.copy().fetch(&url, &framed).await.status, 200);
    assert!(is_signed_in(&world, &lina).await && !is_signed_in(&world, &noe).await);
}

#[tokio::test]
async fn a_logout_token_is_not_called_invalid_while_its_providers_metadata_is_missing() {
    let setup = Setup::new().await;
    setup.oidc_ent.stub.set_behaviour(Behaviour::Fail);
    let world = setup.start().await;
    let answer = post_logout_token(&world, &logout_token(&world, |_| ())).await;
    assert!(answer.status >= 500, "{}", answer.status);
    assert_eq!(answer.json()["error"], "temporarily_unavailable");
}

#[tokio::test]
async fn a_sid_that_names_two_browsers_sessions_reaches_the_members_of_both() {
    let (world, member) = with_member("").await;
    let (browser, other) = (world.signed_in(LINA).await, world.signed_in(LINA).await);
    member.sign_on(&other).await;
    let asked = browser.get(&world.at("/rp/logout/front?sid=sid-elv-1")).await;
    let page = follow_front_channel(&browser, asked, &[&member]).await;
    assert_eq!(logout_results(&page), ["retraite", ""]);
    assert!(!is_signed_in(&world, &other).await);
}
