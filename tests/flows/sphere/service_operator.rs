//! Tests the appliance as the operator that asks for a VI and verifies it (Interops §2.3, §3.6).

use crate::{flows::harness::*, pki::testing::key_pair};

fn login_url(world: &World, target: &str) -> String {
    with_params(&world.at("/sp/login"), &[("target", target)])
}

#[tokio::test]
async fn discovery_is_asked_passively_then_actively_and_then_remembers() {
    let (world, auth_operator, app) = with_auth_operator("").await;
    let modes = |page: &Page| {
        let pairs = page.trail.iter().flat_map(url::Url::query_pairs);
        Vec::from_iter(pairs.filter(|(name, _)| name == "isPassive").map(|(_, it)| it.into_owned()))
    };
    let browser = Browser::new();
    let page = browser.get(&login_url(&world, &app.url)).await;
    assert_eq!(modes(&page), ["true", "false"]);
    browser.submit(&page.form().with("operator", &auth_operator.idp.entity_id)).await;
    let page = browser.get(&login_url(&world, &app.url)).await;
    assert_eq!(modes(&page), ["true"]);
    assert_eq!(page.place(), auth_operator.idp.stub.url("/sso"));
}

#[tokio::test]
async fn another_members_discovery_service_is_believed_within_the_conventions() {
    let (mut setup, service) = (Setup::new().await, Stub::start("commun").await);
    let auth_operator = AuthenticationOperator::join(&mut setup, "caisse", "").await;
    let app = App::add(&mut setup, "dossier", "").await;
    setup.settings(&format!("discovery.read_url = '{}'", service.url("/lire")));
    let (world, browser) = (setup.start().await, Browser::new());
    let answer = async |asked: &Page, id: &str, status: &str| {
        assert_eq!(asked.need("entityID"), world.at("/sp/metadata"));
        browser
            .get(&with_params(&asked.need("return"), &[("entityID", id), ("status", status)]))
            .await
    };
    let passive = browser.get(&login_url(&world, &app.url)).await;
    assert_eq!(passive.place(), service.url("/lire"));
    let own_page = world.at("/sp/choose");
    assert_eq!(answer(&passive, "", "UNKNOWN_ENTITYID").await.form().action, own_page);
    let active = answer(&passive, "urn:inconnu", "OK").await;
    assert_eq!(active.need("isPassive"), "false");
    assert_eq!(answer(&active, &world.ent.entity_id, "OK").await.form().action, own_page);
    let page = answer(&active, &auth_operator.idp.entity_id, "OK").await;
    assert_eq!(page.place(), auth_operator.idp.stub.url("/sso"));
}

#[tokio::test]
async fn our_request_is_signed_names_the_service_and_hides_the_page_in_a_short_relay_state() {
    let (world, auth_operator, app) = with_auth_operator("").await;
    let (browser, target) = (Browser::new(), format!("{}page?q={}", app.url, "x".repeat(300)));
    let asked = auth_operator.ask(&browser, &target).await;
    let request = signed(&asked, &world.certificate);
    assert!(asked.posted.is_none() && !request.contains("Signature"));
    assert_eq!(saml::attribute(&request, "Destination"), asked.place());
    assert_eq!(between(&request, "<saml:Audience>", "<"), Some(&*app.url));
    assert!(request.contains(TRANSIENT) && asked.need("RelayState").len() <= 80);

    let vi = auth_operator.vi(Some(&asked), &app.url);
    let other_login = auth_operator.ask(&browser, &app.url).await.need("RelayState");
    for (state, code) in
        [(ELSEWHERE, "login_expired"), ("", "login_expired"), (&*other_login, "invalid_message")]
    {
        assert_eq!(browser.submit(&vi.form().with("RelayState", state)).await.error(), code);
    }
    assert_eq!(browser.submit(&vi.form()).await.url.as_str(), target);
    assert_eq!(browser.get(&login_url(&world, ELSEWHERE)).await.error(), "unregistered_address");
}

