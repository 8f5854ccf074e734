//! Who may request a logout, and how each request is checked.

use super::*;
use crate::pki::testing::key_pair;

#[tokio::test]
async fn a_web_resource_that_asks_for_a_logout_gets_501() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    let SignOn { user, session, .. } = world.saml.sign_on(&browser, "histoire").await;
    let tokens = world.oidc.tokens(&browser, "anglais").await;
    let (key, url) = (&world.saml.key, |binding| world.at(&SLO.replace("Redirect", binding)));
    let request = |binding| {
        logout_request(&world.saml.entity_id, world.clock.now(), &url(binding), &user, &session)
    };
    let end_session = |query: &[(&str, &str)]| with_params(&world.at("/oidc/oidcLogout"), query);
    for page in [
        browser.get(&saml::redirect(&url("Redirect"), &request("Redirect"), None, Some(key))).await,
        browser.submit(&saml::post(&url("POST"), &saml::sign(&request("POST"), key), None)).await,
        browser.post_xml(&url("SOAP"), &saml::soap(&saml::sign(&request("SOAP"), key))).await,
        browser.get(&end_session(&[("client_id", "web")])).await,
        browser.get(&end_session(&[("id_token_hint", &tokens.id_token)])).await,
        browser.get(&end_session(&[])).await,
    ] {
        assert_eq!(page.status, 501, "{}", page.url);
    }
    assert!(is_signed_in(&world, &browser).await);
}

#[tokio::test]
async fn a_logout_request_shaped_as_the_specifications_example_gets_success_even_when_late() {
    let (world, member) = with_member("").await;
    let browser = world.signed_in(ZOE).await;
    let vi = member.sign_on(&browser).await;
    let (ours, theirs) = (world.at("/idp/metadata"), &member.entity_id);
    let qualifiers = format!("NameQualifier=\"{ours}\" SPNameQualifier=\"{theirs}\"");
    for _live_then_already_ended in 0..2 {
        let id = format!("uuid:{}", random::uuid());
        let request = format!(
            r#"<samlp:LogoutRequest {} ID=" {id} " Version="2.0" Destination=" {} "
                 IssueInstant=" 2026-09-01T08:00:00 ">
               <saml:Issuer {qualifiers}> {theirs} </saml:Issuer>
               <saml:NameID Format=" {TRANSIENT} "> {} </saml:NameID>
               <samlp:SessionIndex> {} </samlp:SessionIndex>
             </samlp:LogoutRequest>"#,
            saml::NAMESPACES,
            world.at(SLO),
            vi.name_id.value,
            vi.id,
        );
        // No cookie is needed to find the session.
        let page = Browser::new().get(&member.send(SLO, &request)).await;
        let response = signed(&page, &world.certificate);
        assert_eq!(saml::status_of(&response), "Success");
        assert_eq!(saml::attribute(&response, "InResponseTo"), id);
        assert_eq!(saml::attribute(&response, "Destination"), member.stub.url("/slo"));
        assert!(response.contains(&qualifiers) && page.need("RelayState") == "état 1");
        assert!(!is_signed_in(&world, &browser).await);
    }
}

#[tokio::test]
async fn each_check_on_a_logout_request_refuses_alone() {
    let (world, member) = with_member("").await;
    let browser = world.signed_in(ZOE).await;
    let vi = member.sign_on(&browser).await;
    let request = || member.logout_request(&vi);
    let earlier = edit(&edit(&request(), &vi.name_id.value, "un-autre"), &vi.id, "_ancien");
    assert_eq!(answer_status(&world, &browser.get(&member.send(SLO, &earlier)).await), "Success");

    let mut faults = header_faults(world.clock.now(), request);
    faults.extend([
        (set(&request(), "ID", &saml::attribute(&earlier, "ID")), "replayed"),
        (edit(&request(), &vi.id, "_autre"), "SessionIndex"),
        (
            edit(&request(), " Version", " NotOnOrAfter=\"2026-09-01T07:58:00Z\" Version"),
            "NotOnOrAfter",
        ),
        (request().replace("saml:NameID", "saml:BaseID"), "NameID"),
    ]);
    for (faulty, cause) in faults {
        let page = browser.get(&member.send(SLO, &faulty)).await;
        assert_eq!(answer_status(&world, &page), "Requester", "{cause}");
        assert_refused_for(&world, cause);
    }
    for (url, cause) in [
        (saml::redirect(&world.at(SLO), &request(), None, None), "signature is required"),
        (saml::redirect(&world.at(SLO), &request(), None, Some(&world.ent.key)), "does not match"),
        (member.send(SLO, &edit(&request(), &member.entity_id, "urn:inconnu")), "no policy"),
        (
            member.send("/sp/slo", &set(&request(), "Destination", &world.at("/sp/slo"))),
            "no policy",
        ),
    ] {
        assert!(world.cause(&browser.get(&url).await).contains(cause), "{cause}");
    }
    assert!(is_signed_in(&world, &browser).await);
}

