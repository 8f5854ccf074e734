//! Which keys speak for a partner on a running appliance, and where our POSTs may be redirected.

use super::harness::*;
use crate::{
    pki::testing::{self, key_pair},
    protocol::saml::metadata::EncryptionKey,
};

/// Revokes a certificate for the key of `key_pair(n)`, and reloads as `certs revoke` does.
async fn revoke_key(world: &World, n: usize) {
    let (certs, now) = (world.dir.path().join("certs"), world.clock.now());
    testing::revoke(&certs, testing::issue(&certs, n, now).certificate(), now);
    world.server.appliance.reload().await.unwrap();
}

async fn signs_in(world: &World, person: Person) -> bool {
    world.enter(&Browser::new(), person, "maths").await.place() == world.cas.service("maths")
}

#[tokio::test]
async fn a_member_gets_no_vi_once_its_certificate_is_revoked() {
    let mut setup = Setup::new().await;
    let member = Member::join(&mut setup, "caisse", "").await;
    let (certs, now) = (setup.dir.path().join("certs"), setup.clock.now());
    let issued = testing::issue(&certs, 3, now).certificate().clone();
    let xml = Browser::new().get(&member.stub.url("/metadata")).await.body;
    member
        .stub
        .serve("/metadata", edit(&xml, &member.key.certificate().base64(), &issued.base64()));
    let world = setup.start().await;
    let browser = world.signed_in(ZOE).await;
    member.sign_on(&browser).await;

    // The reload cannot fetch the metadata, so the cached copy is the one judged.
    member.stub.set_behaviour(Behaviour::Fail);
    testing::revoke(&certs, &issued, now);
    world.server.appliance.reload().await.unwrap();
    let page = browser.get(&member.login_url("")).await;
    assert_eq!(page.error(), "partner_unavailable");
    assert!(world.cause(&page).contains("revoked by our authority"));
}

#[tokio::test]
async fn a_provider_signs_nobody_in_with_a_revoked_key() {
    let world = World::start().await;
    assert!(signs_in(&world, ZOE).await && signs_in(&world, LINA).await);
    revoke_key(&world, 1).await;
    assert!(signs_in(&world, ZOE).await && !signs_in(&world, LINA).await);
    revoke_key(&world, 0).await;
    assert!(!signs_in(&world, ZOE).await);
}

#[tokio::test]
async fn a_revoked_encryption_key_never_leads_to_an_assertion_in_the_clear() {
    let mut setup = Setup::new().await;
    setup.saml.role.keys.encryption.push(EncryptionKey::ours(key_pair(3).certificate().clone()));
    setup.saml.publish();
    let world = setup.start().await;
    let browser = world.signed_in(ZOE).await;
    let sign_on = async || browser.get(&world.saml.login_url("histoire", "")).await;
    assert!(saml::received(&sign_on().await).xml().contains("EncryptedAssertion"));
    revoke_key(&world, 3).await;
    assert_eq!(sign_on().await.error(), "partner_unavailable");
}

#[tokio::test]
async fn the_spheres_aggregate_leaves_out_a_member_that_publishes_a_revoked_key() {
    let mut setup = Setup::new().await;
    let member = Member::join(&mut setup, "caisse", "").await;
    let xml = Browser::new().get(&member.stub.url("/metadata")).await.body;
    let line = xml.lines().find(|line| line.contains("KeyDescriptor")).unwrap();
    let second =
        edit(line, &member.key.certificate().base64(), &key_pair(1).certificate().base64());
    member.stub.serve("/metadata", edit(&xml, line, &format!("{line}{second}")));
    let world = setup.start().await;
    let aggregate = async || Browser::new().get(&world.at("/sphere/metadata")).await.body;
    assert!(aggregate().await.contains(&member.entity_id));
    revoke_key(&world, 1).await;
    assert!(!aggregate().await.contains(&member.entity_id));
    member.sign_on(&world.signed_in(ZOE).await).await;
}

#[tokio::test]
async fn an_ents_authority_does_not_sign_for_it() {
    let setup = Setup::new().await;
    let chain = [testing::certificate(1, 1, true), testing::certificate(0, 1, false)];
    let chain = chain.map(|it| it.base64()).join("</ds:X509Certificate><ds:X509Certificate>");
    let xml = Browser::new().get(&setup.ent.stub.url("/metadata")).await.body;
    setup.ent.stub.serve("/metadata", edit(&xml, &setup.ent.key.certificate().base64(), &chain));
    let world = setup.start().await;
    assert!(signs_in(&world, ZOE).await);

    let browser = Browser::new();
    let answer = world.ent.answer(&browser.get(&world.link("maths", ZOE.uai)).await, ZOE);
    let answer = SamlAnswer { response_key: Some(key_pair(1)), ..answer };
    assert_eq!(browser.submit(&answer.form()).await.error(), "invalid_message");
}

#[tokio::test]
async fn a_redirected_notice_is_confirmed_only_if_it_arrives_whole() {
    let world = World::start().await;
    for (status, arrives) in [(301, false), (302, false), (303, false), (307, true), (308, true)] {
        let (browser, target) = (world.signed_in(ZOE).await, format!("/logout/{status}"));
        let ticket = world.cas.sign_on(&browser, "maths").await.session;
        let location = target.clone();
        world.cas.stub.on("/logout", move |_| (status, location.clone()));
        let page = browser.get(&world.at("/logout")).await;
        let list = if arrives { "<ul id=\"confirmed\"" } else { "<ul id=\"unconfirmed\"" };
        assert!(between(&page.body, list, "</ul>").unwrap().contains("maths"), "{status}");
        let seen = world.cas.stub.seen(&target);
        assert_eq!(seen.iter().any(|it| it.body.contains(&ticket)), arrives);
        assert_eq!(seen.is_empty(), !arrives);
    }
}

#[tokio::test]
async fn a_token_request_follows_307_with_its_credentials_and_never_302() {
    let world = World::start().await;
    let stub = &world.oidc_ent.stub;
    for (status, requests) in [(302, 0), (307, 1)] {
        stub.on("/token", move |_| (status, "/token/".into()));
        signs_in(&world, LINA).await;
        assert_eq!(stub.seen("/token/").len(), requests);
    }
    let request = stub.seen("/token/").remove(0);
    assert!(request.params.get("code").is_some() && request.headers.contains_key("authorization"));
}
