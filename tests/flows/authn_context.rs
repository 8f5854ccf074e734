//! A request for a class of authentication, or for one person, is met or refused.

use serde_json::json;

use super::harness::*;

const CLASS: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:";
const END: &str = "</samlp:AuthnRequest>";

fn requested(comparison: &str, class: &str) -> String {
    format!(
        "<samlp:RequestedAuthnContext {comparison}><saml:AuthnContextClassRef>{CLASS}{class}\
         </saml:AuthnContextClassRef></samlp:RequestedAuthnContext>"
    )
}

fn subject(attributes: &str, name: &str) -> String {
    format!("<saml:Subject><saml:NameID {attributes}>{name}</saml:NameID></saml:Subject>")
}

/// The statuses that the platform and the member get for a request with this further content.
async fn statuses(
    world: &World,
    member: &Member,
    browser: &Browser,
    content: [&str; 2],
) -> [String; 2] {
    let with = |request: String, content| edit(&request, END, &format!("{content}{END}"));
    let request = with(world.saml.request("Redirect", ""), content[0]);
    let from_platform = saml::redirect(&world.saml.sso("Redirect"), &request, None, None);
    // Unless it is passive, a member's request for a stronger class leads to a new login.
    let from_member = member.send(SSO, &with(member.request("IsPassive=\"true\""), content[1]));
    [
        world.saml.accept(&browser.get(&from_platform).await),
        member.accept(&browser.get(&from_member).await),
    ]
    .map(|answer| answer.err().unwrap_or("Success".into()))
}

#[tokio::test]
async fn a_class_that_the_sign_in_does_not_meet_gets_no_authn_context() {
    let (world, member) = with_member("").await;
    let browser = world.signed_in(LINA).await;
    let declaration = requested("", "X509").replace("ClassRef", "DeclRef");
    for (content, status) in [
        (requested("", "X509"), "Responder/NoAuthnContext"),
        (requested("Comparison=\"minimum\"", "Smartcard"), "Responder/NoAuthnContext"),
        (requested("Comparison=\"better\"", "Password"), "Responder/NoAuthnContext"),
        (requested("", "X509").replace("samlp:", ""), "Responder/NoAuthnContext"),
        (declaration, "Responder/NoAuthnContext"),
        (requested("Comparison=\"best\"", "Password"), "Requester"),
        (requested("Comparison=\"exact\"", "PasswordProtectedTransport"), "Success"),
        (requested("", "unspecified"), "Success"),
        ("<samlp:RequestedAuthnContext/>".into(), "Success"),
    ] {
        assert_eq!(
            statuses(&world, &member, &browser, [&content; 2].map(|it| &**it)).await,
            [status; 2],
            "{content}"
        );
    }
}

#[tokio::test]
async fn a_providers_authn_context_is_the_class_of_sign_ins_that_state_none() {
    let mut setup = Setup::new().await;
    let member = Member::join(&mut setup, "retraite", "").await;
    let policy = format!("authn_context = '{CLASS}X509'");
    setup.amend("Z0", &policy).amend("Z1", &policy);
    let world = setup.start().await;
    let by_password = Browser::new();
    let asked = by_password.get(&world.link("maths", LINA.uai)).await;
    let answer = world.oidc_ent.answer(&asked, LINA).with("acr", format!("{CLASS}Password"));
    by_password.get(&answer.url()).await;
    let content = requested("", "X509");
    for (browser, status) in [
        (world.signed_in(LINA).await, "Success"),
        (world.signed_in(ZOE).await, "Responder/NoAuthnContext"),
        (by_password, "Responder/NoAuthnContext"),
    ] {
        assert_eq!(statuses(&world, &member, &browser, [&content, &content]).await, [status; 2]);
    }
}

#[tokio::test]
async fn a_subject_must_be_the_person_who_is_signed_in() {
    let (world, member) = with_member("").await;
    let (zoe, mael) = (world.signed_in(ZOE).await, world.signed_in(MAEL).await);
    let names =
        [world.saml.sign_on(&zoe, "histoire").await.user, member.sign_on(&zoe).await.name_id.value];
    for (browser, attributes, status) in [
        (&zoe, "", "Success"),
        (&mael, "", "Responder/AuthnFailed"),
        (&zoe, "SPNameQualifier=\"urn:autre\"", "Responder/AuthnFailed"),
        (&zoe, "NameQualifier=\"urn:autre\"", "Responder/AuthnFailed"),
        (&zoe, "Format=\"urn:autre\"", "Responder/AuthnFailed"),
    ] {
        let [first, second] = names.each_ref().map(|name| subject(attributes, name));
        assert_eq!(statuses(&world, &member, browser, [&first, &second]).await, [status; 2]);
    }
    let other_method =
        "<saml:Subject><saml:SubjectConfirmation Method=\"urn:autre\"/></saml:Subject>";
    for unreadable in [&subject("", "x").replace("NameID", "BaseID"), other_method] {
        assert_eq!(statuses(&world, &member, &zoe, [unreadable; 2]).await, ["Requester"; 2]);
    }
}

#[tokio::test]
async fn an_oidc_client_is_refused_an_essential_acr_or_another_subject_and_told_the_true_acr() {
    let world = World::start().await;
    let (zoe, mael) = (world.signed_in(ZOE).await, world.signed_in(MAEL).await);
    let ask = |query: &[(&str, &str)]| with_params(&world.oidc.login_url("anglais"), query);
    let strong = format!("{CLASS}X509");
    let code = zoe.get(&ask(&[("acr_values", &strong)])).await.need("code");
    let claims = claims_of(&world.oidc.redeem(&code).await.unwrap().id_token);
    assert_eq!(claims["acr"], format!("{CLASS}Password"));

    let acr =
        json!({ "id_token": { "acr": { "essential": true, "values": [strong] } } }).to_string();
    let sub = json!({ "id_token": { "sub": { "value": claims["sub"] } } }).to_string();
    for (browser, query, error) in [
        (&zoe, &[("claims", &*acr)][..], Some("unmet_authentication_requirements")),
        (&zoe, &[("claims", &acr.replace("true", "false"))], None),
        (&zoe, &[("claims", &sub)], None),
        (&mael, &[("claims", &sub), ("prompt", "none")], Some("login_required")),
        (&zoe, &[("claims", "{")], Some("invalid_request")),
        (&zoe, &[("id_token_hint", "a.b.c")], Some("invalid_request")),
    ] {
        let page = browser.get(&ask(query)).await;
        assert_eq!(page.param("error").as_deref(), error, "{query:?}");
        assert_eq!(page.param("code").is_some(), error.is_none());
    }
}
