//! The discovery service and the common cookie (Interops §2.2 and §3.3).

use crate::{
    flows::harness::*,
    model::Clock,
    protocol::{base64, discovery::SINGLE_POLICY, params::escape},
};

const READ: &str = "/discovery";
const WRITE: &str = "/discovery/write";

struct Sphere {
    world: World,
    member: Member,
    caisse: AuthenticationOperator,
    mutuelle: AuthenticationOperator,
    browser: Browser,
}

impl Sphere {
    async fn start(settings: &str) -> Self {
        let mut setup = Setup::at("sso.sphere", Clock::at(START)).await;
        setup.settings("discovery.domain = '.sphere.localhost'").settings(settings);
        let domains = "return_domains = ['retraite.example']";
        let default = "default_return = 'https://caisse.example/retour'";
        Self {
            member: Member::join(&mut setup, "retraite", domains).await,
            caisse: AuthenticationOperator::join(&mut setup, "caisse", default).await,
            mutuelle: AuthenticationOperator::join(&mut setup, "mutuelle", "").await,
            world: setup.start().await,
            browser: Browser::new(),
        }
    }

    async fn call(&self, path: &str, query: &[(&str, &str)]) -> Page {
        self.browser.fetch(&with_params(&self.world.at(path), query), &[]).await
    }

    async fn write(&self, auth_operator: &AuthenticationOperator, policy: &str) -> Page {
        let (id, back) = (&*auth_operator.idp.entity_id, &*auth_operator.idp.stub.url("/"));
        self.call(WRITE, &[("entityID", id), ("return", back), ("policy", policy)]).await
    }

    async fn read(&self, more: &[(&str, &str)]) -> Page {
        let query = [("entityID", &*self.member.entity_id), ("return", BACK)];
        self.call(READ, &[&query[..], more].concat()).await
    }
}

const BACK: &str = "https://retraite.example/retour";

#[track_caller]
fn location(page: &Page) -> &str {
    assert_eq!(page.status, 302, "{}", page.error());
    page.header("location").unwrap()
}

fn found(entity_id: &str) -> String {
    format!("{BACK}?entityID={}&status=OK", escape(entity_id))
}

/// Encodes entity ids as the value of the common domain cookie (Interops §3.3.1).
fn value(entity_ids: &[&str]) -> String {
    escape(&Vec::from_iter(entity_ids.iter().map(|id| base64::encode(id.as_bytes()))).join(" "))
}

fn held(browser: &Browser) -> String {
    browser.cookie("_saml_idp").map(|cookie| cookie.value().to_owned()).unwrap_or_default()
}

#[tokio::test]
async fn the_common_cookie_is_secure_on_a_dotted_domain_and_ends_with_the_browser() {
    let sphere = Sphere::start("url = 'https://sso.sphere.localhost'\ntls = false").await;
    let page = sphere.write(&sphere.caisse, "").await;
    let mut parts = Vec::from_iter(page.header("set-cookie").unwrap().split("; "));
    assert_eq!(parts.remove(0), format!("_saml_idp={}", value(&[&sphere.caisse.idp.entity_id])));
    parts.sort_unstable();
    assert_eq!(
        parts,
        ["Domain=.sphere.localhost", "HttpOnly", "Path=/", "SameSite=None", "Secure"]
    );
    assert_eq!(page.header("cache-control"), Some("no-cache, no-store"));
}

#[tokio::test]
async fn the_common_cookie_can_be_permanent() {
    let sphere = Sphere::start("discovery.lifetime = '90d'").await;
    sphere.write(&sphere.caisse, "").await;
    assert_eq!(sphere.browser.cookie("_saml_idp").unwrap().max_age().unwrap().whole_days(), 90);
    sphere.write(&sphere.caisse, "remove").await;
    assert_eq!(sphere.browser.cookie("_saml_idp"), None);
}

#[tokio::test]
async fn operators_append_set_and_remove_themselves_and_the_latest_is_read() {
    let sphere = Sphere::start("").await;
    let (caisse, mutuelle) = (&sphere.caisse, &sphere.mutuelle);
    let (c, m) = (&*caisse.idp.entity_id, &*mutuelle.idp.entity_id);
    for (auth_operator, policy, expected) in [
        (caisse, "", vec![c]),
        (mutuelle, "append", vec![c, m]),
        (caisse, "append", vec![m, c]),
        (caisse, "remove", vec![m]),
        (caisse, "remove", vec![m]),
        (caisse, "set", vec![c]),
        (caisse, "remove", vec![]),
    ] {
        let page = sphere.write(auth_operator, policy).await;
        assert_eq!(location(&page), auth_operator.idp.stub.url("/?status=OK"));
        assert_eq!(held(&sphere.browser), value(&expected));
        let page = sphere.read(&[("isPassive", "true"), ("policy", SINGLE_POLICY)]).await;
        assert_eq!(location(&page), found(expected.last().unwrap_or(&"")));
    }
}

