//! An organism whose own provider is a CAS server.

use super::harness::*;
use crate::{
    broker::{
        context::Channel, cookies::CookieJar, pending_login::PendingLogin, records,
        stored_request::Login, view::Step,
    },
    protocol::params::Params,
    trace::Kind,
};

const SUCCESS: &str = CasServer::SUCCESS;
const FORCE: &str = "ForceAuthn=\"true\"";

/// The usual world, with two CAS servers and a member that offers SOAP logout.
struct Organism {
    world: World,
    server: CasServer,
    other: CasServer,
    member: Member,
    app: App,
}

impl Organism {
    /// `terms` are further keys of the first server's policy.
    async fn start(terms: &str) -> Self {
        let mut setup = Setup::new().await;
        let server = CasServer::join(&mut setup, "comptes", terms).await;
        let other = CasServer::join(&mut setup, "voisins", "").await;
        let member = Member::join(&mut setup, "retraite", "").await.offering_soap();
        let app = App::add(&mut setup, "dossier", "attributes = ['NOM']").await;
        Self { world: setup.start().await, server, other, member, app }
    }

    /// Stops at the first server's login page.
    async fn ask(&self, browser: &Browser) -> Page {
        browser.get(&self.world.at("/wayf?provider=comptes")).await
    }

    async fn signed_in(&self) -> (Browser, CasTicket) {
        let browser = Browser::new();
        let ticket = self.server.issue(&self.ask(&browser).await, SUCCESS);
        browser.get(&ticket.url()).await;
        assert!(is_signed_in(&self.world, &browser).await, "{}", self.world.logs());
        (browser, ticket)
    }

    /// Checks the error page, the cause in the log, and that no session was opened.
    async fn assert_refused(&self, browser: &Browser, url: &str, code: &str, cause: &str) {
        assert_eq!(browser.get(url).await.error(), code, "{cause}");
        assert_refused_for(&self.world, cause);
        assert!(!is_signed_in(&self.world, browser).await, "{cause}");
    }

    fn assert_no_ticket_is_recorded(&self) {
        let recorded = format!("{}{:?}", self.world.logs(), self.world.trace(&[]));
        let after_prefix = recorded.split("ST-").skip(1);
        let mut starts = after_prefix.filter_map(|rest| rest.get(..8));
        assert!(!starts.any(|it| it.bytes().all(|byte| byte.is_ascii_hexdigit())), "{recorded}");
    }
}

async fn notify(url: &str, notice: &str) -> Page {
    Browser::new().post(url, &[], &[("logoutRequest", notice)]).await
}

fn with_attribute(name: &str, value: &str) -> String {
    edit(SUCCESS, "<cas:sn>", &format!("<cas:{name}>{value}</cas:{name}><cas:sn>"))
}

#[tokio::test]
async fn a_ticket_opens_a_members_service_and_an_application_but_no_resource() {
    let class = "urn:oasis:names:tc:SAML:2.0:ac:classes:X509";
    let organism = Organism::start(&format!("authn_context = '{class}'")).await;
    let (Organism { world, server, member, app, .. }, browser) = (&organism, Browser::new());
    let wayf = browser.get(&member.login_url("")).await;
    let asked = browser.get(&wayf.link("comptes")).await;
    assert_eq!((asked.param("renew"), asked.param("gateway")), (None, None));
    let ticket = server.issue(&asked, SUCCESS);
    assert!(ticket.service.starts_with(&world.at("/rp/cas/callback/comptes?state=")));

    // A parameter that is added on the way back does not change the service that is validated.
    let page = browser.get(&with_params(&ticket.url(), &[("service", ELSEWHERE)])).await;
    let vi = member.accept(&page).unwrap();
    assert_eq!(Vec::from_iter(vi.attributes.keys()), ["NOM", "PAGM"]);
    assert_eq!(vi.attributes["NOM"], ["Lefèvre"]);
    assert_eq!(vi.attributes["PAGM"], ["CONSULTATION", "GESTION"]);
    assert!(saml::received(&page).xml().contains(class));
    assert!(!server.stub.seen(CasServer::VALIDATE)[0].params.contains("renew"));

    assert_eq!(app.open(world, &browser).await.place(), app.url);
    let answer = auth(world, &browser, &app.url).await;
    assert_eq!(answer.header("x-gar-auth-attributes"), Some("NOM=Lef%C3%A8vre"));
    assert_eq!(browser.get(&world.cas.login_url("maths")).await.error(), "no_session");
    organism.assert_no_ticket_is_recorded();
}