#[tokio::test]
async fn a_request_ends_only_sessions_that_its_sender_takes_part_in() {
    let mut setup = Setup::new().await;
    let one = Member::join(&mut setup, "retraite", "federation_key = 'PRO'").await;
    let other = Member::join(&mut setup, "famille", "federation_key = 'PRO'").await;
    let auth_operator = AuthenticationOperator::join(&mut setup, "caisse", "").await;
    let world = setup.start().await;
    let (school, home) = (world.signed_in(ZOE).await, world.signed_in(ZOE).await);
    let vi = one.sign_on(&school).await;
    one.sign_on(&home).await;

    school.get(&other.send(SLO, &other.logout_request(&vi))).await;
    let request =
        edit(&ent_request(&world, "/sp/slo"), &world.ent.entity_id, &auth_operator.idp.entity_id);
    school
        .get(&saml::redirect(&world.at("/sp/slo"), &request, None, Some(&auth_operator.idp.key)))
        .await;
    let request = edit(&ent_request(&world, "/sp/slo"), "index-elv-1", "index-ancien");
    school.get(&saml::redirect(&world.at("/sp/slo"), &request, None, Some(&world.ent.key))).await;
    school.get(&world.at("/rp/logout/front")).await;
    assert!(is_signed_in(&world, &school).await);

    home.get(&one.send(SLO, &one.logout_request(&vi))).await;
    assert!(!is_signed_in(&world, &school).await && is_signed_in(&world, &home).await);
}

#[tokio::test]
async fn an_ent_and_a_member_may_ask_by_soap_and_get_a_signed_answer() {
    let (world, member) = with_member("dialect = 'saml2'").await;
    let (zoe, mael) = (world.signed_in(ZOE).await, world.signed_in(MAEL).await);
    let path = "/idp/profile/SAML2/SOAP/SLO";
    let from_member = member.logout_request(&member.sign_on(&mael).await);
    for (browser, path, request, key) in [
        (zoe, "/sp/slo/soap", ent_request(&world, "/sp/slo/soap"), &world.ent.key),
        (mael, path, set(&from_member, "Destination", &world.at(path)), &member.key),
    ] {
        let post =
            async |xml: &str| Browser::new().post_xml(&world.at(path), &saml::soap(xml)).await;
        assert!(post(&request).await.body.contains("<s:Fault>"));
        assert!(is_signed_in(&world, &browser).await);
        for status in ["Success", "Requester"] {
            let reply = post(&saml::sign(&request, key)).await.body;
            assert_eq!(saml::status_of(&reply), status);
            assert!(
                reply.contains("SignatureValue")
                    && reply.contains(&saml::attribute(&request, "ID"))
            );
        }
        assert!(!is_signed_in(&world, &browser).await);
    }
}

