//! Tests the appliance as the operator that issues the VI (Interops §2.3, §3.4 to §3.6).

use crate::{
    flows::harness::*,
    pki::{Digest, testing::key_pair},
    protocol::{
        base64,
        params::escape,
        saml::{Trust, metadata},
    },
};

const RSA_SHA1: &str = "http://www.w3.org/2000/09/xmldsig#rsa-sha1";

fn transfer_url(world: &World, service: &str) -> String {
    with_params(&world.at("/idp/transfer"), &[("service", service)])
}

#[tokio::test]
async fn a_request_with_no_session_is_answered_with_a_vi_after_the_sign_in() {
    let (world, member) = with_member("").await;
    let (browser, request) = (Browser::new(), member.request(""));
    let wayf = browser.get(&member.send(SSO, &request)).await;
    let page = through_wayf(&world, &browser, &wayf, ZOE).await;
    let vi = member.accept(&page).unwrap();

    assert_eq!(page.need("RelayState"), "état 1");
    let answers = format!("InResponseTo=\"{}\"", saml::attribute(&request, "ID"));
    assert_eq!(vi.xml.matches(&answers).count(), 2);
    assert_eq!((&vi.audience, vi.session_index.as_ref()), (&member.service, Some(&vi.id)));
    assert_eq!(saml::attribute(&vi.xml, "Recipient"), member.entity_id);
    assert_eq!(saml::attribute(&vi.xml, "NotBefore"), "2026-09-01T07:59:00Z");
    assert_eq!(saml::attribute(&vi.xml, "NotOnOrAfter"), "2026-09-01T08:05:00Z");
    assert_eq!(vi.authn_class.unwrap(), "urn:oasis:names:tc:SAML:2.0:ac:classes:Password");
    assert!(vi.xml.contains(r#"Name="PAGM" NameFormat="urn:iops:attributs:pagm""#));
    assert!(vi.xml.contains(saml::RSA_SHA256));
}

#[tokio::test]
async fn a_request_shaped_as_the_specifications_example_is_answered_and_never_cached() {
    let (world, member) = with_member("").await;
    let id = "uuid:f81d4fae-7dec-11d0-a765-00a0c91e6bf6";
    let request = format!(
        r#"<samlp:AuthnRequest {} ID=" {id} " Version="2.0"
             IssueInstant=" 2026-09-01T08:00:00 " Destination=" {} ">
           <saml:Issuer> {} </saml:Issuer>
           <samlp:NameIDPolicy Format="{TRANSIENT}"/>
           <Conditions><AudienceRestriction><Audience> {} </Audience></AudienceRestriction></Conditions>
         </samlp:AuthnRequest>"#,
        saml::NAMESPACES,
        world.at(SSO),
        member.entity_id,
        member.service,
    );
    let browser = world.signed_in(ZOE).await;
    let page = browser.fetch(&member.send(SSO, &request), &[]).await;
    assert_eq!(page.header("cache-control"), Some("no-cache, no-store"));
    assert_eq!(page.header("pragma"), Some("no-cache"));
    let vi = member.accept(&browser.submit(&page.form()).await).unwrap();
    assert_eq!(saml::attribute(&vi.xml, "InResponseTo"), id);
}

#[tokio::test]
async fn each_service_gets_its_own_attributes_and_pagm() {
    let mut setup = Setup::new().await;
    let second = "[[operator.service]]\naudience = 'urn:simulateur'\nattributes = ['PRO']
                  url = 'https://retraite.example/simulateur'";
    let member = Member::join(&mut setup, "retraite", second).await;
    let world = setup.start().await;
    for (person, pagm) in [(ZOE, &["CONSULTATION"][..]), (HELENE, &["CONSULTATION", "GESTION"])] {
        let vi = member.sign_on(&world.signed_in(person).await).await;
        assert_eq!(Vec::from_iter(vi.attributes.keys()), ["NOM", "PAGM"]);
        assert_eq!(vi.attributes["PAGM"], pagm);
    }
    let request = edit(&member.request(""), &member.service, "urn:simulateur");
    let page = world.signed_in(ZOE).await.get(&member.send(SSO, &request)).await;
    let vi = signed(&page, &world.certificate);
    assert!(vi.contains(">urn:simulateur<") && vi.contains(">National_elv<"));
    assert!(!vi.contains("\"PAGM\"") && !vi.contains("\"NOM\""));
}

#[tokio::test]
async fn the_convention_chooses_a_transient_name_a_persistent_one_or_a_federation_key() {
    for (terms, format, lasts, is_shared) in [
        ("", "transient", false, false),
        ("name_id = 'persistent'", "persistent", true, false),
        ("federation_key = 'PRO'", "unspecified", true, true),
    ] {
        let mut setup = Setup::new().await;
        let one = Member::join(&mut setup, "retraite", terms).await;
        let other = Member::join(&mut setup, "famille", terms).await;
        let world = setup.start().await;
        let (today, tomorrow) = (world.signed_in(ZOE).await, world.signed_in(ZOE).await);
        let name = one.sign_on(&today).await.name_id;
        assert!(name.format.unwrap().ends_with(format) && !name.value.contains(ZOE.id));
        assert_eq!(one.sign_on(&tomorrow).await.name_id.value == name.value, lasts, "{terms}");
        assert_eq!(other.sign_on(&today).await.name_id.value == name.value, is_shared, "{terms}");
    }
}

#[tokio::test]
async fn a_person_with_no_federation_key_gets_no_vi() {
    let (world, member) = with_member("federation_key = 'P_MEL'").await;
    let page = world.signed_in(ZOE).await.get(&member.login_url("")).await;
    assert_eq!(member.accept(&page).unwrap_err(), "Responder/RequestDenied");
}

#[tokio::test]
async fn a_convention_may_shorten_and_encrypt_the_vi() {
    let (world, member) = with_member("encrypt = true\nassertion_lifetime = '90s'").await;
    let vi = member.sign_on(&world.signed_in(ZOE).await).await;
    assert!(!vi.xml.contains(&vi.attributes["NOM"][0]) && !vi.xml.contains(&vi.name_id.value));
    assert_eq!(saml::attribute(&vi.decrypted_xml.unwrap(), "NotOnOrAfter"), "2026-09-01T08:01:30Z");
}

#[tokio::test]
async fn rsa_sha1_works_in_each_direction_that_the_convention_allows() {
    for (terms, answer) in [
        ("", None),
        ("allow_sha1 = true", Some(saml::RSA_SHA256)),
        ("allow_sha1 = true\nsign_sha1 = true", Some(RSA_SHA1)),
    ] {
        let (world, member) = with_member(terms).await;
        let url = saml::redirect(&world.at(SSO), &member.request(""), None, None);
        let url = format!("{url}&SigAlg={}", escape(RSA_SHA1));
        let signature = member.key.sign(Digest::Sha1, url.split_once('?').unwrap().1.as_bytes());
        let url = format!("{url}&Signature={}", escape(&base64::encode(&signature.unwrap())));
        let page = world.signed_in(ZOE).await.get(&url).await;
        match answer {
            Some(algorithm) => assert!(member.accept(&page).unwrap().xml.contains(algorithm)),
            None => assert!(world.cause(&page).contains("SHA-1")),
        }
    }
}

#[tokio::test]
async fn stock_saml_software_names_no_service_and_gets_the_usual_audience() {
    let (world, member) = with_member("dialect = 'saml2'").await;
    let heading = format!("Destination=\"{}\"", world.at(SSO));
    let request =
        saml::message("samlp:AuthnRequest", &member.entity_id, world.clock.now(), &heading, "");
    let long = "r".repeat(500);
    let url = saml::redirect(&world.at(SSO), &request, Some(&long), Some(&member.key));
    let page = world.signed_in(ZOE).await.get(&url).await;
    let vi = member.accept(&page).unwrap();
    assert_eq!((vi.audience, page.need("RelayState")), (member.entity_id, long));
    assert_eq!(saml::attribute(&vi.xml, "Recipient"), member.stub.url("/acs"));
}

#[tokio::test]
async fn each_fault_of_a_signed_request_gets_a_signed_error_response() {
    let (world, member) = with_member("").await;
    let (browser, replayed) = (world.signed_in(ZOE).await, member.request(""));
    member.accept(&browser.get(&member.send(SSO, &replayed)).await).unwrap();
    let mut faults = header_faults(world.clock.now(), || member.request(""));
    faults.extend([
        (replayed, "replayed"),
        (edit(&member.request(""), &member.service, ELSEWHERE), "not in its convention"),
        (
            member.request("ProtocolBinding=\"urn:oasis:names:tc:SAML:2.0:bindings:SOAP\""),
            "POST only",
        ),
    ]);
    for (request, cause) in faults {
        let page = browser.get(&member.send(SSO, &request)).await;
        let status = match cause {
            "version is not 2.0" => "VersionMismatch",
            "POST only" => "Requester/UnsupportedBinding",
            _ => "Requester",
        };
        assert_eq!(member.accept(&page).unwrap_err(), status, "{cause}");
        assert_refused_for(&world, cause);
        let response = signed(&page, &world.certificate);
        assert_eq!(saml::attribute(&response, "InResponseTo"), saml::attribute(&request, "ID"));
        assert!(!response.contains("<saml:Assertion") && page.need("RelayState") == "état 1");
    }
}

#[tokio::test]
async fn a_members_relay_state_comes_back_up_to_80_characters() {
    let (world, member) = with_member("").await;
    let browser = world.signed_in(ZOE).await;
    for (length, refusal) in [(80, None), (81, Some("Requester"))] {
        let state = String::from_iter("é<\"&+%".chars().cycle().take(length));
        let url =
            saml::redirect(&world.at(SSO), &member.request(""), Some(&state), Some(&member.key));
        let page = browser.get(&url).await;
        assert_eq!(member.accept(&page).err().as_deref(), refusal);
        assert_eq!(page.param("RelayState"), refusal.is_none().then_some(state));
    }
}

#[tokio::test]
async fn a_request_of_doubtful_origin_gets_the_error_page_and_no_response() {
    let mut setup = Setup::new().await;
    let member = Member::join(&mut setup, "retraite", "").await;
    let auth_operator = AuthenticationOperator::join(&mut setup, "caisse", "").await;
    let world = setup.start().await;
    let (browser, request) = (world.signed_in(ZOE).await, member.request(""));
    let from = |issuer| member.send(SSO, &edit(&request, &member.entity_id, issuer));
    let foreign_acs = format!("AssertionConsumerServiceURL=\"{ELSEWHERE}\"");
    for (url, code) in [
        (saml::redirect(&world.at(SSO), &request, None, None), "invalid_message"),
        (
            saml::redirect(&world.at(SSO), &request, None, Some(&auth_operator.idp.key)),
            "invalid_message",
        ),
        (edit(&member.login_url(""), "tat%201", "tat%202"), "invalid_message"),
        (from("urn:inconnu"), "unknown_partner"),
        (from(&auth_operator.idp.entity_id), "unknown_partner"),
        (member.login_url(&foreign_acs), "unregistered_address"),
    ] {
        let page = browser.get(&url).await;
        assert_eq!((page.status, page.error()), (400, code), "{url}");
    }
    assert!(member.stub.seen("/acs").is_empty());
}

#[tokio::test]
async fn a_user_who_cannot_be_authenticated_is_reported_to_the_member() {
    let (world, member) = with_member("").await;
    let browser = Browser::new();
    let page = browser.get(&member.login_url("IsPassive=\"true\"")).await;
    assert_eq!(member.accept(&page).unwrap_err(), "Responder/NoPassive");
    let wayf = browser.get(&member.login_url("")).await;
    let page = through_wayf(&world, &browser, &wayf, Person { id: "inconnu", ..ZOE }).await;
    assert_eq!(member.accept(&page).unwrap_err(), "Responder/AuthnFailed");
}

#[tokio::test]
async fn the_portal_leads_to_a_vi_that_answers_no_request() {
    let (world, member) = with_member("").await;
    let browser = Browser::new();
    let wayf = browser.get(&world.at("/portal")).await;
    let portal = through_wayf(&world, &browser, &wayf, ZOE).await;
    let page = browser.get(&portal.link("retraite")).await;
    assert!(!member.accept(&page).unwrap().xml.contains("InResponseTo"));
    assert_eq!(page.need("RelayState"), member.service);
    assert_eq!(browser.get(&transfer_url(&world, ELSEWHERE)).await.error(), "unknown_service");
}

#[tokio::test]
async fn an_organisms_people_need_no_export_by_saml_or_oidc() {
    let mut setup = Setup::new().await;
    let member = Member::join(&mut setup, "retraite", "").await;
    let by_saml = SamlProvider::start("annuaire", key_pair(4), &setup.clock).await;
    let by_oidc = OidcProvider::start("comptes", &setup.clock).await;
    let claims = "kind = 'organism'\nclaims = { NOM = 'family_name', PRO = 'groups' }";
    setup.policies(&format!(
        "[[identity_provider]]
         id = 'annuaire'\nprotocol = 'saml'\nentity_id = '{}'\nmetadata = '{}/metadata'\n{claims}
         [[identity_provider]]
         id = 'comptes'\nprotocol = 'oidc'\nclient_id = '{}'\nclient_secret = '{}'\n{claims}
         well_known = '{}/.well-known/openid-configuration'",
        by_saml.entity_id,
        by_saml.stub.origin,
        OidcProvider::CLIENT_ID,
        OidcProvider::CLIENT_SECRET,
        by_oidc.stub.origin,
    ));
    let world = setup.start().await;
    let agent = Person { project: "Durand", id: "National_ens", uai: "" };
    for provider in ["annuaire", "comptes"] {
        let browser = Browser::new();
        let wayf = browser.get(&transfer_url(&world, &member.service)).await;
        let asked = browser.get(&wayf.link(provider)).await;
        let page = if provider == "annuaire" {
            let answer = by_saml.answer(&asked, agent).in_assertion("idEnt", "family_name");
            browser.submit(&answer.in_assertion("GARPersonIdentifiant", "groups").form()).await
        } else {
            let answer = by_oidc.answer(&asked, agent).with("family_name", "Durand");
            browser.get(&answer.with("groups", "National_ens").with("PAGM", "TOUT").url()).await
        };
        let vi = member.accept(&page).unwrap();
        assert_eq!(Vec::from_iter(vi.attributes.keys()), ["NOM", "PAGM"]);
        assert_eq!(vi.attributes["NOM"], ["Durand"]);
        assert_eq!(vi.attributes["PAGM"], ["CONSULTATION", "GESTION"]);
        assert_eq!(browser.get(&world.cas.login_url("maths")).await.error(), "no_session");
    }
}

#[tokio::test]
async fn the_aggregate_holds_the_sphere_alone_under_our_signature() {
    let mut setup = Setup::new().await;
    let member = Member::join(&mut setup, "retraite", "").await;
    let auth_operator = AuthenticationOperator::join(&mut setup, "caisse", "").await;
    Member::join(&mut setup, "absent", "").await.stub.set_behaviour(Behaviour::Fail);
    let world = setup.start().await;
    let aggregate = Browser::new().get(&world.at("/sphere/metadata")).await.body;
    assert_eq!(aggregate.matches(" entityID=").count(), 4);
    assert_eq!(saml::attribute(&aggregate, "validUntil"), "2026-09-15T08:00:00Z");
    let again = async || Browser::new().get(&world.at("/sphere/metadata")).await.body;
    assert_eq!(again().await, aggregate);
    world.clock.advance(std::time::Duration::from_secs(3600));
    assert_eq!(saml::attribute(&again().await, "validUntil"), "2026-09-15T09:00:00Z");

    let trust = Trust { certificates: std::slice::from_ref(&world.certificate), allow_sha1: false };
    let read = |xml: &str, entity_id: &str| {
        let (entity_id, signed_by, now) = (Some(entity_id), Some(trust), world.clock.now());
        metadata::parse(
            xml.as_bytes(),
            &metadata::Selection { entity_id, signed_by, schema: None, now },
        )
    };
    let [idp, sp] = ["/idp/metadata", "/sp/metadata"].map(|path| world.at(path));
    for entity_id in [&idp, &sp, &member.entity_id, &auth_operator.idp.entity_id] {
        assert!(read(&aggregate, entity_id).is_ok(), "{entity_id}");
    }
    assert!(read(&aggregate.replace("/acs", "/autre"), &member.entity_id).is_err());
}