#[tokio::test]
async fn an_attribute_of_another_namespace_is_ignored_and_the_servers_date_is_kept() {
    let (organism, browser) = (Organism::start("").await, Browser::new());
    let answer = with_attribute("authenticationDate", "2026-09-01T09:15:00+02:00[Europe/Paris]");
    let answer = edit(&answer, "<cas:sn>", "<sn xmlns='urn:autre'>Martin</sn><cas:sn>");
    browser.get(&organism.server.issue(&organism.ask(&browser).await, &answer).url()).await;
    let page = browser.get(&organism.member.login_url("")).await;
    assert_eq!(organism.member.accept(&page).unwrap().attributes["NOM"], ["Lefèvre"]);
    assert!(saml::received(&page).xml().contains("AuthnInstant=\"2026-09-01T07:15:00Z\""));
}

#[tokio::test]
async fn each_fault_in_a_validation_is_refused() {
    let organism = Organism::start("").await;
    let user = "<cas:user> agent-1 </cas:user>";
    let with_user = |xml: &str| edit(SUCCESS, user, xml);
    let ending = |xml: &str| edit(SUCCESS, "</cas:serviceR", &format!("{xml}</cas:serviceR"));
    let proxies = "<cas:proxies><cas:proxy>https://relais.example/</cas:proxy></cas:proxies>";
    let invalid = [
        ("yes\nagent-1\n".into(), "not well-formed"),
        (with_user("<{ticket}></cas:user>"), "not well-formed"),
        (format!("<!DOCTYPE a>{SUCCESS}"), "has a DTD"),
        (with_attribute("photo", &"a".repeat(300_000)), "larger than"),
        (edit(SUCCESS, "yale.edu", "autre.example"), "not a serviceResponse"),
        (SUCCESS.replace("authenticationSuccess", "proxySuccess"), "one authenticationSuccess"),
        (ending("<cas:authenticationSuccess/>"), "one authenticationSuccess"),
        (with_user(""), "one user"),
        (with_user("<user>agent-1</user>"), "one user"),
        (with_user(&user.repeat(2)), "one user"),
        (with_user("<cas:user> </cas:user>"), "user is empty"),
        (with_user("<cas:user>agent<b/>-1</cas:user>"), "not plain text"),
        (with_user(&format!("{user}{proxies}")), "through a proxy"),
    ];
    let failed = [
        (CasServer::failure("INVALID_TICKET", "{ticket}"), "with INVALID_TICKET"),
        (CasServer::failure("{ticket}", ""), "an unknown code"),
        (ending("<cas:authenticationFailure code='INTERNAL_ERROR'/>"), "with INTERNAL_ERROR"),
    ];
    for (code, answers) in
        [("invalid_message", &invalid[..]), ("authentication_failed", &failed[..])]
    {
        for (answer, cause) in answers {
            let browser = Browser::new();
            let ticket = organism.server.issue(&organism.ask(&browser).await, answer);
            organism.assert_refused(&browser, &ticket.url(), code, cause).await;
        }
    }
    organism.assert_no_ticket_is_recorded();
}

#[tokio::test]
async fn a_server_that_fails_signs_nobody_in() {
    let (organism, browser) = (Organism::start("").await, Browser::new());
    let server = &organism.server;
    for (status, code) in [(403, "authentication_failed"), (500, "partner_unavailable")] {
        server.stub.on(CasServer::VALIDATE, move |_| (status, SUCCESS.into()));
        let ticket = server.issue(&organism.ask(&browser).await, SUCCESS);
        organism.assert_refused(&browser, &ticket.url(), code, &format!("answered {status}")).await;
    }
    let elsewhere = organism.other.stub.url(CasServer::VALIDATE);
    server.stub.on(CasServer::VALIDATE, move |_| (302, elsewhere.clone()));
    let ticket = server.issue(&organism.ask(&browser).await, SUCCESS);
    organism.assert_refused(&browser, &ticket.url(), "partner_unavailable", "answered 302").await;
    assert!(organism.other.stub.take_seen().is_empty());

    let ticket = server.issue(&organism.ask(&browser).await, SUCCESS);
    server.stub.set_behaviour(Behaviour::Down);
    organism.assert_refused(&browser, &ticket.url(), "partner_unavailable", "comptes").await;
    organism.assert_no_ticket_is_recorded();
}

