//! What an ENT's SAML answer must be. Each refusal changes one thing in an answer that passes.

use super::harness::*;
use crate::{pki::testing::key_pair, protocol::base64};

const PAST: &str = "2026-09-01T07:58:00Z";
const FUTURE: &str = "2026-09-01T08:02:00Z";

async fn asked(world: &World) -> (Browser, SamlAnswer) {
    let browser = Browser::new();
    let answer = world.ent.answer(&browser.get(&world.link("maths", ZOE.uai)).await, ZOE);
    (browser, answer)
}

async fn accepts(world: &World, change: impl FnOnce(SamlAnswer) -> SamlAnswer) {
    let (browser, answer) = asked(world).await;
    let page = browser.submit(&change(answer).form()).await;
    assert_eq!(page.place(), world.cas.service("maths"), "{}", world.logs());
}

/// Checks that the answer is refused with this code and cause, and that no session is opened.
async fn refuses(
    world: &World,
    code: &str,
    cause: &str,
    change: impl FnOnce(SamlAnswer) -> SamlAnswer,
) {
    let (browser, answer) = asked(world).await;
    let page = browser.submit(&change(answer).form()).await;
    assert_eq!(page.error(), code, "{cause}");
    assert!(world.cause(&page).contains(cause), "no {cause} in {}", world.cause(&page));
    assert!(browser.cookie("GAR_USER").is_none());
}

async fn is_invalid(world: &World, cause: &str, change: impl FnOnce(SamlAnswer) -> SamlAnswer) {
    refuses(world, "invalid_message", cause, change).await;
}

#[tokio::test]
async fn auth007_an_ent_that_says_no_ends_on_the_error_page() {
    refuses(&World::start().await, "authentication_failed", "Responder", |it| {
        it.in_response("status:Success", "status:Responder").in_response("{assertion}", "")
    })
    .await;
}

#[tokio::test]
async fn auth008_the_person_is_the_one_named_and_must_be_in_the_export() {
    let world = World::start().await;
    let browser = world.signed_in(MAEL).await;
    assert!(world.cas.sign_on(&browser, "maths").await.attributes.contains_key("IDO"));
    let traced = world.trace(&[crate::trace::Kind::Authentication]);
    assert_eq!(traced[0].user.as_deref(), Some("Z0/elv-2"));

    refuses(&world, "unknown_person", "export", |it| it.in_assertion(">elv-1<", ">elv-9<")).await;
    refuses(&world, "wrong_school", "school", |it| it.in_assertion(">elv-1<", ">elv-4<")).await;
    let unclear = "no single GARPersonIdentifiant";
    refuses(&world, "authentication_failed", unclear, |it| it.in_assertion("GARPerson", "Other"))
        .await;
    let two = ">elv-1</saml:AttributeValue><saml:AttributeValue>elv-2<";
    refuses(&world, "authentication_failed", unclear, |it| it.in_assertion(">elv-1<", two)).await;
}

#[tokio::test]
async fn the_response_the_assertion_or_both_may_be_signed_encrypted_or_not() {
    let world = World::start().await;
    let key = Some(world.ent.key.clone());
    for encrypt_for in [None, Some(world.certificate.clone())] {
        for (response_key, assertion_key) in [(&key, &None), (&None, &key), (&key, &key)] {
            let (response_key, assertion_key) = (response_key.clone(), assertion_key.clone());
            let encrypt_for = encrypt_for.clone();
            accepts(&world, |it| SamlAnswer { response_key, assertion_key, encrypt_for, ..it })
                .await;
        }
    }
}

#[tokio::test]
async fn saml_signature() {
    let (world, stranger) = (World::start().await, Some(key_pair(2)));
    is_invalid(&world, "signature is required", |it| SamlAnswer { response_key: None, ..it }).await;
    let mismatch = "does not match";
    is_invalid(&world, mismatch, |it| SamlAnswer { response_key: stranger.clone(), ..it }).await;
    is_invalid(&world, mismatch, |it| SamlAnswer { assertion_key: stranger.clone(), ..it }).await;
    is_invalid(&world, mismatch, |it| SamlAnswer {
        response: edit(&it.xml(), ">elv-1<", ">elv-2<"),
        response_key: None,
        ..it
    })
    .await;
    let encrypt_for = Some(world.certificate.clone());
    is_invalid(&world, "decrypt", |it| SamlAnswer { response_key: None, encrypt_for, ..it }).await;
}

