//! SAML toward publishers (GAR §4.4.3.1, §4.4.6.1).

use super::harness::*;
use crate::{
    pki::testing::key_pair,
    protocol::saml::metadata::{EncryptionKey, Sp},
};

async fn with_metadata(change: impl FnOnce(&mut Sp)) -> Setup {
    let mut setup = Setup::new().await;
    change(&mut setup.saml.role);
    setup.saml.publish();
    setup
}

fn offer_encryption(role: &mut Sp, methods: &[&str]) {
    let methods = methods.iter().map(|&method| method.into()).collect();
    role.keys.encryption.push(EncryptionKey { certificate: role.keys.signing[0].clone(), methods });
}

async fn send(world: &World, browser: &Browser, request: &str, relay_state: Option<&str>) -> Page {
    browser.get(&saml::redirect(&world.saml.sso("Redirect"), request, relay_state, None)).await
}

#[tokio::test]
async fn auth017_a_global_sp_names_its_resource_in_relay_state_and_gets_it_back_untouched() {
    let world =
        World::with(|it| it.resource("latin", "saml").amend("latin", "attributes = ['PRE']")).await;
    let (browser, request) = (world.signed_in(ZOE).await, || world.saml.request("Redirect", ""));
    let relay_state = world.saml.stub.url("/latin?grain=https%3a%2f%2fa.example/é&\"<b>");
    let page = send(&world, &browser, &request(), Some(&relay_state)).await;
    assert_eq!(world.saml.accept(&page).unwrap().attributes["PRE"], ["Zoé"]);
    assert_eq!(page.need("RelayState"), relay_state);

    let another_platforms = world.cas.service("maths");
    for unclear in [None, Some("opaque"), Some(&*another_platforms)] {
        let page = send(&world, &browser, &request(), unclear).await;
        assert_eq!(world.saml.accept(&page).unwrap_err(), "Requester");
    }
}

#[tokio::test]
async fn auth017_a_single_resource_sp_is_known_by_its_issuer() {
    // The resource `sp` has the platform's entity id for its URL.
    let world =
        World::with(|it| it.resource("sp", "saml").amend("sp", "attributes = ['PRE']")).await;
    let page =
        send(&world, &world.signed_in(ZOE).await, &world.saml.request("Redirect", ""), None).await;
    assert_eq!(world.saml.accept(&page).unwrap().attributes["PRE"], ["Zoé"]);
    assert_eq!(page.param("RelayState"), None);
}

#[tokio::test]
async fn a_platform_with_one_resource_may_send_an_opaque_relay_state() {
    let world = World::start().await;
    let request = world.saml.request("Redirect", "");
    let page = send(&world, &world.signed_in(ZOE).await, &request, Some("ss:mem:1f")).await;
    world.saml.accept(&page).unwrap();
    assert_eq!(page.need("RelayState"), "ss:mem:1f");
}

#[tokio::test]
async fn a_posted_request_finds_the_session_and_gets_a_backdated_five_minute_assertion() {
    let world = World::start().await;
    let request = world.saml.request("POST", "");
    let page = world
        .signed_in(ZOE)
        .await
        .submit(&saml::post(&world.saml.sso("POST"), &request, None))
        .await;
    let assertion = world.saml.accept(&page).unwrap();
    let field = |name| saml::attribute(&assertion.xml, name);
    assert_eq!(field("InResponseTo"), saml::attribute(&request, "ID"));
    assert_eq!(
        [field("NotBefore"), field("NotOnOrAfter")],
        ["2026-09-01T07:59:00Z", "2026-09-01T08:05:00Z"]
    );
    assert_eq!([field("Name"), field("FriendlyName")], ["IDO", "IDO"]);
    assert_eq!(assertion.session_index, Some(assertion.id));
}

#[tokio::test]
async fn assertions_are_encrypted_by_gcm_or_by_cbc_when_nothing_else_is_offered() {
    let cbc = "http://www.w3.org/2001/04/xmlenc#aes128-cbc";
    let gcm = "http://www.w3.org/2009/xmlenc11#aes256-gcm";
    for (offered, used) in [(&[][..], gcm), (&[cbc, gcm], gcm), (&[cbc], cbc)] {
        let world = with_metadata(|role| offer_encryption(role, offered)).await.start().await;
        let page = world.signed_in(ZOE).await.get(&world.saml.login_url("histoire", "")).await;
        let assertion = world.saml.accept(&page).unwrap();
        assert!(assertion.xml.contains(used) && !assertion.xml.contains(ZOE.uai));
        assert_eq!(assertion.attributes["UAI"], [ZOE.uai]);
    }
}

#[tokio::test]
async fn a_key_without_use_gets_encryption_unless_the_policy_says_no() {
    for encrypt in [true, false] {
        let mut setup = with_metadata(|role| role.want_assertions_signed = true).await;
        let metadata = Browser::new().get(&setup.saml.stub.url("/metadata")).await.body;
        setup.saml.stub.serve("/metadata", edit(&metadata, " use=\"signing\"", ""));
        setup.amend("saml", &format!("encrypt = {encrypt}"));
        let world = setup.start().await;
        let page = world.signed_in(ZOE).await.get(&world.saml.login_url("histoire", "")).await;
        let assertion = world.saml.accept(&page).unwrap();
        assert_eq!(assertion.decrypted_xml.is_some(), encrypt);
        let all = assertion.xml + &assertion.decrypted_xml.unwrap_or_default();
        assert_eq!(all.matches("<ds:SignatureValue>").count(), 2);
    }
}