#[tokio::test]
async fn each_check_on_a_logout_token_refuses_alone() {
    let world = World::start().await;
    let (browser, now) = (world.signed_in(LINA).await, world.clock.now().timestamp());
    let earlier = logout_token(&world, |claims| claims["sid"] = "un-autre".into());
    assert_eq!(post_logout_token(&world, &earlier).await.status, 200);
    let with = |claim: &str, value: Value| logout_token(&world, |claims| claims[claim] = value);
    let claims = claims_of(&logout_token(&world, |_| ()));
    let foreign = oidc::sign(&key_pair(0), "logout+jwt", &claims).unwrap();
    for (token, cause) in [
        (with("iss", ELSEWHERE.into()), "issuer"),
        (with("aud", "autre".into()), "`aud`"),
        (with("iat", (now - 361).into()), "`iat`"),
        (with("iat", (now + 61).into()), "`iat`"),
        (with("exp", (now - 60).into()), "`exp`"),
        (with("events", json!({ "autre": {} })), "`events`"),
        (with("nonce", "1".into()), "`nonce`"),
        (with("sid", Value::Null), "`sid`"),
        (with("jti", Value::Null), "`jti`"),
        (with("jti", claims_of(&earlier)["jti"].clone()), "replayed"),
        (foreign, "key"),
    ] {
        let page = post_logout_token(&world, &token).await;
        assert_eq!(
            (page.status, &page.json()["error"]),
            (400, &json!("invalid_request")),
            "{cause}"
        );
        assert_refused_for(&world, cause);
    }
    let from_guichet = with("iss", world.pupils_guichet.stub.origin.clone().into());
    assert_eq!(post_logout_token(&world, &from_guichet).await.status, 200);
    assert!(is_signed_in(&world, &browser).await);

    let by_subject = logout_token(&world, |claims| {
        claims["sub"] = "sub-elv-1".into();
        claims["sid"] = Value::Null;
    });
    post_logout_token(&world, &by_subject).await;
    assert!(!is_signed_in(&world, &browser).await);
}

#[tokio::test]
async fn a_front_channel_logout_that_contradicts_the_cookie_ends_nothing() {
    let world = World::start().await;
    let (browser, other) = (world.signed_in(LINA).await, &*world.pupils_guichet.stub.origin);
    for query in
        [&[("sid", "autre")][..], &[("iss", other)], &[("iss", other), ("sid", "sid-elv-1")]]
    {
        assert_eq!(
            browser.get(&with_params(&world.at("/rp/logout/front"), query)).await.status,
            200
        );
        assert!(is_signed_in(&world, &browser).await);
    }
}

#[tokio::test]
async fn a_logout_that_names_a_sid_ends_a_session_whose_id_token_held_none() {
    let world = World::start().await;
    let without_sid = async || {
        let browser = Browser::new();
        let asked = browser.get(&world.link("maths", LINA.uai)).await;
        browser.get(&world.oidc_ent.answer(&asked, LINA).with("sid", Value::Null).url()).await;
        assert!(is_signed_in(&world, &browser).await);
        browser
    };
    let under_another_sid = world.signed_in(LINA).await;

    let browser = without_sid().await;
    let query = [("iss", &*world.oidc_ent.stub.origin), ("sid", "jamais-vu")];
    browser.copy().get(&with_params(&world.at("/rp/logout/front"), &query)).await;
    assert!(!is_signed_in(&world, &browser).await);

    let browser = without_sid().await;
    let token = logout_token(&world, |claims| {
        claims["sub"] = "sub-elv-1".into();
        claims["sid"] = "jamais-vu".into();
    });
    assert_eq!(post_logout_token(&world, &token).await.status, 200);
    assert!(!is_signed_in(&world, &browser).await);
    assert!(is_signed_in(&world, &under_another_sid).await);
}

#[tokio::test]
async fn a_provider_of_two_projects_has_each_logout_token_judged_for_the_one_it_addresses() {
    let mut setup = Setup::new().await;
    let well_known = setup.oidc_ent.stub.url("/.well-known/openid-configuration");
    setup.amend("eleves", &format!("well_known = '{well_known}'\nclient_id = 'autre'"));
    let world = setup.start().await;
    for client_id in [OidcProvider::CLIENT_ID, "autre"] {
        let token = logout_token(&world, |claims| claims["aud"] = client_id.into());
        assert_eq!(post_logout_token(&world, &token).await.status, 200);
        assert_eq!(post_logout_token(&world, &token).await.status, 400);
        assert_refused_for(&world, "replayed");
    }
}
