//! `/domaineGar`: from an ENT's link to the resource (GAR §3.3).

use super::harness::*;

const MATHS_IN_BASE64: &str = "YXJrOi85OTk5OS9tYXRocw==";
/// Zoé's school.
const SCHOOL: &str = "idEtab=OTk5MDAwMUE=";

async fn follow(world: &World, browser: &Browser, query: &str) -> Page {
    browser.get(&world.at(&format!("/domaineGar?{query}"))).await
}

#[tokio::test]
async fn auth001_links_are_read_as_ents_write_them() {
    let world = World::start().await;
    for query in [
        format!("idENT=WjA=&{SCHOOL}&idRessource=ark%3A%2F99999%2Fmaths"),
        format!("idENT=WjA=&{SCHOOL}&idRessource=ark:/99999/maths"),
        format!("{SCHOOL}&idRessource={MATHS_IN_BASE64}"),
        format!("{SCHOOL}&idSrc={MATHS_IN_BASE64}"),
        "idEtab=OTk5MDAwMUE%3D&idSrc=YXJrOi85OTk5OS9tYXRocw".into(),
        "idEtab=9990001a&idRessource=ark:/99999/maths".into(),
        // The school decides, even when idENT names another project.
        format!("idENT=WjE=&{SCHOOL}&idRessource=ark:/99999/maths"),
    ] {
        let browser = Browser::new();
        let at_ent = follow(&world, &browser, &query).await;
        let landing = browser.submit(&world.ent.answer(&at_ent, ZOE).form()).await;
        assert_eq!(landing.url.as_str(), world.cas.service("maths"), "{query}");
    }
}

#[tokio::test]
async fn an_old_link_without_a_school_works_after_the_wayf_or_with_a_session() {
    let (world, browser) = (World::start().await, Browser::new());
    let link = format!("idENT=WjA=&idSrc={MATHS_IN_BASE64}");
    let wayf = follow(&world, &browser, &link).await;
    let at_ent = browser.get(&with_params(wayf.url.as_str(), &[("school", ZOE.uai)])).await;
    assert_eq!(world.authenticate(&browser, at_ent, ZOE).await.place(), world.cas.service("maths"));
    assert_eq!(follow(&world, &browser, &link).await.place(), world.cas.service("maths"));
}

#[tokio::test]
async fn rgidressource_prefers_idressource_and_needs_one_of_the_two() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    let both = format!("idSrc={MATHS_IN_BASE64}&idRessource=ark:/99999/atlas");
    assert_eq!(follow(&world, &browser, &both).await.place(), world.cas.service("atlas"));
    let unknown = format!("idSrc={MATHS_IN_BASE64}&idRessource=ark:/99999/none");
    assert_eq!(follow(&world, &browser, &unknown).await.error(), "unknown_resource");
    for neither in [SCHOOL, "idRessource=&idSrc="] {
        assert_eq!(follow(&world, &browser, neither).await.error(), "missing_resource");
    }
}

#[tokio::test]
async fn auth002_an_unknown_resource_is_refused_before_any_login() {
    let world = World::start().await;
    let page = Browser::new().get(&world.link("none", ZOE.uai)).await;
    assert_eq!((page.status, page.error(), page.trail.len()), (404, "unknown_resource", 1));
}

#[tokio::test]
async fn auth006_the_request_is_posted_signed_or_redirected_if_the_ent_takes_no_post() {
    use crate::protocol::saml::{Binding, Signature, Trust};
    for binding in [Binding::Post, Binding::Redirect] {
        let mut setup = Setup::new().await;
        setup.ent.role.sso.retain(|it| [binding, Binding::Redirect].contains(&it.binding));
        setup.ent.publish();
        let (world, browser) = (setup.start().await, Browser::new());
        let at_ent = browser.get(&world.link("maths", ZOE.uai)).await;

        let certificates = std::slice::from_ref(&world.certificate);
        let trust = Trust { certificates, allow_sha1: false };
        let request = saml::received(&at_ent).verify(&trust, Signature::Required).unwrap();
        assert_eq!((request.binding(), request.issuer()), (binding, &*world.at("/sp/metadata")));
        assert_eq!(saml::attribute(request.xml(), "Destination"), world.ent.stub.url("/sso"));
        let landing = world.authenticate(&browser, at_ent, ZOE).await;
        assert_eq!(landing.place(), world.cas.service("maths"));
    }
}

#[tokio::test]
async fn auth006_an_oidc_provider_is_asked_for_a_code_with_a_new_state_and_nonce() {
    let (world, browser) = (World::start().await, Browser::new());
    let link = world.link("maths", LINA.uai);
    let (first, second) = (browser.get(&link).await, browser.get(&link).await);
    let asked = ["response_type", "client_id", "scope", "redirect_uri"].map(|it| first.need(it));
    assert_eq!(asked, ["code", "portique", "openid", &world.at("/rp/callback")]);
    for fresh in ["state", "nonce", "code_challenge"] {
        assert_ne!(first.need(fresh), second.need(fresh));
    }
}

#[tokio::test]
async fn auth012_the_link_leads_to_the_resources_own_url() {
    let url = "https://editeur.example/jalons/?offre=gar";
    let world = World::with(|it| it.amend("atlas", &format!("url = '{url}'"))).await;
    assert_eq!(world.enter(&Browser::new(), ZOE, "atlas").await.url.as_str(), url);
}

#[tokio::test]
async fn auth013_grain_is_passed_on_unread() {
    let world = World::start().await;
    let grain = "https://ailleurs.example/a b?c=d&é=+#f";
    for name in ["grain", "Grain"] {
        let browser = Browser::new();
        let at_ent =
            browser.get(&with_params(&world.link("maths", ZOE.uai), &[(name, grain)])).await;
        let landing = world.authenticate(&browser, at_ent, ZOE).await;
        assert_eq!(landing.place(), world.cas.service("maths"));
        assert_eq!(landing.need("grain"), grain);
    }
}

#[tokio::test]
async fn auth014_the_error_page_has_the_prescribed_lines_and_an_id_that_finds_the_cause() {
    let world = World::start().await;
    let page = world.enter(&Browser::new(), MAEL, "atlas").await;
    assert_eq!((page.status, page.error()), (403, "not_assigned"));
    for line in [
        "Accès refusé.",
        "Merci de passer par votre ENT pour accéder aux ressources.",
        "En cas de contact du support GAR, veuillez communiquer les informations suivantes",
        "Date et heure d’apparition de l’erreur : 2026-09-01 10:00:00 GMT+02:00",
        "User-agent : Navigateur/1.0 ",
    ] {
        assert!(page.body.contains(line), "no {line} in {}", page.body);
    }
    assert!(!page.body.contains("<test>"));

    let cause = "is not assigned to this person";
    assert!(world.cause(&page).contains(cause) && !page.body.contains(cause));
    let traced = world.trace(&[crate::trace::Kind::Refusal]);
    assert_eq!(traced[0].request_id.as_deref(), page.header("x-request-id"));
}

#[tokio::test]
async fn the_error_pages_wording_can_be_changed() {
    let setup = Setup::new().await;
    let folder = setup.dir.path().join("discovery");
    std::fs::create_dir(&folder).unwrap();
    std::fs::write(folder.join("wording.fr.toml"), "error.message = 'Voyez le CDI.'").unwrap();
    let world = setup.start().await;
    assert!(Browser::new().get(&world.at("/domaineGar")).await.body.contains("Voyez le CDI."));
}
