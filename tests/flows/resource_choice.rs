//! The licence of one resource never opens another, and each resource keeps its school.

use super::harness::*;
use crate::protocol::params::without_params;

#[tokio::test]
async fn a_relay_state_outranks_an_issuer_that_is_a_licensed_resources_url() {
    let mut setup = Setup::new().await;
    setup.saml.entity_id = setup.saml.stub.url("/histoire");
    setup.saml.publish();
    let entity_id = format!("entity_id = '{}'", setup.saml.entity_id);
    setup.amend("saml", &entity_id).unsubscribed_resource("geo", "saml");
    let world = setup.start().await;
    let browser = world.signed_in(ZOE).await;
    let answer = async |relay_state: Option<&str>| {
        let (to, request) = (world.saml.sso("Redirect"), world.saml.request("Redirect", ""));
        let page = browser.get(&saml::redirect(&to, &request, relay_state, None)).await;
        world.saml.accept(&page).map(drop)
    };
    for (path, expected) in [
        ("/geo/chapitre1", Err("Responder/RequestDenied")),
        ("/undeclared", Err("Requester")),
        ("/histoire/..%2Fgeo", Err("Requester")),
        ("/histoire/chapitre1", Ok(())),
    ] {
        let answered = answer(Some(&world.saml.stub.url(path))).await;
        assert_eq!(answered, expected.map_err(String::from), "{path}");
    }
    assert_eq!(answer(Some("/geo")).await, Err("Requester".into()));
    assert_eq!((answer(None).await, answer(Some("opaque")).await), (Ok(()), Ok(())));
}

#[tokio::test]
async fn a_redirect_uri_that_is_a_resources_url_outranks_the_last_link_and_must_match_the_id() {
    let mut setup = Setup::new().await;
    let [free, paid] = ["/anglais", "/payant"].map(|path| setup.oidc.stub.url(path));
    setup.amend("oidc", &format!("redirect_uris = ['{free}', '{paid}']"));
    setup.unsubscribed_resource("payant", "oidc");
    let world = setup.start().await;
    let browser = world.signed_in(ZOE).await;
    world.enter(&browser, ZOE, "anglais").await;
    let named = |uri| with_params(&world.oidc.login_url("anglais"), &[("redirect_uri", uri)]);
    let unnamed = |uri| without_params(&named(uri), &["idRessource"]);
    for (url, error) in [
        (unnamed(&paid), Some("access_denied")),
        (named(&paid), Some("invalid_request")),
        (unnamed(&free), None),
        (named(&free), None),
    ] {
        let page = browser.get(&url).await;
        assert_eq!(page.param("error").as_deref(), error, "{url}");
        assert_eq!(page.param("code").is_some(), error.is_none());
    }
}

#[tokio::test]
async fn a_cas_service_that_a_server_would_read_as_another_resource_is_refused() {
    let mut setup = Setup::new().await;
    setup.amend("cas", "allow_subpaths = true").unsubscribed_resource("maths/bonus", "cas");
    let world = setup.start().await;
    let browser = world.signed_in(ZOE).await;
    for (path, error) in [
        ("maths/bonus/1", "not_assigned"),
        ("maths/%62onus", "unknown_service"),
        ("maths//bonus", "unknown_service"),
        ("maths/page", "none"),
    ] {
        assert_eq!(browser.get(&world.cas.login_url(path)).await.error(), error, "{path}");
    }
}

#[tokio::test]
async fn each_resource_keeps_the_school_by_which_it_was_entered_in_every_protocol() {
    let world = World::with(|it| it.resource("physique", "cas").resource("chimie", "cas")).await;
    let teacher = world.signed_in(HELENE).await;
    for resource in ["histoire", "anglais"] {
        world.enter(&teacher, HELENE, resource).await;
    }
    teacher.get(&world.link("physique", LYCEE)).await;
    for sign_on in [
        world.cas.sign_on(&teacher, "maths").await,
        world.saml.sign_on(&teacher, "histoire").await,
        world.oidc.sign_on(&teacher, "anglais").await,
    ] {
        assert_eq!(sign_on.one("UAI"), HELENE.uai);
    }
    for resource in ["physique", "chimie"] {
        assert_eq!(world.cas.sign_on(&teacher, resource).await.one("UAI"), LYCEE);
    }
    let renew = with_params(&world.cas.login_url("maths"), &[("renew", "true")]);
    let page = world.authenticate(&teacher, teacher.get(&renew).await, HELENE).await;
    let sign_on = world.cas.validate("maths", &page.need("ticket")).await.unwrap();
    assert_eq!(sign_on.one("UAI"), HELENE.uai);
}
