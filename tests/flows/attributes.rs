//! What a resource is told (GAR §4.4.6.4), and what nobody is.

use std::collections::BTreeSet;

use super::harness::*;
use crate::model::{ATTRIBUTE_CODES, Attributes};

#[derive(serde::Deserialize)]
struct Expected {
    project: &'static str,
    person: &'static str,
    uai: &'static str,
    attributes: Attributes,
}

async fn approved_for(codes: &[&str]) -> World {
    let codes = format!("attributes = {codes:?}");
    World::with(|it| it.amend("maths", &codes).amend("histoire", &codes).amend("anglais", &codes))
        .await
}

/// Signs the person on by CAS, SAML, OIDC and the native app.
async fn everywhere(world: &World, person: Person) -> [SignOn; 4] {
    let browser = world.signed_in(person).await;
    [
        world.cas.sign_on(&browser, "maths").await,
        world.saml.sign_on(&browser, "histoire").await,
        world.oidc.sign_on(&browser, "anglais").await,
        world.app.sign_on(&browser, "anglais").await,
    ]
}

async fn released(world: &World, person: Person, resource: &str) -> Attributes {
    world.cas.sign_on(&world.signed_in(person).await, resource).await.attributes
}

#[tokio::test]
async fn auth020_the_samples_expected_values_hold_in_every_protocol() {
    let world = approved_for(ATTRIBUTE_CODES).await;
    let cases: Vec<Expected> =
        serde_json::from_str(include_str!("../../src/demo/sample/expected.json")).unwrap();
    assert!(!cases.is_empty());
    for Expected { project, person: id, uai, attributes } in cases {
        for sign_on in everywhere(&world, Person { project, id, uai }).await {
            for (code, values) in &attributes {
                let given = sign_on.attributes.get(code).map(BTreeSet::from_iter);
                let wanted = Some(BTreeSet::from_iter(values)).filter(|values| !values.is_empty());
                assert_eq!(given, wanted, "{code} of {project}/{id} at {uai}");
            }
        }
    }
}

#[tokio::test]
async fn auth019_a_resource_gets_what_it_is_approved_for_and_no_more() {
    for codes in [&["DIV", "PRE"][..], &[]] {
        for sign_on in everywhere(&approved_for(codes).await, ZOE).await {
            assert_eq!(Vec::from_iter(sign_on.attributes.keys()), codes);
        }
    }
}

#[tokio::test]
async fn a_name_stays_text_in_every_protocol() {
    let world = approved_for(&["NOM"]).await;
    let file = world.dir.path().join("import/Z1_GAR-ENT_Complet_20260901_230000_2D_Eleve_0000.xml");
    let export = std::fs::read_to_string(&file).unwrap();
    std::fs::write(file, export.replace("ROCHE", "D'É &amp; &lt;b>\"\\ ]]&gt;")).unwrap();
    world.import().await;
    for sign_on in everywhere(&world, LINA).await {
        assert_eq!(sign_on.one("NOM"), "D'É & <b>\"\\ ]]>");
    }
}

#[tokio::test]
async fn rg1_second_degree_levels_come_from_the_export_or_else_from_n_mef() {
    let world = approved_for(&["E_MS5", "P_MS11"]).await;
    assert_eq!(released(&world, ZOE, "maths").await["E_MS5"], ["21110"]);
    assert_eq!(released(&world, MAEL, "maths").await["E_MS5"], ["21160"]);
    let at_the_lycee = Person { uai: LYCEE, ..HELENE };
    assert_eq!(released(&world, at_the_lycee, "maths").await["P_MS11"], ["22111"]);
}

#[tokio::test]
async fn rg2_first_degree_levels_come_from_their_mef_stat_4() {
    let attributes = released(&approved_for(&["E_MS2", "E_MS10"]).await, LEO, "maths").await;
    assert_eq!([&attributes["E_MS2"], &attributes["E_MS10"]], [&["11"], &["1121001000"]]);
}

#[tokio::test]
async fn rg3_gro_brings_div_app() {
    let attributes = released(&approved_for(&["GRO"]).await, ZOE, "maths").await;
    assert_eq!(attributes["DIV_APP"], ["6_LV1||6A##6 A", "6_LV1||6B##6 B"]);
}

#[tokio::test]
async fn rg6_a_pupils_birth_date_is_year_month_day() {
    let world = approved_for(&["E_NAI"]).await;
    assert_eq!(released(&world, LEO, "maths").await["E_NAI"], ["2020-01-09"]);
    assert_eq!(released(&world, HELENE, "maths").await, Attributes::new());
}