#[tokio::test]
async fn entries_with_no_convention_are_passed_over_and_kept() {
    let sphere = Sphere::start("").await;
    let (c, m) = (&*sphere.caisse.idp.entity_id, &*sphere.mutuelle.idp.entity_id);
    let others = [c, "urn:inconnu", &sphere.member.entity_id];
    let cookie = format!("_saml_idp={}; Domain=.sphere.localhost", value(&others));
    sphere.browser.set_cookie(&sphere.world.url, &cookie);
    assert_eq!(location(&sphere.read(&[]).await), found(c));
    sphere.write(&sphere.mutuelle, "").await;
    assert_eq!(held(&sphere.browser), value(&[&others[..], &[m]].concat()));
}

#[tokio::test]
async fn active_discovery_offers_the_conventions_and_saves_the_choice() {
    let sphere = Sphere::start("").await;
    let (own, m) = (sphere.world.at("/idp/metadata"), &*sphere.mutuelle.idp.entity_id);
    for passive in ["", "false", "oui"] {
        let page = sphere.read(&[("isPassive", passive)]).await;
        let offered = page.body.split("name=\"operator\" value=\"").skip(1);
        let offered = Vec::from_iter(offered.filter_map(|rest| rest.split('"').next()));
        assert_eq!(offered, [&*own, &sphere.caisse.idp.entity_id, m]);
    }
    let form = sphere.read(&[("returnIDParam", "idp")]).await.form();
    let page =
        sphere.browser.submit(&form.clone().with("operator", &sphere.member.entity_id)).await;
    assert_eq!(page.url.as_str(), format!("{BACK}?status=UNKNOWN_ENTITYID"));
    let page =
        sphere.browser.submit(&form.clone().with("operator", m).with("return", ELSEWHERE)).await;
    assert_eq!((page.error(), &*held(&sphere.browser)), ("unregistered_address", ""));

    let page = sphere.browser.submit(&form.with("operator", m)).await;
    assert_eq!(page.url.as_str(), format!("{BACK}?idp={}&status=OK", escape(m)));
    assert_eq!(location(&sphere.read(&[]).await), found(m));
}

#[tokio::test]
async fn a_return_url_keeps_its_parameters_but_those_of_the_answer() {
    let sphere = Sphere::start("").await;
    let back = format!("{BACK}?a=%2f+b&status=X&idp=ancien&entityID=moi#fin");
    let query = [("entityID", &*sphere.member.entity_id), ("return", &back), ("isPassive", "true")];
    let page = sphere.call(READ, &[&query[..], &[("returnIDParam", "idp")]].concat()).await;
    assert_eq!(location(&page), format!("{BACK}?a=%2f+b&entityID=moi&idp=&status=OK#fin"));
    assert_eq!(sphere.read(&[("returnIDParam", "status")]).await.error(), "bad_request");
}

#[tokio::test]
async fn discovery_errors_are_statuses_that_name_no_operator_and_change_nothing() {
    let sphere = Sphere::start("").await;
    sphere.write(&sphere.mutuelle, "").await;
    let (service, auth_operator) = (&*sphere.member.entity_id, &*sphere.caisse.idp.entity_id);
    for (path, back, right, wrong_role) in [
        (READ, BACK, service, auth_operator),
        (WRITE, "https://caisse.example/", auth_operator, service),
    ] {
        for (caller, policy, status) in [
            ("", "", "MISSING_ENTITYID"),
            ("urn:inconnu", "", "UNKNOWN_ENTITYID"),
            (wrong_role, "", "UNKNOWN_ENTITYID"),
            (right, "tous", "UNKNOWN_POLICY"),
        ] {
            let query = [("entityID", caller), ("return", back), ("policy", policy)];
            let page = sphere.call(path, &query).await;
            assert_eq!(location(&page), format!("{back}?status={status}"));
            assert_eq!(page.header("set-cookie"), None);
        }
    }
}

#[tokio::test]
async fn with_no_return_url_discovery_uses_a_default_or_shows_an_error() {
    let sphere = Sphere::start("").await;
    let page = sphere.call(WRITE, &[("entityID", &sphere.caisse.idp.entity_id)]).await;
    assert_eq!(location(&page), "https://caisse.example/retour?status=OK");
    let page = sphere.call(READ, &[("entityID", &sphere.member.entity_id)]).await;
    assert!(location(&page).starts_with(&sphere.member.stub.url("/discovered?entityID=")));
    let page = sphere.call(WRITE, &[("entityID", &sphere.mutuelle.idp.entity_id)]).await;
    assert_eq!((page.error(), page.header("set-cookie")), ("bad_request", None));

    let sphere = Sphere::start("discovery.default_return = 'https://sphere.example/'").await;
    let page = sphere.call(READ, &[]).await;
    assert_eq!(location(&page), "https://sphere.example/?status=MISSING_ENTITYID");
}

