//! Attributes in exchange for an access token (GAR §4.4.8).

use serde_json::{Value, json};

use super::harness::*;

const MODES: [&str; 4] = ["web", "appnat", "rtc", "wsraa"];

/// `clavier` is a technical resource that `maths` may call, and `micro` one that it may not.
async fn world() -> World {
    World::with(|it| {
        it.amend("cas", "access_token = true").amend("atlas", "attributes = ['IDO', 'PRE']");
        it.unsubscribed_resource("clavier", "oidc").unsubscribed_resource("micro", "cas");
        it.amend("clavier", "callers = ['ark:/99999/maths']\nattributes = ['IDO', 'DIV']");
        it.amend("micro", "callers = ['ark:/99999/atlas']")
    })
    .await
}

async fn at_maths(world: &World, person: Person) -> SignOn {
    world.cas.sign_on(&world.signed_in(person).await, "maths").await
}

async fn ask(world: &World, from: &SignOn, resource: &str, mode: &str) -> (u16, Value) {
    let page = world.oidc.userinfo(from.one("ACCESS_TOKEN"), resource, mode).await;
    (page.status, page.json())
}

fn error(status: u16, message: &str) -> (u16, Value) {
    (status, json!({ "error": message }))
}

#[tokio::test]
async fn rg5_access_token_is_an_attribute_for_cas_and_saml_platforms_that_are_allowed_it() {
    for allowed in [false, true] {
        let setting = format!("access_token = {allowed}");
        let world = World::with(|it| it.amend("cas", &setting).amend("saml", &setting)).await;
        let browser = world.signed_in(ZOE).await;
        let cas = (world.cas.sign_on(&browser, "maths").await, "maths");
        for (sign_on, resource) in
            [cas, (world.saml.sign_on(&browser, "histoire").await, "histoire")]
        {
            assert_eq!(sign_on.attributes.contains_key("ACCESS_TOKEN"), allowed);
            if allowed {
                assert_eq!(
                    ask(&world, &sign_on, resource, "appnat").await.1["IDO"],
                    sign_on.one("IDO")
                );
            }
        }
    }
}

#[tokio::test]
async fn auth027_an_access_token_lasts_as_long_as_its_session() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    let token = world.oidc.tokens(&browser, "anglais").await.access_token;
    world.wait(20 * MINUTE);
    world.cas.sign_on(&browser, "maths").await;
    world.wait(30 * MINUTE - SECOND);
    assert_eq!(world.oidc.userinfo(&token, "anglais", "web").await.status, 200);
    world.wait(SECOND);
    assert_eq!(world.oidc.userinfo(&token, "anglais", "web").await.status, 401);
}

#[tokio::test]
async fn rgat01_no_token() {
    let page = Browser::new().get(&World::start().await.at("/oidc/oidcProfile")).await;
    assert_eq!((page.status, page.json()), error(401, "missing_accessToken"));
}

#[tokio::test]
async fn rgat02_an_invalid_token() {
    let world = World::start().await;
    let browser = world.signed_in(ZOE).await;
    let (tokens, code) =
        (world.oidc.tokens(&browser, "anglais").await, world.oidc.code(&browser, "anglais").await);
    for token in [
        "unknown",
        &format!("{}AAAA", tokens.access_token),
        &tokens.refresh_token,
        &tokens.id_token,
        &code,
    ] {
        let page = world.oidc.userinfo(token, "none", "none").await;
        assert_eq!((page.status, page.json()), error(401, "expired_accessToken"));
    }
}

#[tokio::test]
async fn rgat03_no_resource() {
    let world = world().await;
    let sign_on = at_maths(&world, ZOE).await;
    let form = [("access_token", sign_on.one("ACCESS_TOKEN"))];
    let page = Browser::new().post(&world.at("/oidc/oidcProfile"), &[], &form).await;
    assert_eq!((page.status, page.json()), error(403, "Paramètre idRessource obligatoire"));
}

#[tokio::test]
async fn rgat04_an_unknown_resource() {
    let world = world().await;
    let answer = ask(&world, &at_maths(&world, ZOE).await, "none", "web").await;
    assert_eq!(answer, error(403, "La ressource demandée n'existe pas"));
}

#[tokio::test]
async fn rgat05_the_tokens_own_resource_in_any_mode() {
    let world = world().await;
    let sign_on = at_maths(&world, ZOE).await;
    for mode in MODES {
        let (status, said) = ask(&world, &sign_on, "maths", mode).await;
        assert_eq!((status, &said["IDO"]), (200, &json!(sign_on.one("IDO"))));
        assert_eq!(said.get("ACCESS_TOKEN"), None);
    }
}

#[tokio::test]
async fn rgat06_a_technical_resource_answers_to_its_callers_alone() {
    let world = world().await;
    let sign_on = at_maths(&world, ZOE).await;
    let (status, said) = ask(&world, &sign_on, "clavier", "rtc").await;
    assert_eq!((status, &said["DIV"], said.get("UAI")), (200, &json!("6A##6 A"), None));
    let unlinked = error(403, "La RTC demandée n’est pas liée à la ressource de l’Access Token.");
    for mode in MODES {
        assert_eq!(ask(&world, &sign_on, "micro", mode).await, unlinked);
    }
}