#[tokio::test]
async fn a_callback_works_once_and_only_in_the_browser_that_started_the_login() {
    let (organism, browser, stranger) = (Organism::start("").await, Browser::new(), Browser::new());
    let url = organism.server.issue(&organism.ask(&browser).await, SUCCESS).url();
    organism.assert_refused(&stranger, &url, "other_browser", "no login cookie").await;
    organism.ask(&stranger).await;
    organism.assert_refused(&stranger, &url, "other_browser", "another browser").await;
    let unknown = with_params(&url, &[("state", "inconnu")]);
    organism.assert_refused(&browser, &unknown, "login_expired", "no such login").await;
    assert!(organism.server.stub.seen(CasServer::VALIDATE).is_empty());

    let before = browser.copy();
    browser.get(&url).await;
    assert!(is_signed_in(&organism.world, &browser).await);
    organism.assert_refused(&before, &url, "login_expired", "no such login").await;
}

#[tokio::test]
async fn a_ticket_fits_only_its_own_login_and_goes_only_to_the_server_that_was_asked() {
    let (organism, browser) = (Organism::start("").await, Browser::new());
    let Organism { world, server, other, .. } = &organism;
    let url = server.issue(&organism.ask(&browser).await, SUCCESS).url();
    let url = edit(&url, "/comptes?", "/voisins?");
    organism.assert_refused(&browser, &url, "invalid_message", "another callback").await;

    let state = browser.get(&world.link("maths", LINA.uai)).await.need("state");
    let url = with_params(&url, &[("state", &state)]);
    organism.assert_refused(&browser, &url, "unknown_partner", "has no CAS policy").await;

    let service = organism.ask(&browser).await.need("service");
    organism.assert_refused(&browser, &service, "authentication_failed", "no ticket").await;
    assert!([server, other].iter().all(|it| it.stub.seen(CasServer::VALIDATE).is_empty()));

    let taken = server.issue(&organism.ask(&Browser::new()).await, SUCCESS);
    let url = with_params(&organism.ask(&browser).await.need("service"), &[("ticket", &taken.id)]);
    organism.assert_refused(&browser, &url, "authentication_failed", "INVALID_SERVICE").await;
}

#[tokio::test]
async fn a_forced_login_sends_renew_twice_and_refuses_an_old_authentication() {
    let organism = Organism::start("").await;
    let (Organism { world, server, member, .. }, (browser, _)) =
        (&organism, organism.signed_in().await);
    for (answer, refusal) in [
        (SUCCESS.into(), None),
        (with_attribute("isFromNewLogin", "true"), None),
        (with_attribute("isFromNewLogin", "false"), Some("ignored renew")),
        (with_attribute("authenticationDate", "2026-09-01T07:00:00Z"), Some("authenticate anew")),
    ] {
        let asked = browser.get(&member.login_url(FORCE)).await;
        assert_eq!(asked.need("renew"), "true");
        let result = member.accept(&browser.get(&server.issue(&asked, &answer).url()).await);
        let validation = server.stub.seen(CasServer::VALIDATE).pop().unwrap();
        assert_eq!(validation.params.get("renew"), Some("true"));
        assert_eq!(result.is_ok(), refusal.is_none(), "{answer}");
        if let Some(cause) = refusal {
            assert_refused_for(world, cause);
        }
    }
}

/// The core answers a passive request without a provider, so this test calls the connector itself.
#[tokio::test]
async fn a_passive_login_sends_gateway_and_may_come_back_with_no_ticket() {
    let (organism, browser) = (Organism::start("").await, Browser::new());
    let service = organism.ask(&browser).await.need("service");
    let (_, handle) = service.split_once("state=").unwrap();
    let ctx = organism.world.broker().context(Channel::Public, CookieJar::default());
    let mut login: PendingLogin = records::peek(&ctx, handle).await.unwrap().unwrap();
    login.request.login = Login::Never;
    let connector = ctx.adapters.connector(ctx.policies(), &login.upstream).unwrap();
    let Ok(Step::Redirect(url)) = connector.start_login(&ctx, handle, &mut login).await else {
        panic!("the connector gave no redirect")
    };
    assert_eq!(Params::parse(url).get("gateway"), Some("true"));
    records::put(&ctx, handle, &login, MINUTE).await.unwrap();
    organism.assert_refused(&browser, &service, "no_session", "no ticket").await;
}

#[tokio::test]
async fn our_logout_goes_to_the_server_and_comes_back() {
    let organism = Organism::start("propagate_logout = true").await;
    let Organism { world, server, app, .. } = &organism;
    let (browser, ticket) = organism.signed_in().await;
    let before = browser.copy();
    let asked = browser.get(&with_params(&world.at("/logout"), &[("return", &app.url)])).await;
    assert_eq!(asked.place(), server.stub.url("/cas/logout"));
    assert!(!is_signed_in(world, &before).await);
    // A real server sends its notice before it sends the browser back.
    assert_eq!(notify(&ticket.service, &ticket.notice()).await.status, 200);
    assert_eq!(browser.get(&asked.need("service")).await.place(), app.url);
    assert_eq!(browser.get(&asked.need("service")).await.error(), "invalid_message");
}

