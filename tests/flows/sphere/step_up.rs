//! A class of authentication is asked of the provider, with a new login if the session is too weak.

use crate::flows::harness::*;

const X509: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:X509";
const CLASS_REF: &str = "<saml:AuthnContextClassRef>";

fn requiring_x509() -> String {
    format!("require_authn_context = ['{X509}']")
}

/// The first class that the AuthnRequest at this page asks for, and whether it forces a login.
#[track_caller]
fn asked_for(page: &Page) -> (Option<String>, bool) {
    let request = saml::received(page);
    let class = between(request.xml(), CLASS_REF, "<").map(String::from);
    (class, request.xml().contains("ForceAuthn=\"true\""))
}

fn request_for(member: &Member, class: &str) -> String {
    let end = "</samlp:AuthnRequest>";
    let requested = format!(
        "<samlp:RequestedAuthnContext>{CLASS_REF}{class}</saml:AuthnContextClassRef>\
         </samlp:RequestedAuthnContext>{end}"
    );
    member.send(SSO, &edit(&member.request(""), end, &requested))
}

#[tokio::test]
async fn our_own_user_logs_in_again_for_an_application_and_is_refused_if_still_too_weak() {
    let mut setup = Setup::new().await;
    let app = App::add(&mut setup, "paie", &requiring_x509()).await;
    let world = setup.start().await;
    let browser = world.signed_in(ZOE).await;
    let asked = app.open(&world, &browser).await;
    assert_eq!(asked_for(&asked), (Some(X509.into()), true));
    let page = browser.submit(&world.ent.answer(&asked, ZOE).form()).await;
    assert_eq!((page.status, page.error()), (403, "authn_context_not_met"));
    assert_eq!(auth(&world, &browser, &app.url).await.status, 401);
    assert!(is_signed_in(&world, &browser).await);

    let answer = world.ent.answer(&app.open(&world, &browser).await, ZOE).set(CLASS_REF, X509);
    assert_eq!(browser.submit(&answer.form()).await.place(), app.url);
    assert_eq!(auth(&world, &browser, &app.url).await.status, 200);
    assert_eq!(app.open(&world, &browser).await.place(), app.url);

    world.change_policies("classes:X509", "classes:Smartcard").await;
    assert_eq!(auth(&world, &browser, &app.url).await.status, 401);
}

#[tokio::test]
async fn each_application_is_judged_by_the_class_of_its_own_vi() {
    let mut setup = Setup::new().await;
    let caisse = AuthenticationOperator::join(&mut setup, "caisse", "").await;
    let site = App::add(&mut setup, "site", "").await;
    let [paie, rh] = ["paie", "rh"].map(|name| site.below(&mut setup, name, &requiring_x509()));
    let (world, browser) = (setup.start().await, Browser::new());
    let asked = caisse.ask(&browser, &rh.url).await;
    assert_eq!(asked_for(&asked), (Some(X509.into()), false));
    let page = browser.submit(&caisse.vi(Some(&asked), &rh.url).form()).await;
    assert_eq!(page.error(), "authn_context_not_met");

    let vi = caisse.vi(Some(&caisse.ask(&browser, &paie.url).await), &paie.url);
    assert_eq!(browser.submit(&vi.set(CLASS_REF, X509).form()).await.place(), paie.url);
    assert_eq!(auth(&world, &browser, &rh.url).await.status, 401);
    assert_eq!(asked_for(&caisse.ask(&browser, &site.url).await), (None, false));
    caisse.open(&browser, &site).await;
    assert_eq!(auth(&world, &browser, &paie.url).await.status, 200);
}

#[tokio::test]
async fn a_members_request_for_a_stronger_class_leads_to_one_new_login() {
    let (world, member) = with_member("").await;
    let browser = world.signed_in(ZOE).await;
    let ask = async || {
        let asked = browser.get(&request_for(&member, X509)).await;
        assert_eq!(asked_for(&asked), (Some(X509.into()), true));
        world.ent.answer(&asked, ZOE)
    };
    let status = "status:Requester\"><samlp:StatusCode \
        Value=\"urn:oasis:names:tc:SAML:2.0:status:NoAuthnContext\"/></samlp:StatusCode>";
    let unable =
        ask().await.in_response("status:Success\"/>", status).in_response("{assertion}", "");
    for answer in [unable, ask().await] {
        let page = browser.submit(&answer.form()).await;
        assert_eq!(member.accept(&page).unwrap_err(), "Responder/NoAuthnContext");
    }
    let stepped_up = browser.submit(&ask().await.set(CLASS_REF, X509).form()).await;
    for page in [stepped_up, browser.get(&request_for(&member, X509)).await] {
        assert_eq!(member.accept(&page).unwrap().authn_class.unwrap(), X509);
    }
}

#[tokio::test]
async fn a_first_login_asks_for_the_class_unless_every_sign_in_meets_it() {
    let (_world, member) = with_member("").await;
    let usual = X509.replace("X509", "PasswordProtectedTransport");
    for (class, passed_on) in [(X509, Some(X509.into())), (&*usual, None)] {
        let browser = Browser::new();
        let wayf = browser.get(&request_for(&member, class)).await;
        let asked = browser.get(&with_params(wayf.url.as_str(), &[("school", ZOE.uai)])).await;
        assert_eq!(asked_for(&asked), (passed_on, false));
    }
}

#[tokio::test]
async fn an_openid_provider_is_asked_in_the_words_of_its_table_of_classes() {
    let mut setup = Setup::new().await;
    let member = Member::join(&mut setup, "retraite", "").await;
    let app = App::add(&mut setup, "paie", &requiring_x509()).await;
    setup.amend("Z1", &format!("acr_values = 'eidas1'\nacr_classes = {{ eidas3 = '{X509}' }}"));
    let world = setup.start().await;
    let browser = world.signed_in(LINA).await;

    let asked = browser.get(&request_for(&member, "urn:jeton")).await;
    assert_eq!(asked.need("acr_values"), "urn:jeton");
    let callback = world.oidc_ent.answer(&asked, LINA).callback;
    let unable = with_params(&callback, &[("error", "unmet_authentication_requirements")]);
    assert_eq!(member.accept(&browser.get(&unable).await).unwrap_err(), "Responder/NoAuthnContext");

    for (acr, error, status) in [("eidas1", "authn_context_not_met", 401), ("eidas3", "none", 200)]
    {
        let asked = app.open(&world, &browser).await;
        assert_eq!([asked.need("acr_values"), asked.need("prompt")], ["eidas3", "login"]);
        let page = browser.get(&world.oidc_ent.answer(&asked, LINA).with("acr", acr).url()).await;
        assert_eq!(page.error(), error);
        assert_eq!(auth(&world, &browser, &app.url).await.status, status);
    }
}
