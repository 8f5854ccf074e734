//! Creating, changing and deleting a subscription.

use chrono_tz::Europe::Paris;
use futures_util::future::join_all;

use super::*;
use crate::{import, trace::Kind};

#[tokio::test]
async fn the_next_sign_on_follows_each_change_and_the_trace_names_its_author() {
    let shop = Shop::open().await;
    assert!(!shop.opens_globe(ZOE).await);
    shop.create("g", &[]).await;
    assert!(shop.opens_globe(ZOE).await);

    let for_teachers = subscription("g", &[("uaiEtab", ""), ("publicCible", "ENSEIGNANT")]);
    assert_eq!(shop.call("POST", "/g", &for_teachers).await.status, 200);
    assert!(!shop.opens_globe(ZOE).await && shop.opens_globe(HELENE).await);

    assert_eq!(shop.call("DELETE", "/g", "").await.status, 204);
    assert!(!shop.opens_globe(HELENE).await);
    assert_eq!(shop.call("DELETE", "/g", "").await.status, 404);

    let events = shop.mutual.world.trace(&[Kind::Subscription]);
    let details: Vec<_> = events.iter().map(|event| event.detail.clone().unwrap()).collect();
    let expected = ["created", "changed", "deleted"]
        .map(|action| format!("the distributor {NORD} {action} the subscription g"));
    assert_eq!(details, expected);
    assert_eq!(events[0].partner, Some(format!("distributor:{NORD}")));
}

#[tokio::test]
async fn racing_creations_of_one_id_give_one_201() {
    let (shop, body) = (Shop::open().await, subscription("g", &[]));
    let pages = join_all((0..8).map(|_| shop.call("PUT", "/g", &body))).await;
    assert_eq!(pages.iter().filter(|page| page.status == 201).count(), 1);
    let conflicts =
        pages.iter().filter(|page| page.status == 409 && page.body.contains("existe deja"));
    assert_eq!(conflicts.count(), 7);
}

#[tokio::test]
async fn a_distributor_neither_sees_nor_changes_another_s_subscription() {
    let shop = Shop::open().await;
    shop.create("g", &[("codeProjetRessource", "P")]).await;
    let (before, as_sud) = (shop.dump().await, subscription("g", &[("idDistributeurCom", SUD)]));
    let call =
        async |method, path, body| shop.sud.call(method, &shop.mutual.at(path), "*/*", body).await;
    assert_eq!(call("PUT", "/g", &as_sud).await.status, 409);
    assert_eq!(call("POST", "/g", &as_sud).await.status, 404);
    assert_eq!(call("DELETE", "/g", "").await.status, 404);
    assert_eq!(call("GET", "/decompteaffectations?idAbonnement=g", "").await.status, 404);
    let filters = [("idAbonnement", "g"), ("uaiEtab", "9990001A"), ("idDistributeurCom", NORD)]
        .map(|(name, value)| format!("<filtres>{}</filtres>", filter(name, value)));
    for body in &filters {
        let page = call("POST", "/abonnements", body).await;
        assert!(page.status == 200 && !page.body.contains("<abonnement>"), "{}", page.body);
    }
    assert!(shop.dump().await == before);
}

#[tokio::test]
async fn only_a_distributor_s_certificate_on_the_back_channel_is_served() {
    let (shop, body) = (Shop::open().await, subscription("g", &[]));
    let platform = shop.mutual.server_of(&PartnerId::Platform("cas".into()));
    for (method, path) in [
        ("PUT", "/g"),
        ("GET", "/abonnements"),
        ("GET", "/etablissements/etablissements.xml"),
        ("GET", "/decompteaffectations?idAbonnement=g"),
    ] {
        let page = platform.call(method, &shop.mutual.at(path), "*/*", &body).await;
        assert!(page.status == 403 && page.body.contains("<Code>Forbidden</Code>"), "{path}");
        let public = Browser::new().call(method, &shop.mutual.world.at(path), "*/*", &body).await;
        assert!(matches!(public.status, 404 | 405), "{path}");
    }
}

