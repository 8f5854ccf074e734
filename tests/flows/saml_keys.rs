//! SAML partners' keys: new ones, unusable ones, and what a failure to decrypt reveals.

use std::time::Duration;

use openssl::{nid::Nid, pkey::PKey, rsa::Rsa};

use super::harness::*;
use crate::{
    pki::{
        Certificate,
        testing::{ec_key, key_pair, self_signed},
    },
    protocol::saml::metadata::{EncryptionKey, Idp, Keys, Publication},
};

const REFETCH_INTERVAL: Duration = Duration::from_secs(30);

async fn answer(world: &World, change: impl FnOnce(SamlAnswer) -> SamlAnswer) -> Page {
    let browser = Browser::new();
    let asked = browser.get(&world.link("maths", ZOE.uai)).await;
    browser.submit(&change(world.ent.answer(&asked, ZOE)).form()).await
}

async fn signed_by(world: &World, key: usize) -> Page {
    answer(world, |it| SamlAnswer { response_key: Some(key_pair(key)), ..it }).await
}

fn publish_ent_key(world: &World, key: usize) {
    let keys = Keys { signing: vec![key_pair(key).certificate().clone()], ..Keys::default() };
    let role = Idp { keys, ..world.ent.role.clone() };
    let entity_id = &world.ent.entity_id;
    let metadata = Publication { entity_id, display_name: "ENT", idp: Some(&role), sp: None };
    world.ent.stub.serve("/metadata", metadata.to_xml());
}

#[tokio::test]
async fn logins_recover_by_themselves_when_an_ent_changes_its_key() {
    let world = World::start().await;
    let maths = world.cas.service("maths");
    publish_ent_key(&world, 3);
    assert_eq!(signed_by(&world, 3).await.place(), maths, "{}", world.logs());
    assert_eq!(signed_by(&world, 0).await.error(), "invalid_message");

    world.wait(REFETCH_INTERVAL);
    publish_ent_key(&world, 1);
    let (assertion_key, encrypt_for) = (Some(key_pair(1)), Some(world.certificate.clone()));
    let page =
        answer(&world, |it| SamlAnswer { response_key: None, assertion_key, encrypt_for, ..it })
            .await;
    assert_eq!(page.place(), maths, "{}", world.logs());
}

#[tokio::test]
async fn a_logout_signed_with_a_new_key_is_accepted() {
    let world = World::start().await;
    world.signed_in(ZOE).await;
    publish_ent_key(&world, 3);
    let request =
        logout_request(&world.ent.entity_id, world.clock.now(), "", "name-elv-1", "index-elv-1");
    let request = saml::soap(&saml::sign(&request, &key_pair(3)));
    let response = Browser::new().post_xml(&world.at("/sp/slo/soap"), &request).await;
    assert_eq!(saml::status_of(&response.body), "Success", "{}", world.logs());
}

#[tokio::test]
async fn unknown_keys_cause_one_fetch_in_each_interval_and_its_failure_keeps_the_known_key() {
    let world = World::start().await;
    let fetches = || world.ent.stub.seen("/metadata").len();
    let before = fetches();
    world.ent.stub.serve("/metadata", "not metadata");
    for round in 1..=2 {
        for _ in 0..3 {
            assert_eq!(signed_by(&world, 3).await.error(), "invalid_message");
        }
        assert_eq!(signed_by(&world, 0).await.place(), world.cas.service("maths"));
        assert_eq!(fetches(), before + round);
        world.wait(REFETCH_INTERVAL);
    }
}

#[tokio::test]
async fn every_failure_to_decrypt_has_the_same_answer() {
    let world = World::start().await;
    let mut pages = Vec::new();
    for (recipient, key, cause) in [
        (key_pair(3).certificate().clone(), Some(0), "does not decrypt"),
        (world.certificate.clone(), None, "decrypts, but a signature is required"),
        (world.certificate.clone(), Some(3), "decrypts, but the signature does not match"),
    ] {
        let (assertion_key, encrypt_for) = (key.map(key_pair), Some(recipient));
        let page = answer(&world, |it| SamlAnswer {
            response_key: None,
            assertion_key,
            encrypt_for,
            ..it
        })
        .await;
        assert!(world.cause(&page).contains(cause), "{}", world.cause(&page));
        assert_eq!(page.error(), "invalid_message");
        let id = between(&page.body, "id=\"request-id\">", "<").unwrap();
        pages.push((page.status, page.body.replace(id, "")));
    }
    assert!(pages.iter().all(|page| *page == pages[0]), "{pages:?}");
}

async fn sign_on_with_keys(keys: &[&Certificate], policy: &str) -> (World, Page) {
    let mut setup = Setup::new().await;
    setup.saml.role.keys.encryption =
        keys.iter().map(|&it| EncryptionKey::ours(it.clone())).collect();
    setup.saml.publish();
    setup.amend("saml", policy);
    let world = setup.start().await;
    let page = world.signed_in(ZOE).await.get(&world.saml.login_url("histoire", "")).await;
    (world, page)
}

#[tokio::test]
async fn the_first_key_that_we_can_encrypt_for_serves_and_nothing_goes_in_clear_unasked() {
    let ec = self_signed(&ec_key(Nid::X9_62_PRIME256V1));
    let short = self_signed(&PKey::from_rsa(Rsa::generate(1024).unwrap()).unwrap());
    let (world, page) = sign_on_with_keys(&[&ec, &short, key_pair(2).certificate()], "").await;
    assert!(world.saml.accept(&page).unwrap().decrypted_xml.is_some());

    let (world, page) = sign_on_with_keys(&[&ec, &short], "").await;
    assert!(
        world.logs().contains("saml's metadata has no encryption key on RSA-2048"),
        "{}",
        world.logs()
    );
    assert_eq!(world.saml.accept(&page).unwrap_err(), "Responder");

    let (world, page) = sign_on_with_keys(&[&short], "encrypt = false").await;
    assert!(world.saml.accept(&page).unwrap().decrypted_xml.is_none());
}
