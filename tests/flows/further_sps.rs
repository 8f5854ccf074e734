//! One platform with several SAML service providers (GAR §4.4.3.1).

use super::harness::*;
use crate::{
    pki::testing::key_pair,
    protocol::saml::metadata::{EncryptionKey, Sp},
};

/// The platform `saml` gains an SP, whose entity id is the URL of the resource `geo`.
async fn world(change: impl FnOnce(&mut Sp)) -> (World, SamlPlatform) {
    let mut setup = Setup::new().await;
    let (url, certificate, clock) = (&setup.url, &setup.certificate, &setup.clock);
    let mut geo = SamlPlatform::start("geo", key_pair(1), url, certificate, clock).await;
    change(&mut geo.role);
    geo.publish();
    let (id, metadata) = (&geo.entity_id, geo.stub.url("/metadata"));
    let policy =
        format!("access_token = true\nsp = [{{ entity_id = '{id}', metadata = '{metadata}' }}]");
    setup.amend("saml", &policy).resource("geo", "saml").amend("geo", &format!("url = '{id}'"));
    (setup.start().await, geo)
}

async fn ask(browser: &Browser, sp: &SamlPlatform, relay_state: Option<&str>) -> Page {
    let request = sp.request("Redirect", "");
    browser.get(&saml::redirect(&sp.sso("Redirect"), &request, relay_state, None)).await
}

#[tokio::test]
async fn each_sp_has_its_own_acs_audience_and_key_and_tokens_are_shared() {
    let key = EncryptionKey::ours(key_pair(1).certificate().clone());
    let (world, geo) = world(|role| role.keys.encryption.push(key)).await;
    let browser = world.signed_in(ZOE).await;
    let at_geo = geo.accept(&ask(&browser, &geo, None).await).unwrap();
    assert!(at_geo.decrypted_xml.is_some());
    let at_histoire = world.saml.sign_on(&browser, "histoire").await;
    assert_ne!(at_geo.attributes["IDO"], at_histoire.attributes["IDO"]);

    let shared =
        world.oidc.userinfo(&at_geo.attributes["ACCESS_TOKEN"][0], "histoire", "web").await;
    assert_eq!(shared.json()["IDO"], at_histoire.one("IDO"));

    let other_acs = format!("AssertionConsumerServiceURL='{}'", world.saml.stub.url("/acs"));
    assert_eq!(browser.get(&geo.login_url("sp", &other_acs)).await.error(), "unregistered_address");
}

#[tokio::test]
async fn one_sp_cannot_sign_for_another() {
    let (world, geo) = world(|role| role.authn_requests_signed = true).await;
    let browser = world.signed_in(ZOE).await;
    let signed =
        |key| saml::redirect(&geo.sso("Redirect"), &geo.request("Redirect", ""), None, Some(key));
    assert_eq!(browser.get(&signed(&world.saml.key)).await.error(), "invalid_message");
    geo.accept(&browser.get(&signed(&geo.key)).await).unwrap();
}

#[tokio::test]
async fn the_licence_of_one_resource_does_not_open_the_sp_of_another() {
    let (world, geo) = world(|_| ()).await;
    let browser = world.signed_in(ZOE).await;
    let histoire = world.saml.stub.url("/histoire");
    for (sp, resource) in [(&geo, &histoire), (&world.saml, &geo.entity_id)] {
        assert_eq!(sp.accept(&ask(&browser, sp, Some(resource)).await).unwrap_err(), "Requester");
    }
    for own in ["ss:mem:1f", &geo.stub.url("/sp/chapitre1")] {
        geo.accept(&ask(&browser, &geo, Some(own)).await).unwrap();
    }
}

#[tokio::test]
async fn each_sp_is_told_of_the_logout_of_its_own_sessions() {
    let (world, geo) = world(|_| ()).await;
    let browser = world.signed_in(ZOE).await;
    let sessions =
        [geo.sign_on(&browser, "sp").await, world.saml.sign_on(&browser, "histoire").await];
    let page = browser.get(&world.at("/logout")).await;
    let confirmed = between(&page.body, "<ul id=\"confirmed\"", "</ul>").unwrap();
    assert!(confirmed.contains("geo") && confirmed.contains("histoire"), "{confirmed}");
    for (sp, told) in [(&geo, [true, false]), (&world.saml, [false, true])] {
        let [notice] = &sp.stub.seen("/logout")[..] else { panic!("expected one notice") };
        assert_eq!(sessions.each_ref().map(|it| notice.body.contains(&it.session)), told);
    }
}

#[tokio::test]
async fn the_metadata_of_one_sp_affects_no_other_and_its_faults_are_logged_once() {
    let (world, geo) = world(|role| role.slo[0].location.clear()).await;
    world.server.appliance.reload().await.unwrap();
    let logs = world.logs();
    let warnings =
        Vec::from_iter(logs.lines().filter(|it| it.contains("SingleLogoutService is skipped")));
    assert!(warnings.len() == 1 && warnings[0].contains(&geo.entity_id), "{logs}");

    world.change_policies(&geo.stub.url("/metadata"), &geo.stub.url("/moved")).await;
    let browser = world.signed_in(ZOE).await;
    assert_eq!(ask(&browser, &geo, None).await.error(), "partner_unavailable");
    world.saml.sign_on(&browser, "histoire").await;
}
