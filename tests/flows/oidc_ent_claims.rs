//! What an OIDC provider says of a sign-in: its class, its age, and the claims that a policy names.

use serde_json::{Value, json};

use super::harness::*;
use crate::{model::UNSPECIFIED_CLASS, trace::Kind};

const X509: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:X509";
const SMARTCARD: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:SmartcardPKI";

#[tokio::test]
async fn the_vi_and_the_trace_carry_the_stated_acr_and_never_the_one_asked_for() {
    let mut setup = Setup::new().await;
    let member = Member::join(&mut setup, "retraite", "").await;
    let policy = format!(
        "acr_values = 'eidas2'\nauthn_context = '{X509}'\n\
         acr_classes = {{ eidas3 = '{SMARTCARD}', 2 = 'urn:example:two' }}"
    );
    setup.amend("Z1", &policy);
    let world = setup.start().await;
    for (acr, class) in [
        (json!(SMARTCARD), SMARTCARD),
        (json!("eidas3"), SMARTCARD),
        (json!(2), "urn:example:two"),
        (json!("eidas2"), X509),
        (json!("eidas1"), UNSPECIFIED_CLASS),
        (json!(UNSPECIFIED_CLASS), UNSPECIFIED_CLASS),
    ] {
        let browser = Browser::new();
        let asked = browser.get(&world.link("maths", LINA.uai)).await;
        assert_eq!(asked.need("acr_values"), "eidas2");
        browser.get(&world.oidc_ent.answer(&asked, LINA).with("acr", acr).url()).await;
        let traced = world.trace(&[Kind::Authentication]).pop().unwrap().method;
        let vi = member.sign_on(&browser).await;
        assert_eq!([traced.as_deref(), vi.authn_class.as_deref()], [Some(class); 2]);
    }
    assert!(world.logs().contains("acr=\"eidas1\""));
}

#[tokio::test]
async fn max_age_is_passed_on_as_it_is_and_a_stale_auth_time_is_refused() {
    let world = World::start().await;
    let now = world.clock.now().timestamp();
    for (query, passed_on, prompt, auth_time, is_accepted) in [
        (&[("max_age", "36000")][..], "36000", None, json!(now - 35_000), true),
        (&[("max_age", "36000")], "36000", None, json!((now - 35_000).to_string()), true),
        (&[("max_age", "36000")], "36000", None, json!(now - 36_061), false),
        (&[("max_age", "36000")], "36000", None, Value::Null, false),
        (&[("max_age", "0")], "0", Some("login"), json!(now), true),
        (&[("max_age", "36000"), ("prompt", "login")], "0", Some("login"), json!(now - 61), false),
    ] {
        let browser = Browser::new();
        let url = with_params(&world.oidc.login_url("anglais"), &[("idEtab", LINA.uai)]);
        let asked = browser.get(&with_params(&url, query)).await;
        assert_eq!(
            (&*asked.need("max_age"), asked.param("prompt").as_deref()),
            (passed_on, prompt)
        );
        let answer = world.oidc_ent.answer(&asked, LINA).with("auth_time", auth_time.clone());
        let back = browser.get(&answer.url()).await;
        assert_eq!(back.param("error").is_none(), is_accepted, "{query:?} {auth_time}");
        if is_accepted {
            let claims = claims_of(&world.oidc.redeem(&back.need("code")).await.unwrap().id_token);
            assert_eq!(claims["auth_time"].to_string(), auth_time.to_string().trim_matches('"'));
        }
    }
}

#[tokio::test]
async fn a_named_claim_is_read_by_its_path_or_logged_without_its_value() {
    let mut setup = Setup::new().await;
    let member = Member::join(&mut setup, "retraite", "").await;
    let provider = OidcProvider::start("comptes", &setup.clock).await;
    setup.policies(&format!(
        "[[identity_provider]]
         id = 'comptes'\nkind = 'organism'\nprotocol = 'oidc'
         client_id = '{}'\nclient_secret = '{}'\nwell_known = '{}/.well-known/openid-configuration'
         claims = {{ PRO = 'realm_access.roles', NOM = 'apps.my.app.name' }}",
        OidcProvider::CLIENT_ID,
        OidcProvider::CLIENT_SECRET,
        provider.stub.origin,
    ));
    let world = setup.start().await;
    let name = |value: Value| json!({ "apps": { "my.app": { "name": value } } });
    for (userinfo, values, logged) in [
        (name(json!("Durand")), &["Durand"][..], None),
        (name(json!([7, true])), &["7", "true"], None),
        (json!({ "apps.my.app.name": "A", "apps": { "my.app.name": "B" } }), &["A"], None),
        (name(json!(["A", { "b": "Durand" }])), &["A"], Some("lists objects")),
        (name(json!({ "b": "Durand" })), &[], Some("is an object")),
        (json!({ "_claim_names": { "apps": "src1" } }), &[], Some("is an aggregated")),
        (json!({ "apps": "Durand" }), &[], Some("is absent")),
    ] {
        world.clear_logs();
        let browser = Browser::new();
        let wayf = browser.get(&member.login_url("")).await;
        let asked = browser.get(&wayf.link("comptes")).await;
        let answer = provider.answer(&asked, LINA).with("sub", 42);
        let mut answer = answer.with("realm_access", json!({ "roles": ["National_ens"] }));
        answer.userinfo = userinfo;
        answer.userinfo["sub"] = "42".into();
        let vi = member.accept(&browser.get(&answer.url()).await).unwrap();
        assert_eq!(vi.attributes["PAGM"], ["CONSULTATION", "GESTION"]);
        assert_eq!(vi.attributes.get("NOM").cloned().unwrap_or_default(), values);
        let logs = world.logs();
        assert_eq!(logs.matches("the claim `").count(), usize::from(logged.is_some()), "{logs}");
        assert!(logged.is_none_or(|why| logs.contains(&format!("`apps.my.app.name` {why}"))));
        assert!(!logs.contains("Durand"));
    }
}