#[tokio::test]
async fn a_server_without_propagate_logout_is_named_as_still_open() {
    let organism = Organism::start("name = 'Annuaire des agents'").await;
    let (browser, _) = organism.signed_in().await;
    let page = browser.get(&organism.world.at("/logout")).await;
    assert!(page.body.contains("reste ouverte sur Annuaire des agents"), "{}", page.body);
    assert!(organism.server.stub.seen("/cas/logout").is_empty());
}

#[tokio::test]
async fn a_provider_of_another_protocol_cannot_confirm_at_the_cas_return_address() {
    let world =
        World::with(|it| it.amend("Z1", "kind = 'organism'\npropagate_logout = true")).await;
    let browser = Browser::new();
    world.authenticate(&browser, browser.get(&world.at("/wayf?provider=Z1")).await, LINA).await;
    let state = browser.get(&world.at("/logout")).await.need("state");
    let back = with_params(&world.at("/rp/cas/logout/done"), &[("state", &state)]);
    let page = browser.get(&back).await;
    assert!(between(&page.body, "id=\"unconfirmed\"", "</ul>").unwrap().contains("Portail Z1"));
}

#[tokio::test]
async fn a_notice_ends_the_session_of_its_ticket_alone_and_reaches_the_member() {
    let organism = Organism::start("propagate_logout = true").await;
    let Organism { world, server, member, .. } = &organism;
    let ((browser, ticket), (second, _)) = (organism.signed_in().await, organism.signed_in().await);
    // The first ticket still names the session after a forced login.
    let asked = browser.get(&member.login_url(FORCE)).await;
    member.accept(&browser.get(&server.issue(&asked, SUCCESS).url()).await).unwrap();

    assert_eq!(notify(&ticket.service, &ticket.notice()).await.status, 200);
    assert!(!is_signed_in(world, &browser).await && is_signed_in(world, &second).await);
    until(async || !world.trace(&[Kind::LogoutNotice]).is_empty()).await;
    assert_eq!(member.told(), (0, 1));

    assert_eq!(notify(&ticket.service, &ticket.notice()).await.status, 200);
    assert_eq!(world.trace(&[Kind::Logout]).len(), 1);
    organism.assert_no_ticket_is_recorded();
}

#[tokio::test]
async fn a_faulty_notice_ends_nothing() {
    let organism = Organism::start("").await;
    let (world, (browser, ticket)) = (&organism.world, organism.signed_in().await);
    let (url, notice) = (&ticket.service, ticket.notice());
    let index = format!("<samlp:SessionIndex>{}</samlp:SessionIndex>", ticket.id);
    for (faulty, cause) in [
        (String::new(), "no logoutRequest"),
        (ticket.id.clone(), "not well-formed"),
        (format!("<!DOCTYPE a>{notice}"), "has a DTD"),
        (edit(&notice, "2.0:protocol", "1.0:protocol"), "not a LogoutRequest"),
        (edit(&notice, &index, ""), "one SessionIndex"),
        (edit(&notice, &index, &index.replace("samlp:", "")), "one SessionIndex"),
        (edit(&notice, &index, &index.repeat(2)), "one SessionIndex"),
        (edit(&notice, &ticket.id, ""), "SessionIndex is empty"),
    ] {
        assert_eq!(notify(url, &faulty).await.status, 400, "{cause}");
        assert_refused_for(world, cause);
    }
    assert_eq!(notify(&edit(url, "/comptes?", "/Z1?"), &notice).await.error(), "unknown_partner");
    // These two are well formed. One names the user with another ticket, and one another server.
    assert_eq!(notify(url, &edit(&notice, &ticket.id, "ST-inconnu")).await.status, 200);
    assert_eq!(notify(&edit(url, "/comptes?", "/voisins?"), &notice).await.status, 200);
    assert!(is_signed_in(world, &browser).await);
    organism.assert_no_ticket_is_recorded();
}

#[tokio::test]
async fn require_mtls_refuses_a_notice_on_the_public_listener() {
    let organism = Organism::start("require_mtls = true").await;
    let (browser, ticket) = organism.signed_in().await;
    assert_eq!(notify(&ticket.service, &ticket.notice()).await.error(), "not_authorised");
    assert!(is_signed_in(&organism.world, &browser).await);
}