#[tokio::test]
async fn saml_issuer() {
    let world = World::start().await;
    is_invalid(&world, "the issuer is", |it| it.in_response("/saml<", "/other<")).await;
    is_invalid(&world, "the issuer is", |it| it.in_assertion("/saml<", "/other<")).await;
}

#[tokio::test]
async fn saml_destination() {
    is_invalid(&World::start().await, "addressed to", |it| it.in_response("/sp/acs", "/acs")).await;
}

#[tokio::test]
async fn saml_audience() {
    let world = World::start().await;
    is_invalid(&world, "another audience", |it| it.set("<saml:Audience>", "urn:other")).await;
}

#[tokio::test]
async fn saml_recipient() {
    let world = World::start().await;
    is_invalid(&world, "another recipient", |it| it.set("Recipient=\"", "urn:other")).await;
}

#[tokio::test]
async fn saml_times_have_a_bounded_skew_and_a_refusal_logs_the_offset() {
    let world = World::start().await;
    accepts(&world, |it| it.set("NotBefore=\"", "2026-09-01T08:00:59Z")).await;
    accepts(&world, |it| it.set("Data NotOnOrAfter=\"", "2026-09-01T07:59:01Z")).await;
    let conditions_end = "00Z\" NotOnOrAfter=\"";
    for (field, time, cause) in [
        ("NotBefore=\"", FUTURE, "NotBefore is 120 s ahead"),
        (conditions_end, PAST, "\"provider:Z0: NotOnOrAfter passed 120 s ago"),
        ("Data NotOnOrAfter=\"", PAST, "confirmation's NotOnOrAfter passed 120 s ago"),
        ("IssueInstant=\"", FUTURE, "120 s ahead"),
        ("IssueInstant=\"", "2026-09-01T07:53:00Z", "420 s ago"),
        ("AuthnInstant=\"", FUTURE, "AuthnInstant is 120 s ahead"),
    ] {
        is_invalid(&world, cause, |it| it.set(field, time)).await;
    }
    is_invalid(&world, "3600 s ago", |it| it.in_response("T08:00", "T07:00")).await;
}

#[tokio::test]
async fn saml_in_response_to() {
    let (world, field) = (World::start().await, "InResponseTo=\"");
    is_invalid(&world, "InResponseTo", |it| it.in_response(field, "InResponseTo=\"_")).await;
    is_invalid(&world, "InResponseTo", |it| it.set(field, "_other")).await;
    is_invalid(&world, "unsolicited", |it| it.in_response(field, "Consent=\"")).await;
}

#[tokio::test]
async fn saml_replay() {
    let world = World::start().await;
    accepts(&world, |it| it.set(" ID=\"", "_once")).await;
    is_invalid(&world, "replayed", |it| it.set(" ID=\"", "_once")).await;
}

#[tokio::test]
async fn saml_relay_state_is_a_short_handle_of_one_login() {
    let world = World::start().await;
    let (_, other) = asked(&world).await;
    assert!(other.relay_state.as_ref().unwrap().len() <= 80);
    is_invalid(&world, "InResponseTo", |it| SamlAnswer { relay_state: other.relay_state, ..it })
        .await;
    refuses(&world, "login_expired", "Z0: the Response has no RelayState", |it| SamlAnswer {
        relay_state: None,
        ..it
    })
    .await;
}

#[tokio::test]
async fn saml_other_browser() {
    let world = World::start().await;
    let (with_its_own_login, _) = asked(&world).await;
    for other in [Browser::new(), with_its_own_login] {
        for cross_site in [true, false] {
            let (_, answer) = asked(&world).await;
            let page = other.submit(&Form { cross_site, ..answer.form() }).await;
            assert_eq!(page.error(), "other_browser");
            assert!(other.cookie("GAR_USER").is_none());
        }
    }
}

#[tokio::test]
async fn saml_another_projects_ident() {
    let world = World::start().await;
    accepts(&world, |it| it.in_assertion(">Z0<", ">WjA=<")).await;
    let cause = "idEnt names another project";
    refuses(&world, "authentication_failed", cause, |it| it.in_assertion(">Z0<", ">Z1<")).await;
}

#[tokio::test]
async fn an_assertion_without_uai_falls_back_on_the_school_of_entry() {
    let world = World::start().await;
    let browser = world.signed_in(Person { uai: LYCEE, ..HELENE }).await;
    assert_eq!(world.cas.sign_on(&browser, "maths").await.one("UAI"), LYCEE);
}

