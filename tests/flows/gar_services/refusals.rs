//! Bad input gets the service's own error, which names the field, and changes nothing.

use super::*;

#[tokio::test]
async fn each_rule_alone_refuses_a_subscription() {
    let shop = Shop::open().await;
    let (before, long) = (shop.dump().await, "é".repeat(256));
    let by_public = [("typeAffectation", "INDIV"), ("nbLicenceGlobale", "")];
    let with = |more: (&'static str, &'static str)| [&by_public[..], &[more]].concat();
    let cases: Vec<(Vec<_>, u16, &str)> = vec![
        (vec![("nbLicenceEleve", "3")], 400, "nbLicenceGlobale and counts for each public"),
        (vec![("nbLicenceGlobale", "")], 400, "nbLicenceGlobale or a count"),
        (vec![("nbLicenceGlobale", "-1")], 400, "nbLicenceGlobale"),
        (vec![("uaiEtab", "")], 400, "RG2"),
        (vec![("codeNatureUAI", "340")], 400, "RG2"),
        (vec![("uaiEtab", ""), ("codeNatureUAI", "999")], 400, "codeNatureUAI: no known school"),
        (vec![("uaiEtab", "9990001A|0000000X")], 400, "uaiEtab 0000000X is not a known school"),
        (vec![("idDistributeurCom", SUD)], 403, "idDistributeurCom"),
        (vec![("idDistributeurCom", "")], 400, "idDistributeurCom is missing"),
        (vec![("idRessource", "ark:/99999/maths")], 403, "idRessource"),
        (vec![("idRessource", "ark:/99999/none")], 403, "idRessource"),
        (vec![("typeAffectation", "TOUS")], 400, "typeAffectation"),
        (vec![("categorieAffectation", "autre")], 400, "categorieAffectation"),
        (vec![("publicCible", "PARENT")], 400, "publicCible"),
        (with(("nbLicenceProfDoc", "1")), 400, "nbLicenceProfDoc needs publicCible DOCUMENTALISTE"),
        (vec![("nbLicenceGlobale", ""), ("nbLicenceEleve", "3")], 400, "RG6"),
        (vec![("finValidite", "2036-08-25T00:00:00")], 400, "RG7"),
        (vec![("finValidite", ""), ("anneeFinValidite", "2036-2037")], 400, "RG8"),
        (vec![("anneeFinValidite", "2026-2027")], 400, "RG9"),
        (vec![("finValidite", "")], 400, "finValidite or anneeFinValidite"),
        (vec![("finValidite", ""), ("anneeFinValidite", "2026-2028")], 400, "anneeFinValidite"),
        (vec![("finValidite", "2026-01-01T00:00:00")], 400, "debutValidite"),
        (vec![("debutValidite", "demain")], 400, "debutValidite"),
        (vec![("uaiEtab", LEO.uai), ("publicCible", "DOCUMENTALISTE")], 400, "RG11"),
        (vec![("idAbonnement", "h")], 400, "idAbonnement is not the id in the request"),
        (vec![("libelleRessource", "")], 400, "libelleRessource is missing"),
        (vec![("typeIdRessource", "")], 400, "typeIdRessource is missing"),
        (vec![("commentaireAbonnement", &long)], 400, "commentaireAbonnement is longer than 255"),
        (vec![("nbLicencesEleve", "3")], 400, "nbLicencesEleve is not a known field"),
        (vec![("libelleRessource", "<b>Globe</b>")], 400, "libelleRessource must hold text alone"),
        (vec![("typeAffectation", "ETABL|INDIV")], 400, "typeAffectation is given twice"),
    ];
    for (changes, status, cause) in cases {
        let page = shop.call("PUT", "/g", &subscription("g", &changes)).await;
        assert!(page.status == status && page.body.contains(cause), "{changes:?}: {}", page.body);
    }
    let too_long = "i".repeat(46);
    for (id, cause) in [
        ("categorie", "RG12"),
        ("abonnements", "RG12"),
        ("_g", "RG13"),
        ("a b", "no space"),
        (&too_long, "45"),
    ] {
        let page = shop.call("PUT", &format!("/{id}"), &subscription(id, &[])).await;
        assert!(page.status == 400 && page.body.contains(cause), "{id}: {}", page.body);
    }
    assert!(shop.dump().await == before);
}