#[tokio::test]
async fn a_technical_resource_gets_nothing_until_its_attributes_are_approved() {
    let world = World::with(|it| {
        it.amend("cas", "access_token = true");
        it.amend("anglais", "callers = ['ark:/99999/maths']\nattributes_approved = false")
    })
    .await;
    let answer = ask(&world, &at_maths(&world, ZOE).await, "anglais", "rtc").await;
    assert_eq!(answer, error(403, "attributes_not_approved"));
}

#[tokio::test]
async fn rg4_a_technical_resource_has_its_own_lasting_ido() {
    let world = world().await;
    let (first, second) = (at_maths(&world, ZOE).await, at_maths(&world, ZOE).await);
    let (_, said) = ask(&world, &first, "clavier", "rtc").await;
    assert_eq!(said["IDO"].as_str().unwrap().len(), 128);
    assert_eq!(ask(&world, &second, "clavier", "rtc").await.1["IDO"], said["IDO"]);
    let (_, callers) = ask(&world, &first, "maths", "web").await;
    assert!(callers["IDO"] != said["IDO"] && callers["sub"] != said["sub"]);
}

#[tokio::test]
async fn two_callers_of_a_technical_resource_read_different_subjects() {
    let world = World::with(|it| {
        it.amend("cas", "access_token = true").amend("saml", "access_token = true");
        it.unsubscribed_resource("clavier", "oidc");
        it.amend("clavier", "callers = ['ark:/99999/maths', 'ark:/99999/histoire']")
    })
    .await;
    let browser = world.signed_in(ZOE).await;
    let (maths, histoire) = (
        world.cas.sign_on(&browser, "maths").await,
        world.saml.sign_on(&browser, "histoire").await,
    );
    let subject = async |from| {
        ask(&world, from, "clavier", "rtc").await.1["sub"].as_str().unwrap().to_owned()
    };
    assert_ne!(subject(&maths).await, subject(&histoire).await);
}

#[tokio::test]
async fn rgat07_another_platforms_resource() {
    let world = world().await;
    let sign_on = at_maths(&world, ZOE).await;
    let message = "La ressource demandée n’appartient pas à la même plateforme DTR que la ressource de l’Access Token.";
    for mode in MODES {
        assert_eq!(ask(&world, &sign_on, "histoire", mode).await, error(403, message));
    }
}

#[tokio::test]
async fn rgat08_a_resource_of_the_same_platform_needs_its_own_entitlement_and_seat() {
    let world = world().await;
    let (zoe, mael) = (at_maths(&world, ZOE).await, at_maths(&world, MAEL).await);
    let (status, said) = ask(&world, &zoe, "atlas", "web").await;
    assert_eq!((status, &said["PRE"]), (200, &json!("Zoé")));
    assert_ne!(said["IDO"], zoe.one("IDO"));
    assert_eq!(ask(&world, &mael, "atlas", "web").await, error(403, "not_assigned"));
    assert_eq!(ask(&world, &zoe, "dico", "web").await, error(403, "licence_expired"));

    for holder in [&zoe, &mael] {
        assert_eq!(ask(&world, holder, "labo", "web").await.0, 200);
    }
    assert_eq!(
        ask(&world, &at_maths(&world, INES).await, "labo", "web").await,
        error(403, "no_seat")
    );
}

#[tokio::test]
async fn an_earlier_token_does_not_take_a_teacher_back_to_its_school() {
    let world = world().await;
    let teacher = world.signed_in(HELENE).await;
    let earlier = world.cas.sign_on(&teacher, "maths").await;
    teacher.get(&world.link("maths", LYCEE)).await;
    assert_eq!(ask(&world, &earlier, "atlas", "web").await.0, 200);
    assert_eq!(world.cas.sign_on(&teacher, "maths").await.one("UAI"), LYCEE);
}

#[tokio::test]
async fn rgat09_a_missing_or_unknown_access_mode() {
    let world = world().await;
    let sign_on = at_maths(&world, ZOE).await;
    let message = "Paramètre access_mode manquant ou invalide. [web|appnat|rtc|wsraa] attendu.";
    for (resource, mode) in [("maths", ""), ("maths", "mobile"), ("none", "")] {
        assert_eq!(ask(&world, &sign_on, resource, mode).await, error(403, message));
    }
}

#[tokio::test]
async fn wsraa_is_refused_without_the_mutual_tls_that_the_tokens_own_platform_requires() {
    let mut setup = Setup::new().await;
    setup.backchannel().await;
    setup.amend("oidc", "require_mtls = false").unsubscribed_resource("clavier", "cas");
    setup.amend("clavier", "callers = ['ark:/99999/anglais']");
    let world = setup.start().await;
    let token = world.oidc.tokens(&world.signed_in(ZOE).await, "anglais").await.access_token;
    let status = async |mode| world.oidc.userinfo(&token, "clavier", mode).await.status;
    assert_eq!((status("rtc").await, status("wsraa").await), (200, 200));
    world.change_policies("require_mtls = false", "require_mtls = true").await;
    assert_eq!((status("rtc").await, status("wsraa").await), (200, 403));
}

#[tokio::test]
async fn rgat10_wsraa_gets_the_ido_and_uai_of_the_tokens_own_resource() {
    let world = world().await;
    let sign_on = at_maths(&world, MAEL).await;
    for resource in ["maths", "atlas", "clavier"] {
        let expected = json!({ "IDO": sign_on.one("IDO"), "UAI": MAEL.uai });
        assert_eq!(ask(&world, &sign_on, resource, "wsraa").await, (200, expected));
    }
}