#[tokio::test]
async fn discovery_returns_only_to_hosts_of_the_conventions() {
    let sphere = Sphere::start("").await;
    let ask = async |path, caller: &str, back: &str| {
        sphere.call(path, &[("entityID", caller), ("return", back), ("isPassive", "true")]).await
    };
    let (member, auth_operator) = (&*sphere.member.entity_id, &*sphere.caisse.idp.entity_id);
    for back in [BACK, "https://WWW.retraite.example/", &sphere.member.stub.url("/autre")] {
        assert_eq!(ask(READ, member, back).await.status, 302, "{back}");
    }
    for back in [
        ELSEWHERE,
        "http://retraite.example/",
        "https://maretraite.example/",
        "https://retraite.example.ailleurs.example/",
        "https://retraite.example@ailleurs.example/",
        "https://retraite.example\\@ailleurs.example/",
        "//retraite.example/",
        "javascript://retraite.example/%0aalert(1)",
        &sphere.world.cas.service("maths"),
    ] {
        for (path, caller) in
            [(READ, member), (READ, ""), (WRITE, auth_operator), (WRITE, "urn:inconnu")]
        {
            assert_eq!(ask(path, caller, back).await.error(), "unregistered_address", "{back}");
        }
    }
    assert_eq!(ask(READ, member, "https://caisse.example/").await.error(), "unregistered_address");
    assert_eq!(ask(WRITE, auth_operator, BACK).await.error(), "unregistered_address");
    assert_eq!(held(&sphere.browser), "");
}

#[tokio::test]
async fn an_instance_may_only_read_or_only_write() {
    let sphere = Sphere::start("discovery.mode = 'read-only'").await;
    let id = &sphere.caisse.idp.entity_id;
    assert_eq!(sphere.write(&sphere.caisse, "").await.status, 404);
    let page = sphere.browser.submit(&sphere.read(&[]).await.form().with("operator", id)).await;
    assert_eq!((page.url.as_str(), &*held(&sphere.browser)), (&*found(id), ""));
    assert_eq!(held(&sphere.world.signed_in(ZOE).await), "");

    let sphere = Sphere::start("discovery.mode = 'write-only'").await;
    assert_eq!(sphere.write(&sphere.caisse, "").await.status, 302);
    assert_eq!(sphere.read(&[]).await.status, 404);
}

#[tokio::test]
async fn the_appliance_records_itself_after_a_sign_in_and_may_forget_at_logout() {
    for (forget, remains) in [(false, true), (true, false)] {
        let sphere = Sphere::start(&format!("logout.forget_operator = {forget}")).await;
        let Sphere { world, browser, caisse, .. } = &sphere;
        let (own, other) = (&*world.at("/idp/metadata"), &*caisse.idp.entity_id);
        sphere.write(caisse, "").await;
        world.enter(browser, ZOE, "maths").await;
        assert_eq!(held(browser), value(&[other, own]));
        browser.get(&world.at("/logout")).await;
        assert_eq!(location(&sphere.read(&[]).await), found(if remains { own } else { other }));
    }
}

#[tokio::test]
async fn the_appliance_records_and_forgets_itself_at_another_members_service() {
    let (mut ours, mut theirs) =
        (Setup::new().await, Setup::at("sso.sphere", Clock::at(START)).await);
    let own = ours.at("/idp/metadata");
    ours.settings(&format!("discovery.write_url = '{}'", theirs.at(WRITE)));
    ours.settings("logout.forget_operator = true");
    theirs.policies(&format!(
        "operator = [{{ entity_id = '{own}', metadata = '{own}', roles = ['authentication'] }}]"
    ));
    let (ours, theirs) = (ours.start().await, theirs.start().await);

    let browser = Browser::new();
    let page = ours.enter(&browser, ZOE, "maths").await;
    assert_eq!(page.place(), ours.cas.service("maths"));
    assert!(page.trail.iter().any(|url| url.as_str().starts_with(&theirs.at(WRITE))));
    assert_eq!(held(&browser), value(&[&own]));
    let page = browser.get(&ours.at("/logout")).await;
    assert_eq!((page.status, page.url.path(), &*held(&browser)), (200, "/logout/continue", ""));

    // The detour ends in the session that set out on it, and in no other.
    let at_ent = browser.get(&ours.link("maths", ZOE.uai)).await;
    let on_the_way =
        browser.submit_until(&ours.ent.answer(&at_ent, ZOE).form(), &theirs.at(WRITE)).await;
    let other = ours.signed_in(HELENE).await.cookie("GAR_USER").unwrap();
    browser.set_cookie(&ours.url, &format!("GAR_USER={}; Path=/", other.value()));
    assert_eq!(browser.get(on_the_way.url.as_str()).await.error(), "no_session");
}
