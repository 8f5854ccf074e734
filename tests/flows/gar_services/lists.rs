//! The lists of subscriptions, of schools and of assignment counts.

use super::*;
use crate::protocol::xml;

#[tokio::test]
async fn a_listed_subscription_has_the_gar_s_shape_and_its_text_stays_text() {
    let shop = Shop::open().await;
    let comment = ("commentaireAbonnement", "&lt;b&gt; &amp; \"é\"");
    shop.create("g", &[("codeProjetRessource", "P"), comment]).await;
    let listed = shop.call("GET", "/abonnements", "").await.body;
    let document = xml::parse(listed.as_bytes()).unwrap();
    let only = document.root().child(NAMESPACE, "abonnement").unwrap();
    let fields: Vec<_> = only.children().map(|it| format!("{}={}", it.name(), it.text())).collect();
    let expected = [
        "idAbonnement=g",
        "commentaireAbonnement=<b> & \"é\"",
        "idDistributeurCom=123456789_0000000000000000",
        "idRessource=ark:/99999/globe",
        "typeIdRessource=ark",
        "libelleRessource=Globe",
        "debutValidite=2026-08-20T16:18:27.000+02:00",
        "finValidite=2027-08-15T00:00:00.000+02:00",
        "uaiEtab=9990001A",
        "categorieAffectation=transferable",
        "typeAffectation=ETABL",
        "nbLicenceGlobale=ILLIMITE",
        "publicCible=ELEVE",
        "publicCible=ENSEIGNANT",
        "codeProjetRessource=P",
    ];
    assert_eq!(fields, expected);

    let url = shop.mutual.at("/abonnements");
    let json = shop.nord.call("POST", &url, "application/json", "").await.json();
    assert_eq!(json["abonnements"][0]["commentaireAbonnement"], "<b> & \"é\"");
    assert_eq!(json["abonnements"][0]["uaiEtab"], serde_json::json!(["9990001A"]));
    assert_eq!(
        shop.nord.call("GET", &url, "application/xml, application/json", "").await.body,
        listed
    );
}

#[tokio::test]
async fn the_list_is_filtered_sorted_and_paged() {
    let shop = Shop::open().await;
    shop.create("b", &[("uaiEtab", "9990001A|9990002B"), ("codeProjetRessource", "P")]).await;
    shop.mutual.world.wait(HOUR);
    shop.create("a", &[("uaiEtab", LYCEE), ("finValidite", "2029-01-01T00:00:00")]).await;
    shop.create(
        "c",
        &[
            ("typeAffectation", "INDIV"),
            ("categorieAffectation", "flottante"),
            ("publicCible", "ELEVE"),
        ],
    )
    .await;
    shop.create("d", &[]).await;
    shop.call("DELETE", "/d", "").await;
    let period = |name, bound, time| {
        format!(
            "<filtreParDate><dateName>{name}</dateName><{bound}>{time}</{bound}></filtreParDate>"
        )
    };
    for (query, filters, expected) in [
        ("", String::new(), "a b c"),
        ("", filter("idDistributeurCom", NORD), "a b c"),
        ("", filter("idAbonnement", "b"), "b"),
        ("", filter("idAbonnement", "b") + &filter("idAbonnement", "c"), "b c"),
        ("", filter("uaiEtab", "9990002b"), "a b"),
        ("", filter("uaiEtab", LYCEE) + &filter("codeProjetRessource", "P"), "b"),
        ("", filter("typeAffectation", "INDIV"), "c"),
        ("", filter("categorieAffectation", "transferable"), "a b"),
        ("", filter("publicCible", "ENSEIGNANT"), "a b"),
        ("", period("dateCreation", "dateAvant", "2026-09-01T10:30:00"), "b"),
        ("", period("dateModification", "dateApres", "2026-09-01T10:30:00"), "a c"),
        ("", period("finValidite", "dateApres", "2028-01-01"), "a"),
        ("", "<tri>DSC</tri>".into(), "c b a"),
        ("", "<triPar>finValidite</triPar>".into(), "b c a"),
        ("", "<aboSuppr>1</aboSuppr>".into(), "_d a b c"),
        ("?debut=0&fin=5000", String::new(), "a b c"),
        ("?debut=1&fin=3", String::new(), "a b"),
        ("?debut=3&fin=5", String::new(), "c"),
        ("?debut=5", String::new(), ""),
    ] {
        assert_eq!(shop.ids(query, &filters).await.join(" "), expected, "{query} {filters}");
    }
}

#[tokio::test]
async fn the_list_of_schools_gives_each_its_ent_and_sixteen_children() {
    let shop = Shop::open().await;
    let url = shop.mutual.at("/etablissements/etablissements.xml");
    let listed = shop.nord.call("GET", &url, "application/json", "").await.body;
    let document = xml::parse(listed.as_bytes()).unwrap();
    let namespace = "http://www.atosworldline.com/listEtablissement/v1.0/";
    let schools: Vec<_> = document.root().children_named(namespace, "etablissement").collect();
    assert_eq!(schools.len(), 5);
    assert!(schools.iter().all(|school| school.children().count() == 16));
    let text = |name| schools[1].child(namespace, name).unwrap().text();
    let texts = ["uai", "appellation_officielle", "code_postal_uai", "idENT"].map(text);
    assert_eq!(texts, [LYCEE, "Lycée de l'Île-Verte", "35999", "WjA="]);
}

#[tokio::test]
async fn counts_have_a_row_only_where_licences_are_assigned_and_run_no_formula() {
    let shop = Shop::open().await;
    shop.take_over_atlas().await;
    let project = "<codeProjetRessource>=P;1</codeProjetRessource></abonnement>";
    let body = edit(&shop.listed_as_change().await, "</abonnement>", project);
    assert_eq!(shop.call("POST", "/atlas", &body).await.status, 200);
    shop.create("g", &[("codeProjetRessource", "=P;1")]).await;
    let counts =
        shop.call("GET", "/decompteaffectations?codeProjetRessource=%3DP%3B1", "").await.body;
    let rows: Vec<_> = counts.lines().collect();
    assert!(rows[0].starts_with("UAI;idAbonnement;codeProjetRessource;idRessource;cumul"));
    assert_eq!(rows[1..], ["9990001A;atlas;\"'=P;1\";ark:/99999/atlas;1;1;0;0"]);
}
