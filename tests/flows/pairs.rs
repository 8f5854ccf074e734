//! One whole sign-on for each pair of protocols.

use super::harness::*;
use crate::protocol::base64;

#[tokio::test]
async fn saml_ent_to_saml() {
    to_saml(ZOE).await;
}

#[tokio::test]
async fn saml_ent_to_cas() {
    to_cas(ZOE).await;
}

#[tokio::test]
async fn saml_ent_to_oidc_web() {
    to_oidc_web(ZOE).await;
}

#[tokio::test]
async fn saml_ent_to_oidc_native() {
    to_oidc_native(ZOE).await;
}

#[tokio::test]
async fn oidc_ent_to_saml() {
    to_saml(LINA).await;
}

#[tokio::test]
async fn oidc_ent_to_cas() {
    to_cas(LINA).await;
}

#[tokio::test]
async fn oidc_ent_to_oidc_web() {
    to_oidc_web(LINA).await;
}

#[tokio::test]
async fn oidc_ent_to_oidc_native() {
    to_oidc_native(LINA).await;
}

#[tokio::test]
async fn guichet_to_saml() {
    to_saml(NOE).await;
}

#[tokio::test]
async fn guichet_to_cas() {
    to_cas(NOE).await;
}

#[tokio::test]
async fn guichet_to_oidc_web() {
    to_oidc_web(NOE).await;
}

#[tokio::test]
async fn guichet_to_oidc_native() {
    to_oidc_native(NOE).await;
}

async fn to_saml(person: Person) {
    let (world, browser) = (World::start().await, Browser::new());
    let landing = world.enter(&browser, person, "histoire").await;
    assert_eq!(landing.url.as_str(), world.saml.stub.url("/histoire"));
    check(&world.saml.sign_on(&browser, "histoire").await, person);
}

async fn to_cas(person: Person) {
    let (world, browser) = (World::start().await, Browser::new());
    let landing = world.enter(&browser, person, "maths").await;
    assert_eq!(landing.url.as_str(), world.cas.stub.url("/maths"));
    check(&world.cas.sign_on(&browser, "maths").await, person);
}

async fn to_oidc_web(person: Person) {
    let (world, browser) = (World::start().await, Browser::new());
    let landing = world.enter(&browser, person, "anglais").await;
    assert_eq!(landing.url.as_str(), world.oidc.stub.url("/anglais"));
    check(&world.oidc.sign_on(&browser, "anglais").await, person);
}

async fn to_oidc_native(person: Person) {
    let (world, browser) = (World::start().await, Browser::new());
    let school = base64::encode(person.uai.as_bytes());
    let url =
        with_params(&world.app.login_url("anglais"), &[("idEtab", &school), ("profil", "ELV")]);
    let back = world.authenticate(&browser, browser.get(&url).await, person).await;
    assert_eq!(back.place(), world.app.redirect_uri);
    check(&world.app.finish(&back.need("code"), "anglais").await, person);
}

fn check(sign_on: &SignOn, person: Person) {
    assert_eq!(Vec::from_iter(sign_on.attributes.keys()), ["IDO", "PRO", "UAI"]);
    assert_eq!((sign_on.one("UAI"), sign_on.one("PRO")), (person.uai, "National_elv"));
    assert!(!sign_on.user.contains(person.id));
}