#[tokio::test]
async fn a_login_survives_the_ents_post_with_or_without_its_cookies() {
    let world = World::start().await;
    for cross_site in [true, false] {
        let (browser, answer) = asked(&world).await;
        let page = browser.submit(&Form { cross_site, ..answer.form() }).await;
        assert_eq!(page.place(), world.cas.service("maths"));
        assert_eq!(page.trail.iter().any(|url| url.path() == "/resume"), cross_site);
    }
}

#[tokio::test]
async fn base64_may_come_in_lines() {
    let world = World::start().await;
    let (browser, answer) = asked(&world).await;
    let in_lines = |value: &str| saml::in_lines(value).replace('\n', "\r\n");
    let xml = answer.xml();
    let signature = between(&xml, "<ds:SignatureValue>", "<").unwrap();
    let message = base64::encode(edit(&xml, signature, &in_lines(signature)).as_bytes());
    let page = browser.submit(&answer.form().with("SAMLResponse", &in_lines(&message))).await;
    assert_eq!(page.place(), world.cas.service("maths"));
}

#[tokio::test]
async fn every_key_in_the_metadata_counts_under_either_root() {
    let mut setup = Setup::new().await;
    setup.ent.role.keys.signing.push(key_pair(1).certificate().clone());
    setup.ent.publish();
    let entity = Browser::new().get(&setup.ent.stub.url("/metadata")).await.body;
    let entity = entity.rsplit("?>").next().unwrap();
    let root = "EntitiesDescriptor";
    let aggregate = format!(
        "<{root} xmlns='urn:oasis:names:tc:SAML:2.0:metadata'>\
         <Extensions><x:Note xmlns:x='urn:example'/></Extensions>{entity}</{root}>"
    );
    setup.ent.stub.serve("/metadata", aggregate);
    let world = setup.start().await;
    for key in [key_pair(0), key_pair(1)] {
        accepts(&world, |it| SamlAnswer { response_key: Some(key), ..it }).await;
    }
    for ours in ["/sp/metadata", "/idp/metadata"] {
        let xml = Browser::new().get(&world.at(ours)).await.body;
        assert_eq!(
            crate::protocol::xml::parse(xml.as_bytes()).unwrap().root().name(),
            "EntityDescriptor"
        );
    }
}

#[tokio::test]
async fn two_tabs_each_finish_their_own_login() {
    let (world, browser) = (World::start().await, Browser::new());
    let maths = browser.get(&world.link("maths", ZOE.uai)).await;
    let atlas = browser.get(&world.link("atlas", ZOE.uai)).await;
    for (tab, resource) in [(maths, "maths"), (atlas, "atlas")] {
        assert_eq!(
            world.authenticate(&browser, tab, ZOE).await.place(),
            world.cas.service(resource)
        );
    }
}

#[tokio::test]
async fn back_after_a_login_offers_a_way_on_and_accepts_nothing_twice() {
    let world = World::start().await;
    let (browser, answer) = asked(&world).await;
    let form = answer.form();
    browser.submit(&form).await;
    // Over plain HTTP a cross-site POST comes without the cookie that says where the user was.
    for (cross_site, way_on) in [(false, world.cas.service("maths")), (true, world.at("/portal"))] {
        let again = browser.submit(&Form { cross_site, ..form.clone() }).await;
        assert_eq!(again.error(), "login_expired");
        assert_eq!(browser.get(&again.link("way-on")).await.place(), way_on);
    }
    assert_eq!(world.trace(&[crate::trace::Kind::Authentication]).len(), 1);
}

#[tokio::test]
async fn a_faulty_answer_does_not_spoil_the_login_but_a_late_one_finds_it_gone() {
    let world = World::start().await;
    let (browser, answer) = asked(&world).await;
    let faulty = browser.submit(&answer.clone().set("Recipient=\"", "urn:other").form()).await;
    assert_eq!(faulty.error(), "invalid_message");
    assert_eq!(browser.submit(&answer.form()).await.place(), world.cas.service("maths"));

    let slow = Browser::new();
    let at_ent = slow.get(&world.link("maths", ZOE.uai)).await;
    world.wait(15 * MINUTE);
    assert_eq!(world.authenticate(&slow, at_ent, ZOE).await.error(), "login_expired");
}