#[tokio::test]
async fn what_is_listed_can_be_sent_back_even_if_it_was_imported() {
    let shop = Shop::open().await;
    shop.take_over_atlas().await;
    let listed = shop.listed_as_change().await;
    assert!(listed.contains("<finValidite>2099-08-15T23:59:59.000+02:00<"), "{listed}");
    for body in [listed.clone(), listed.replace("<uaiEtab>9990001A</uaiEtab>", "")] {
        let page = shop.call("POST", "/atlas", &body).await;
        assert_eq!(page.status, 200, "{}", page.body);
        assert_eq!(shop.listed_as_change().await, listed);
    }
    let counts = shop.call("GET", "/decompteaffectations?idAbonnement=atlas", "").await.body;
    assert!(counts.ends_with("\n9990001A;atlas;null;ark:/99999/atlas;1;1;0;0\n"), "{counts}");
}

#[tokio::test]
async fn a_count_cannot_go_below_what_the_schools_have_assigned() {
    let shop = Shop::open().await;
    shop.take_over_atlas().await;
    let lowered = edit(&shop.listed_as_change().await, "Globale>2<", "Globale>1<");
    let page = shop.call("POST", "/atlas", &lowered).await;
    assert_eq!(page.status, 400);
    assert!(page.body.contains("nbLicenceGlobale 1 is below"), "{}", page.body);
    let for_pupils = lowered.replace("nbLicenceGlobale", "nbLicenceEleve");
    let page = shop.call("POST", "/atlas", &for_pupils).await;
    assert!(page.body.contains("1 assignments would be in a public with no"), "{}", page.body);
}

#[tokio::test]
async fn a_subscription_and_an_import_do_not_undo_each_other() {
    let shop = Shop::open().await;
    shop.create("g", &[]).await;
    shop.mutual.world.import().await;
    assert!(shop.opens_globe(ZOE).await);
    assert_eq!(shop.ids("", "").await, ["g"]);
}

#[tokio::test]
async fn a_kind_of_school_stands_for_the_known_schools_of_that_kind() {
    let shop = Shop::open().await;
    let register = "Identifiant_de_l_etablissement;Nom_commune;Code postal;code_nature\n\
                    9990001A;Ici;29999;340\n9990002B;Là;35999;300\n9990004D;Ailleurs;12999;340\n";
    std::fs::write(shop.mutual.world.dir.path().join("import/annuaire.csv"), register).unwrap();
    shop.mutual.world.import().await;
    shop.create("g", &[("uaiEtab", ""), ("codeNatureUAI", "340, 151")]).await;
    let again = subscription("g", &[("uaiEtab", ""), ("codeNatureUAI", "151,340")]);
    assert_eq!(shop.call("POST", "/g", &again).await.status, 200);
    let listed =
        shop.nord.call("GET", &shop.mutual.at("/abonnements"), "application/json", "").await;
    assert_eq!(
        listed.json()["abonnements"][0]["uaiEtab"],
        serde_json::json!(["9990001A", "9990004D"])
    );
}

#[tokio::test]
async fn a_file_that_has_not_changed_does_not_undo_its_distributor_s_change() {
    let shop = Shop::open().await;
    let world = &shop.mutual.world;
    let import = async || {
        let (folder, options) = (world.dir.path().join("import"), import::Options::new(Paris));
        let directory = world.broker().directory.clone();
        import::run(vec![folder], options, directory, |_| ()).await.unwrap().warnings.to_string()
    };
    shop.take_over_atlas().await;
    let raised = edit(&shop.listed_as_change().await, "Globale>2<", "Globale>9<");
    assert_eq!(shop.call("POST", "/atlas", &raised).await.status, 200);
    assert!(import().await.contains("has since changed or deleted \"atlas\""));
    assert_eq!(shop.listed_as_change().await, raised);

    assert_eq!(shop.call("DELETE", "/atlas", "").await.status, 204);
    assert!(import().await.contains("has deleted \"atlas\": these rows are left out"));
    assert!(world.broker().directory.subscription("atlas").await.unwrap().is_none());
    world.import().await;
    assert!(world.broker().directory.subscription("atlas").await.unwrap().is_some());
}