#[tokio::test]
async fn a_vi_shaped_as_the_specifications_example_is_accepted_clear_or_encrypted() {
    let (world, auth_operator, app) = with_auth_operator("").await;
    for encrypt_for in [None, Some(world.certificate.clone())] {
        let browser = Browser::new();
        let vi = auth_operator.vi(Some(&auth_operator.ask(&browser, &app.url).await), &app.url);
        let assertion = vi.assertion.replace("saml:", "saml2:").replace(":saml=", ":saml2=");
        let assertion = assertion.replace(":00Z\"", ":00\"");
        let response = set(&vi.response, "ID", &crate::pki::random::uuid());
        browser.submit(&SamlAnswer { response, assertion, encrypt_for, ..vi }.form()).await;
        let answer = auth(&world, &browser, &app.url).await;
        assert_eq!(answer.header("x-gar-auth-userid"), Some("assure-1"), "{}", world.logs());
    }
}

#[tokio::test]
async fn each_check_on_a_vi_refuses_alone() {
    let (world, auth_operator, app) = with_auth_operator("").await;
    let (browser, now) = (Browser::new(), world.clock.now());
    let asked = auth_operator.ask(&browser, &app.url).await;
    let vi = || auth_operator.vi(Some(&asked), &app.url);
    let (past, future) = (&*saml::instant(now - 6 * MINUTE), &*saml::instant(now + 2 * MINUTE));
    let with_response = |response| SamlAnswer { response, ..vi() };
    let mut faults = vec![
        (SamlAnswer { response_key: None, ..vi() }, "signature is required"),
        (
            SamlAnswer { response_key: None, assertion_key: vi().response_key, ..vi() },
            "signature is required",
        ),
        (
            SamlAnswer { response_key: Some(world.ent.key.clone()), ..vi() },
            "does not match the content",
        ),
        (SamlAnswer { assertion_key: Some(key_pair(0)), ..vi() }, "does not match the content"),
        (vi().in_response(&auth_operator.idp.entity_id, "urn:autre"), "the issuer is"),
        (with_response(set(&vi().response, "InResponseTo", "_autre")), "InResponseTo"),
        (vi().set("<saml:Issuer>", "urn:autre"), "the issuer is"),
        (vi().set("IssueInstant=\"", past), "too old"),
        (vi().set("InResponseTo=\"", "_autre"), "InResponseTo"),
        (vi().set("Recipient=\"", ELSEWHERE), "another recipient"),
        (vi().set("<saml:Audience>", &world.at("/sp/metadata")), "another audience"),
        (vi().set("Data NotOnOrAfter=\"", past), "confirmation's NotOnOrAfter"),
        (vi().set("Conditions NotOnOrAfter=\"", past), ": NotOnOrAfter passed"),
        (vi().set("NotBefore=\"", future), "NotBefore"),
        (vi().in_assertion("cm:bearer", "cm:sender-vouches"), "bearer"),
    ];
    let headers = header_faults(now, || vi().response).into_iter();
    faults.extend(headers.map(|(response, cause)| (with_response(response), cause)));
    for (faulty, cause) in faults {
        assert_eq!(browser.submit(&faulty.form()).await.error(), "invalid_message", "{cause}");
        assert_refused_for(&world, cause);
        assert_eq!(auth(&world, &browser, &app.url).await.status, 401);
    }
    assert_eq!(browser.submit(&vi().form()).await.place(), app.url);
}