#[tokio::test]
async fn the_limits_themselves_are_accepted() {
    let shop = Shop::open().await;
    shop.create(&"i".repeat(45), &[("commentaireAbonnement", &"é".repeat(255))]).await;
    shop.create("ten", &[("finValidite", "2036-08-20T23:59:59")]).await;
    let primary = [("uaiEtab", LEO.uai), ("typeAffectation", "INDIV"), ("nbLicenceGlobale", "")];
    shop.create(
        "zero",
        &[&primary[..], &[("nbLicenceEleve", "1"), ("nbLicenceProfDoc", "0")]].concat(),
    )
    .await;
}

#[tokio::test]
async fn a_change_keeps_the_schools_and_the_resource_and_follows_the_rules() {
    let shop = Shop::open().await;
    shop.create("g", &[("uaiEtab", LEO.uai)]).await;
    let before = shop.dump().await;
    for (change, cause) in [
        (("codeNatureUAI", "340"), "the schools cannot be changed"),
        (("uaiEtab", LYCEE), "the schools cannot be changed"),
        (("idRessource", "ark:/99999/atlas"), "idRessource cannot be changed"),
        (("publicCible", "DOCUMENTALISTE"), "RG11"),
    ] {
        let page = shop.call("POST", "/g", &subscription("g", &[("uaiEtab", ""), change])).await;
        assert!(page.status == 400 && page.body.contains(cause), "{change:?}: {}", page.body);
    }
    assert_eq!(shop.call("POST", "/h", &subscription("h", &[])).await.status, 404);
    assert!(shop.dump().await == before);
}

#[tokio::test]
async fn a_body_passes_the_xml_gate_and_the_error_follows_accept() {
    let shop = Shop::open().await;
    let valid = subscription("g", &[]);
    for (body, cause) in [
        (format!("<!DOCTYPE a [<!ENTITY b 'c'>]>{valid}"), "DTD"),
        (String::new(), "not well-formed"),
        (valid.replace(NAMESPACE, "urn:other"), "root must be abonnement"),
        (valid.replace("Globe", &"g".repeat(300 << 10)), "larger than"),
    ] {
        let page = shop.nord.call("PUT", &shop.mutual.at("/g"), "application/json", &body).await;
        let error = &page.json()["Erreur"];
        assert_eq!(
            (page.status, &error["Code"], &error["Resource"]),
            (400, &"Bad Request".into(), &"g".into())
        );
        assert!(error["Message"].as_str().unwrap().contains(cause), "{error}");
    }
    assert!(shop.mutual.world.logs().contains(&format!("distributor:{NORD}: the XML has a DTD")));
}

#[tokio::test]
async fn a_bad_list_request_names_its_field() {
    let shop = Shop::open().await;
    let period = |inside| format!("<filtreParDate>{inside}</filtreParDate>");
    for (query, filters, cause) in [
        ("", filter("couleur", "x"), "filtreNom couleur"),
        ("", filter("uaiEtab", ""), "filtreValeur is missing"),
        ("", "<triPar>x</triPar>".into(), "triPar x"),
        ("", "<tri>UP</tri>".into(), "tri UP"),
        ("", "<aboSuppr>oui</aboSuppr>".into(), "aboSuppr oui"),
        ("", period("<dateName>x</dateName>"), "dateName x"),
        ("", period("<dateName>dateCreation</dateName><dateAvant>x</dateAvant>"), "dateAvant"),
        ("?debut=x", String::new(), "debut is not"),
        ("?debut=3&fin=2", String::new(), "fin is before debut"),
    ] {
        let body = format!("<filtres>{filters}</filtres>");
        let page = shop.call("POST", &format!("/abonnements{query}"), &body).await;
        assert!(page.status == 400 && page.body.contains(cause), "{cause}: {}", page.body);
    }
    for query in ["", "?idAbonnement=a&codeProjetRessource=b"] {
        assert_eq!(
            shop.call("GET", &format!("/decompteaffectations{query}"), "").await.status,
            400
        );
    }
}