#[tokio::test]
async fn a_redirect_signature_covers_the_query_as_the_partner_escaped_it() {
    let world = with_metadata(|role| role.authn_requests_signed = true).await.start().await;
    let browser = world.signed_in(ZOE).await;
    let signed = |key| {
        let unsigned = saml::redirect("", &world.saml.request("Redirect", ""), None, None);
        let query = format!("{}&RelayState=a+b%2fc", unsigned.trim_start_matches('?'));
        format!("{}?{}", world.saml.sso("Redirect"), saml::sign_query(&query, key))
    };
    let page = browser.get(&signed(&world.saml.key)).await;
    world.saml.accept(&page).unwrap();
    assert_eq!(page.need("RelayState"), "a b/c");

    let altered = edit(&signed(&world.saml.key), "%2fc", "%2Fc");
    for refused in [altered, signed(&key_pair(0)), world.saml.login_url("histoire", "")] {
        assert_eq!(browser.get(&refused).await.error(), "invalid_message");
    }
}

#[tokio::test]
async fn an_unknown_issuer_or_acs_gets_the_error_page_and_no_response() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    let stranger = edit(&world.saml.request("Redirect", ""), "/sp<", "/other<");
    assert_eq!(send(&world, &browser, &stranger, None).await.error(), "unknown_partner");
    for acs in [
        "AssertionConsumerServiceURL='https://ailleurs.example/'",
        "AssertionConsumerServiceIndex='7'",
    ] {
        let page = browser.get(&world.saml.login_url("histoire", acs)).await;
        assert_eq!(page.error(), "unregistered_address");
    }
}

#[tokio::test]
async fn a_faulty_request_gets_a_signed_error_response() {
    let world = World::start().await;
    let (browser, request) = (world.signed_in(ZOE).await, || world.saml.request("Redirect", ""));
    let used = request();
    world.saml.accept(&send(&world, &browser, &used, None).await).unwrap();
    let artifact = "ProtocolBinding='urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Artifact'";
    for (faulty, status) in [
        (used, "Requester"),
        (edit(&request(), "T08:00", "T07:50"), "Requester"),
        (edit(&request(), "/SSO", "/other"), "Requester"),
        (edit(&request(), "Version=\"2.0\"", "Version=\"1.1\""), "VersionMismatch"),
        (world.saml.request("Redirect", artifact), "Requester/UnsupportedBinding"),
    ] {
        assert_eq!(
            world.saml.accept(&send(&world, &browser, &faulty, None).await).unwrap_err(),
            status
        );
    }
}

#[tokio::test]
async fn auth024_without_a_session_each_protocol_says_so_in_its_own_way() {
    let (world, browser) = (World::start().await, Browser::new());
    let page = browser.get(&world.saml.login_url("histoire", "")).await;
    assert_eq!(world.saml.accept(&page).unwrap_err(), "Responder/AuthnFailed");
    assert_eq!(page.need("RelayState"), world.saml.stub.url("/histoire"));
    assert_eq!(browser.get(&world.cas.login_url("maths")).await.error(), "no_session");
    let silent = world.oidc.login_url("anglais") + "&prompt=none";
    assert_eq!(browser.get(&silent).await.need("error"), "login_required");
}

#[tokio::test]
async fn is_passive_never_sends_the_user_anywhere() {
    let world = World::with(|it| it.amend("saml", "without_session = 'discover'")).await;
    let (browser, url) =
        (world.signed_in(ZOE).await, |flags| world.saml.login_url("histoire", flags));
    world.saml.accept(&browser.get(&url("IsPassive='true'")).await).unwrap();
    for (browser, flags) in
        [(Browser::new(), "IsPassive='true'"), (browser, "IsPassive='1' ForceAuthn='1'")]
    {
        assert_eq!(
            world.saml.accept(&browser.get(&url(flags)).await).unwrap_err(),
            "Responder/NoPassive"
        );
    }
}

#[tokio::test]
async fn force_authn_is_passed_on_to_the_provider() {
    let world = World::start().await;
    let browser = world.signed_in(NOE).await;
    world.wait(10 * MINUTE);
    let at_guichet = browser.get(&world.saml.login_url("histoire", "ForceAuthn='true'")).await;
    assert_eq!(at_guichet.need("prompt"), "login");
    let page = world.authenticate(&browser, at_guichet, NOE).await;
    assert_eq!(world.saml.accept(&page).unwrap().authn_instant, world.clock.now());
}

#[tokio::test]
async fn no_assertion_leaves_for_a_request_that_could_not_be_recorded() {
    let setup = Setup::new().await;
    // Before the start, after which the store soon makes its file of claims unasked.
    std::fs::create_dir_all(setup.dir.path().join("data/sessions/claims.new")).unwrap();
    let world = setup.start().await;
    // An OIDC ENT leaves no replay record, so the request's is the first.
    let browser = world.signed_in(LINA).await;
    let page = browser.get(&world.saml.login_url("histoire", "")).await;
    assert_eq!(page.error(), "unavailable");
    assert!(world.cause(&page).contains("cannot write sessions"), "{}", world.cause(&page));
    assert_eq!(world.trace(&[crate::trace::Kind::Release]), []);
}