#[tokio::test]
async fn wrapped_altered_and_re_signed_vis_are_refused_in_both_dialects() {
    for dialect in ["interops-s", "saml2"] {
        let (world, auth_operator, app) =
            with_auth_operator(&format!("dialect = '{dialect}'")).await;
        let audience = if dialect == "saml2" { world.at("/sp/metadata") } else { app.url.clone() };
        let browser = Browser::new();
        let vi = auth_operator.vi(Some(&auth_operator.ask(&browser, &app.url).await), &audience);
        let (genuine, forged) = (
            saml::sign(&vi.assertion, &auth_operator.idp.key),
            vi.assertion.replace("assure-1", "assure-2"),
        );
        let holding = |content: &str| vi.response.replace("{assertion}", content);
        let inside = |xml: &str| format!("<samlp:Extensions>{xml}</samlp:Extensions>{forged}");
        let advised = format!("</saml:Conditions><saml:Advice>{genuine}</saml:Advice>");
        let post = async |xml: &str| {
            browser.submit(&saml::post(&vi.acs, xml, vi.relay_state.as_deref())).await
        };
        for xml in [
            vi.xml().replace("assure-1", "assure-2"),
            holding(&genuine.replace("assure-1", "assure-2")),
            holding(&format!("{forged}{genuine}")),
            holding(&format!("{genuine}{forged}")),
            holding(&inside(&genuine)),
            holding(&inside(&vi.xml())),
            holding(&edit(&forged, "</saml:Conditions>", &advised)),
            holding(&saml::sign(&forged, &world.ent.key)),
            saml::sign(&holding(&genuine), &world.ent.key),
        ] {
            assert_eq!(post(&xml).await.error(), "invalid_message", "{xml}");
        }
        let accepted = if dialect == "saml2" { holding(&genuine) } else { vi.xml() };
        assert_eq!(post(&accepted).await.place(), app.url, "{}", world.logs());
    }
}

#[tokio::test]
async fn a_vi_is_accepted_once_and_in_the_browser_that_asked() {
    let (world, auth_operator, app) = with_auth_operator("").await;
    let (browser, other) = (Browser::new(), Browser::new());
    let vi = auth_operator.open(&browser, &app).await;
    assert_eq!(other.submit(&vi.form()).await.error(), "login_expired");

    let again = auth_operator.vi(Some(&auth_operator.ask(&other, &app.url).await), &app.url);
    let replayed = again.clone().set(" ID=\"", &saml::attribute(&vi.assertion, "ID"));
    assert!(world.cause(&other.submit(&replayed.form()).await).contains("replayed"));
    assert_eq!(Browser::new().submit(&again.form()).await.error(), "other_browser");
    assert_eq!(auth(&world, &other, &app.url).await.status, 401);
}

#[tokio::test]
async fn an_unsolicited_vi_needs_the_conventions_leave() {
    let (world, auth_operator, app) = with_auth_operator("").await;
    let page = Browser::new().submit(&auth_operator.vi(None, &app.url).form()).await;
    assert!(world.cause(&page).contains("no unsolicited"));

    let (world, auth_operator, app) = with_auth_operator("allow_unsolicited = true").await;
    let inner = format!("{}page", app.url);
    for (relay_state, landing) in [(&*inner, &*inner), (ELSEWHERE, &app.url), ("", &app.url)] {
        let (browser, form) = (Browser::new(), auth_operator.vi(None, &app.url).form());
        let page = browser.submit(&form.clone().with("RelayState", relay_state)).await;
        assert_eq!(page.place(), landing);
        assert_eq!(auth(&world, &browser, &app.url).await.status, 200);
        assert!(world.cause(&Browser::new().submit(&form).await).contains("replayed"));
    }
    let page = Browser::new().submit(&auth_operator.vi(None, ELSEWHERE).form()).await;
    assert!(world.cause(&page).contains("another audience"));
}

#[tokio::test]
async fn an_operators_error_response_ends_on_the_error_page() {
    let (_world, auth_operator, app) = with_auth_operator("").await;
    let browser = Browser::new();
    let vi = auth_operator.vi(Some(&auth_operator.ask(&browser, &app.url).await), &app.url);
    let refusal =
        vi.in_response("status:Success", "status:Responder").in_response("{assertion}", "");
    assert_eq!(browser.submit(&refusal.form()).await.error(), "authentication_failed");
}

#[tokio::test]
async fn a_session_ends_no_later_than_the_operators_own() {
    let (world, auth_operator, app) = with_auth_operator("").await;
    let browser = Browser::new();
    let vi = auth_operator.vi(Some(&auth_operator.ask(&browser, &app.url).await), &app.url);
    let end = "SessionNotOnOrAfter=\"2026-09-01T08:10:00Z\" SessionIndex";
    browser.submit(&vi.in_assertion("SessionIndex", end).form()).await;
    world.wait(10 * MINUTE - SECOND);
    assert_eq!(auth(&world, &browser, &app.url).await.status, 200);
    world.wait(SECOND);
    assert_eq!(auth(&world, &browser, &app.url).await.status, 401);
}
