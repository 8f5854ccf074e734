//! The catalogue's fields, in a person's list and in the list of all resources.

use serde_json::json;

use super::*;
use crate::protocol::xml::{self, Element};

const ZOE_S_LIST: &str = "/ressources/Z0/9990001A/elv-1";

async fn described(ent_policy: &str) -> (Mutual, Browser) {
    let mutual = Mutual::start(|setup| {
        setup.policies(&format!("distributor = [{{ id = '{NORD}', name = 'Nord & Cie' }}]"));
        setup.amend("Z0", ent_policy).amend("labo", "listed = false\nfamily = 'ark:/99999/atlas'");
        setup.amend("dico", "attributes_approved = false").amend(
            "atlas",
            &format!(
                "title = 'Atlas <6e>'\ndistributors = ['{NORD}']\npublisher = '{SUD}'
                 publisher_name = 'Sud'\npresentation = 'man'\nthumbnail = 'https://sud.example/a.png'
                 levels = [{{ uri = 'urn:level:6', name = '6e' }}, {{ name = '5e' }}]
                 subjects = [{{ name = 'géographie' }}]"
            ),
        )
    })
    .await;
    let ent = mutual.server_of(&PartnerId::Provider("Z0".into()));
    (mutual, ent)
}

/// An element's children, with the text of each one's own children run together.
fn children(element: Element<'_>) -> Vec<String> {
    element.children().map(|it| format!("{}={}", it.name(), it.text())).collect()
}

#[tokio::test]
async fn a_person_s_list_has_the_catalogue_s_fields_and_no_unlisted_resource() {
    let (mutual, ent) = described("").await;
    let list = ent.fetch(&mutual.at(ZOE_S_LIST), &[("accept-encoding", "identity")]).await.json();
    let list = list["listeRessources"]["ressource"].as_array().unwrap();
    let titles = Vec::from_iter(list.iter().map(|it| it["nomRessource"].as_str().unwrap()));
    assert_eq!(titles, ["anglais", "Atlas <6e>", "histoire", "maths"]);
    let atlas = &list[1];
    assert_eq!((&atlas["idEditeur"], &atlas["nomEditeur"]), (&json!(SUD), &json!("Sud")));
    assert_eq!(atlas["typePresentation"], json!({"code": "MAN", "nom": "Manuels numériques"}));
    assert_eq!(atlas["urlVignette"], "https://sud.example/a.png");
    assert_eq!(
        atlas["niveauEducatif"],
        json!([{"uri": "urn:level:6", "nom": "6e"}, {"uri": "", "nom": "5e"}])
    );
    assert_eq!(atlas["domaineEnseignement"][0]["nom"], "géographie");
    assert_eq!(
        mutual.world.enter(&Browser::new(), ZOE, "labo").await.place(),
        mutual.world.cas.service("labo")
    );
}

#[tokio::test]
async fn the_list_and_its_errors_are_in_xml_when_asked_or_by_policy() {
    for (policy, accept) in [("", "application/xml"), ("xml_resource_list = true", "*/*")] {
        let (mutual, ent) = described(policy).await;
        let page = ent.call("GET", &mutual.at(ZOE_S_LIST), accept, "").await;
        let document = xml::parse(page.body.as_bytes()).unwrap();
        let atlas = children(document.root().children_named("", "ressource").nth(1).unwrap());
        assert_eq!(
            atlas[..3],
            ["idRessource=ark:/99999/atlas", "idType=ARK", "nomRessource=Atlas <6e>"]
        );
        assert_eq!(atlas[7..9], ["niveauEducatif=urn:level:66e", "niveauEducatif=5e"]);
        let refused = ent.call("GET", &mutual.at("/ressources/Z0/9990001A/x"), accept, "").await;
        assert!(refused.body.contains("<Erreur><Code>Bad Request</Code><Message>Utilisateur"));
    }
}

#[tokio::test]
async fn the_whole_catalogue_goes_to_ents_alone() {
    let (mutual, ent) = described("").await;
    let url = mutual.at("/ressourcesDiffusables");
    let page = ent.call("GET", &url, "application/xml", "").await;
    let document = xml::parse(page.body.as_bytes()).unwrap();
    assert!(
        document
            .root()
            .is("http://gar.education.fr/schemas/init/0/1/", "listeRessourcesDiffusables")
    );
    assert_eq!(children(document.root())[0], format!("dateGeneration={START}"));
    let resources: Vec<_> = document.root().children().skip(1).map(children).collect();
    let resource =
        |name| resources.iter().find(|it| it[0] == format!("idRessource={}", ark(name))).unwrap();
    let expected = [
        "nomRessource=Atlas <6e>",
        "idEditeur=987654321_000000000000000X",
        "nomEditeur=Sud",
        "distributeursCom=123456789_0000000000000000Nord & Cie",
        "distributeurTech=cas",
        "nomDistributeurTech=cas",
        "affichable=true",
        "diffusable=true",
        "mereFamille=true",
    ];
    assert_eq!(resource("atlas")[1..], expected);
    assert_eq!(
        resource("labo")[7..],
        ["affichable=false", "diffusable=true", "membreFamille=ark:/99999/atlas"]
    );
    assert_eq!(resource("dico")[8..], ["diffusable=false"]);
    for other in [PartnerId::Distributor(NORD.into()), PartnerId::Platform("cas".into())] {
        assert_eq!(mutual.server_of(&other).call("GET", &url, "*/*", "").await.status, 403);
    }
}
