//! Which operators and rights an application accepts, and what happens when these change.

use std::sync::Arc;

use crate::{
    flows::harness::*,
    model::{Link, NameId, Session},
};

const PERSISTENT: &str = NameId::PERSISTENT;

/// Has the operator answer with these rights, and gives the page where the browser ends.
async fn enter(
    operator: &AuthenticationOperator,
    browser: &Browser,
    app: &App,
    rights: &[&str],
) -> Page {
    let vi = operator.vi(Some(&operator.ask(browser, &app.url).await), &app.url);
    let rights = rights.join("</saml:AttributeValue><saml:AttributeValue>");
    browser.submit(&vi.in_assertion("CONSULTATION", &rights).form()).await
}

#[tokio::test]
async fn an_application_takes_only_the_operators_and_rights_that_it_accepts() {
    let mut setup = Setup::new().await;
    let caisse = AuthenticationOperator::join(&mut setup, "caisse", "").await;
    let ville = AuthenticationOperator::join(&mut setup, "ville", "").await;
    let other = AuthenticationOperator::join(&mut setup, "autre", "allow_unsolicited = true").await;
    let accept = format!(
        "accept = {{ '{}' = ['*'], '{}' = ['LECTURE'] }}\npagm = {{ ADMIN = ['*'] }}",
        caisse.idp.entity_id, ville.idp.entity_id
    );
    let site = App::add(&mut setup, "site", &accept).await;
    let admin = site.below(&mut setup, "admin", &format!("{accept}\nrequire_pagm = ['ADMIN']"));
    let world = setup.start().await;
    for (operator, told, status) in [(&caisse, "LECTURE,ADMIN", 200), (&ville, "LECTURE", 403)] {
        let browser = Browser::new();
        enter(operator, &browser, &site, &["LECTURE", "ADMIN"]).await;
        assert_eq!(auth(&world, &browser, &site.url).await.header("x-gar-auth-pagm"), Some(told));
        assert_eq!(enter(operator, &browser, &admin, &["ADMIN"]).await.status, status);
        assert_eq!(auth(&world, &browser, &admin.url).await.status, status);
    }

    let browser = Browser::new();
    let page = browser.submit(&other.vi(None, &site.url).form()).await;
    assert!(world.cause(&page).contains("does not accept"));
    assert_eq!(auth(&world, &browser, &site.url).await.status, 403);
    assert_eq!(admin.open(&world, &browser).await.error(), "not_authorised");
    assert!(other.idp.stub.seen("/sso").is_empty());

    assert_eq!(admin.open(&world, &world.signed_in(ZOE).await).await.place(), admin.url);
}

#[tokio::test]
async fn a_change_to_accept_applies_to_open_sessions_in_both_directions() {
    let mut setup = Setup::new().await;
    let caisse = AuthenticationOperator::join(&mut setup, "caisse", "").await;
    let accept = format!("accept = {{ '{}' = ['LECTURE'] }}", caisse.idp.entity_id);
    let app = App::add(&mut setup, "dossier", &accept).await;
    let (world, browser) = (setup.start().await, Browser::new());
    enter(&caisse, &browser, &app, &["LECTURE", "ADMIN"]).await;
    world.change_policies("LECTURE", "ADMIN").await;
    assert_eq!(auth(&world, &browser, &app.url).await.header("x-gar-auth-pagm"), Some("ADMIN"));
}

#[tokio::test]
async fn a_sign_on_that_an_earlier_version_stored_stays_open_but_proves_no_class() {
    let (world, caisse, app) = with_auth_operator("").await;
    let browser = Browser::new();
    caisse.open(&browser, &app).await;
    let as_before = |session: &mut Session| {
        let link = &mut Arc::make_mut(&mut session.participants[0]).link;
        if let Link::ApplicationWithBasis { user, attributes, keepalive_url, .. } = link.clone() {
            *link = Link::Application { user, attributes, keepalive_url };
        }
        true
    };
    let store = &world.broker().sessions;
    store.update(&store.list(1).await.unwrap()[0].id, &as_before).await.unwrap();
    assert_eq!(
        auth(&world, &browser, &app.url).await.header("x-gar-auth-userid"),
        Some("assure-1")
    );
    let class = "require_authn_context = ['urn:oasis:names:tc:SAML:2.0:ac:classes:Password']";
    world.change_policies("require_pagm", &format!("{class}\nrequire_pagm")).await;
    assert_eq!(auth(&world, &browser, &app.url).await.status, 401);
}

#[tokio::test]
async fn one_of_several_rights_may_be_enough() {
    let mut setup = Setup::new().await;
    let caisse = AuthenticationOperator::join(&mut setup, "caisse", "").await;
    let terms = "require_pagm = ['AGENT']\nrequire_any_pagm = ['LECTURE', 'GESTION']
                 pagm = { AGENT = ['*'], GESTION = ['National_ens'] }";
    let app = App::add(&mut setup, "dossier", terms).await;
    let world = setup.start().await;
    for (rights, status) in [
        (&["AGENT", "LECTURE"][..], 200),
        (&["AGENT", "GESTION"], 200),
        (&["AGENT"], 403),
        (&["LECTURE", "GESTION"], 403),
    ] {
        let browser = Browser::new();
        assert_eq!(enter(&caisse, &browser, &app, rights).await.status, status, "{rights:?}");
        assert_eq!(auth(&world, &browser, &app.url).await.status, status, "{rights:?}");
    }
    assert_eq!(app.open(&world, &world.signed_in(HELENE).await).await.place(), app.url);
    let page = app.open(&world, &world.signed_in(ZOE).await).await;
    assert!(world.cause(&page).contains("LECTURE or GESTION"));
}