#[tokio::test]
async fn a_family_shares_idc_and_lists_the_called_resources_that_the_person_may_open() {
    let member = "attributes = ['IDO', 'IDC', 'LRA']\nfamily = 'ark:/99999/atlas'";
    let calls = "calls = ['ark:/99999/cartes', 'ark:/99999/dico', 'ark:/99999/histoire']";
    let world = World::with(|it| {
        it.resource("cartes", "cas")
            .amend("cartes", member)
            .amend("maths", member)
            .amend("maths", calls)
    })
    .await;
    let (head, maths) =
        (released(&world, ZOE, "atlas").await, released(&world, ZOE, "maths").await);
    assert_eq!(maths["IDC"], [format!("ark:/99999/atlas_{}", head["IDO"][0])]);
    assert_eq!(released(&world, ZOE, "cartes").await["IDC"], maths["IDC"]);
    assert_eq!(maths["LRA"], [world.cas.service("cartes"), world.saml.stub.url("/histoire")]);
    // The head of the family is not assigned to Maël.
    assert_eq!(Vec::from_iter(released(&world, MAEL, "maths").await.into_keys()), ["IDO"]);
}

/// Publishers file pupils' work under these. The answers come from Python's `hmac`.
#[tokio::test]
async fn opaque_ids_never_change() {
    let [cas, _, web, app] = everywhere(&World::start().await, ZOE).await;
    assert_eq!(
        cas.one("IDO"),
        "14126adeec5cc81751c062200e81ad44808988c85b83a7f3000a62d671a79ffd\
         f00b39af8cf7264feb60b4dc4b7636f63a71c612c47839a360ab6c1d1a9340a5"
    );
    assert_eq!(cas.user, "b508457a6aab25e84d3c0d00434fc306216a2f93");
    assert_eq!(web.user, "5a36879b383871bc0908e1ebad712d4ba04f8e7d");
    assert_eq!((&app.user, app.one("IDO")), (&web.user, web.one("IDO")));
}

#[tokio::test]
async fn no_identifier_links_two_platforms_or_two_namesakes() {
    let (world, mut seen) = (World::start().await, BTreeSet::new());
    for person in [ZOE, NOE] {
        for sign_on in &everywhere(&world, person).await[..3] {
            for id in [&sign_on.user, &sign_on.session, sign_on.one("IDO")] {
                // A shared beginning would link them as well.
                assert!(seen.insert(String::from_iter(id.chars().take(16))), "{id} is seen twice");
            }
        }
    }
    // The NameID is transient: the next session has another.
    let ([_, first, ..], [_, second, ..]) =
        (everywhere(&world, ZOE).await, everywhere(&world, ZOE).await);
    assert_eq!(first.one("IDO"), second.one("IDO"));
    assert_ne!(first.user, second.user);
}

#[tokio::test]
async fn the_log_and_the_trace_hold_no_name_ticket_or_token() {
    let world = approved_for(ATTRIBUTE_CODES).await;
    let mut secrets = vec![OidcProvider::CLIENT_SECRET.into(), world.oidc.secret.clone().unwrap()];
    secrets.extend(["Zoé", "GOFF", "Lina", "ROCHE", "2015-03-04", VERIFIER].map(String::from));
    for person in [ZOE, LINA] {
        let browser = world.signed_in(person).await;
        let cas = world.cas.sign_on(&browser, "maths").await;
        world.saml.sign_on(&browser, "histoire").await;
        let code = world.oidc.code(&browser, "anglais").await;
        let tokens = world.oidc.redeem(&code).await.unwrap();
        world.oidc.userinfo(&tokens.access_token, "anglais", "web").await;
        // Refusals say the most.
        world.cas.validate("maths", &cas.session).await.unwrap_err();
        world.oidc.userinfo(&tokens.access_token, "maths", "web").await;
        world.oidc.redeem(&code).await.unwrap_err();
        world.oidc.refresh(&tokens).await.unwrap_err();
        browser.get(&world.link("dico", person.uai)).await;
        secrets.extend([
            cas.one("IDO").into(),
            cas.session,
            code,
            tokens.access_token,
            tokens.refresh_token,
        ]);
        secrets.extend(
            ["GAR_USER", "PORTIQUE_BROWSER"].map(|it| browser.cookie(it).unwrap().value().into()),
        );
    }
    let (logs, trace) = (world.logs(), format!("{:?}", world.trace(&[])));
    assert!(logs.contains("request refused") && trace.contains("E_NAI"));
    assert!(!logs.contains(ZOE.id), "only the trace says who");
    for secret in secrets {
        assert!(!logs.contains(&secret) && !trace.contains(&secret), "{secret} is written down");
    }
}