#[tokio::test]
async fn a_right_granted_after_a_refusal_comes_with_a_new_vi() {
    let (world, caisse, app) = with_auth_operator("").await;
    let browser = Browser::new();
    assert_eq!(enter(&caisse, &browser, &app, &["AUTRE"]).await.error(), "not_authorised");
    assert_eq!(enter(&caisse, &browser, &app, &["AUTRE"]).await.error(), "not_authorised");
    assert_eq!(auth(&world, &browser, &app.url).await.status, 403);
    world.wait(MINUTE);
    assert_eq!(auth(&world, &browser, &app.url).await.status, 401);
    caisse.open(&browser, &app).await;
    assert_eq!(auth(&world, &browser, &app.url).await.status, 200);
    assert_eq!(app.open(&world, &browser).await.place(), app.url);
}

#[tokio::test]
async fn our_own_user_signs_on_again_for_a_right_that_is_newly_required_and_granted() {
    let mut setup = Setup::new().await;
    let app =
        App::add(&mut setup, "site", "require_pagm = ['LIRE']\npagm = { LIRE = ['*'] }").await;
    let world = setup.start().await;
    let browser = world.signed_in(ZOE).await;
    app.open(&world, &browser).await;
    world.change_policies("\"LIRE\"", "\"VOIR\"").await;
    assert_eq!(auth(&world, &browser, &app.url).await.status, 403);
    world.change_policies("LIRE =", "VOIR =").await;
    assert_eq!(auth(&world, &browser, &app.url).await.status, 401);
    app.open(&world, &browser).await;
    assert_eq!(auth(&world, &browser, &app.url).await.status, 200);
}

#[tokio::test]
async fn applications_stay_open_under_their_own_transient_names_until_one_logout() {
    let mut setup = Setup::new().await;
    let caisse = AuthenticationOperator::join(&mut setup, "caisse", "").await;
    let a = App::add(&mut setup, "site", "").await;
    let b = a.below(&mut setup, "b", "");
    let world = setup.start().await;
    for logout_names in [Some("premier"), Some("second"), None] {
        let (browser, mut indexes) = (Browser::new(), Vec::new());
        for (app, name) in [(&a, "premier"), (&b, "second")] {
            let vi = caisse.vi(Some(&caisse.ask(&browser, &app.url).await), &app.url);
            indexes.push((name, saml::attribute(&vi.assertion, "SessionIndex")));
            browser.submit(&vi.in_assertion("assure-1", name).form()).await;
        }
        for (app, name) in [(&a, "premier"), (&b, "second")] {
            let answer = auth(&world, &browser, &app.url).await;
            assert_eq!(answer.header("x-gar-auth-userid"), Some(name));
        }
        let cookies = browser.copy();
        let logout = match indexes.iter().find(|(name, _)| Some(*name) == logout_names) {
            Some((name, index)) => {
                let (to, now) = (world.at("/sp/slo"), world.clock.now());
                let request = logout_request(&caisse.idp.entity_id, now, &to, name, index);
                saml::redirect(&to, &request, None, Some(&caisse.idp.key))
            }
            None => world.at("/logout"),
        };
        assert_eq!(browser.get(&logout).await.place(), caisse.idp.stub.url("/slo"));
        for app in [&a, &b] {
            assert_eq!(auth(&world, &cookies, &app.url).await.status, 401);
        }
    }
}

#[tokio::test]
async fn another_operator_or_another_lasting_name_is_another_person() {
    let mut setup = Setup::new().await;
    let caisse =
        AuthenticationOperator::join(&mut setup, "caisse", "allow_unsolicited = true").await;
    let ville = AuthenticationOperator::join(&mut setup, "ville", "allow_unsolicited = true").await;
    let a = App::add(&mut setup, "site", "").await;
    let b = a.below(&mut setup, "b", "");
    let world = setup.start().await;
    for (first_format, operator, format, name, status) in [
        (TRANSIENT, &ville, TRANSIENT, "assure-1", 401),
        (TRANSIENT, &caisse, PERSISTENT, "assure-2", 401),
        (PERSISTENT, &caisse, TRANSIENT, "assure-2", 401),
        (PERSISTENT, &caisse, PERSISTENT, "assure-2", 401),
        (PERSISTENT, &caisse, PERSISTENT, "assure-1", 200),
    ] {
        let browser = Browser::new();
        browser.submit(&caisse.vi(None, &a.url).set("Format=\"", first_format).form()).await;
        let vi = operator.vi(None, &b.url).set("Format=\"", format).in_assertion("assure-1", name);
        assert_eq!(browser.submit(&vi.form()).await.place(), b.url);
        assert_eq!(auth(&world, &browser, &a.url).await.status, status, "{format} {name}");
    }
}
