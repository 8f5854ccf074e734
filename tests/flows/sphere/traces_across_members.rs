//! A trace leads from an application's user to the VI, and from the VI to the person.

use crate::{
    admin::sessions,
    flows::harness::*,
    model::Clock,
    trace::{self, Event, Filter, Kind, Status},
};

/// What `trace search` finds, newest first.
fn search(world: &World, filter: Filter) -> Vec<Event> {
    world.broker().trace.flush().unwrap();
    let data = world.broker().snapshot().settings.data_dir();
    Vec::from_iter(trace::search(&data, &filter, None, 100).unwrap().into_iter().map(|it| it.event))
}

/// The events of the user that `/auth` names to an application.
async fn events_of_user(world: &World, browser: &Browser, app: &App) -> Vec<Event> {
    let user = auth(world, browser, &app.url).await.header("x-gar-auth-userid").unwrap().to_owned();
    search(world, Filter { user: Some(user), ..Filter::default() })
}

#[tokio::test]
async fn an_applications_user_is_followed_to_the_person_at_another_portique() {
    let clock = Clock::at(START);
    let (mut ville, academie) =
        (Setup::at("ville", clock.clone()).await, Setup::at("academie", clock).await);
    let classes = "require_authn_context = ['urn:carte', 'urn:jeton']";
    let app = App::add(&mut ville, "cantine", classes).await;
    let (idp, sp, url) = (academie.at("/idp/metadata"), ville.at("/sp/metadata"), &app.url);
    ville.policies(&format!(
        "[[operator]]\nentity_id = '{idp}'\nmetadata = '{idp}'\nroles = ['authentication']
         version = '2'\nrequire_name_id = 'persistent'"
    ));
    let academie = academie.start().await;
    let ville = ville.start().await;
    // The second member is joined once it answers, so that its metadata is there at once.
    let convention = format!(
        "[[operator]]\nentity_id = '{sp}'\nmetadata = '{sp}'\nroles = ['service']
         version = '2'\nname_id = 'persistent'
         [[operator.service]]\naudience = '{url}'\nurl = '{url}'"
    );
    std::fs::write(academie.dir.path().join("policies/ville.toml"), convention).unwrap();
    academie.server.appliance.reload().await.unwrap();

    let browser = academie.signed_in(ZOE).await;
    let choice = app.open(&ville, &browser).await.form().with("operator", &idp);
    let asked = browser.submit(&choice).await;
    let answer = academie.ent.answer(&asked, ZOE).set("<saml:AuthnContextClassRef>", "urn:jeton");
    let page = browser.submit(&answer.form()).await;
    assert_eq!(page.place(), app.url, "{}", ville.logs());

    let here = events_of_user(&ville, &browser, &app).await;
    assert_eq!(Vec::from_iter(here.iter().map(|it| it.kind)), [Kind::Connection, Kind::ViVerified]);
    assert!(here[0].vi_id.is_some() && here[0].vi_id == here[1].vi_id);
    assert_eq!(here[0].issuer, Some(idp));
    let there = search(&academie, Filter { vi_id: here[0].vi_id.clone(), ..Filter::default() });
    let [issued] = <[Event; 1]>::try_from(there).unwrap();
    assert_eq!((issued.kind, issued.user.as_deref()), (Kind::ViIssued, Some("Z0/elv-1")));
    assert_eq!(issued.issuer, here[1].issuer);

    assert_eq!(browser.get(&ville.at("/logout")).await.status, 200);
    assert!(!is_signed_in(&academie, &browser).await);
}

#[tokio::test]
async fn our_own_user_is_found_by_the_pseudonym_that_the_application_has() {
    let mut setup = Setup::new().await;
    let app = App::add(&mut setup, "site", "").await;
    let world = setup.start().await;
    for person in [ZOE, MAEL] {
        let browser = world.signed_in(person).await;
        app.open(&world, &browser).await;
        let found = events_of_user(&world, &browser, &app).await;
        assert_eq!(
            Vec::from_iter(found.into_iter().map(|it| it.user)),
            [Some(person.key().to_string())]
        );
    }
}

#[tokio::test]
async fn each_name_of_another_members_user_finds_its_own_vi_and_the_session() {
    let mut setup = Setup::new().await;
    let caisse = AuthenticationOperator::join(&mut setup, "caisse", "").await;
    let a = App::add(&mut setup, "site", "").await;
    let b = a.below(&mut setup, "b", "");
    let (world, browser) = (setup.start().await, Browser::new());
    let mut sign_ons = Vec::new();
    for (app, name) in [(&a, "x/y+z="), (&b, "é@caisse")] {
        let vi = caisse.vi(Some(&caisse.ask(&browser, &app.url).await), &app.url);
        sign_ons.push((app, name, saml::attribute(&vi.assertion, "ID")));
        browser.submit(&vi.in_assertion("assure-1", name).form()).await;
    }
    a.open(&world, &browser).await;
    let command = world.broker().background_context();
    let sessions_of = async |name: &str| {
        let user = format!("{}/{name}", caisse.idp.entity_id).parse().unwrap();
        sessions::list(&command, Some(&user), 9).await.unwrap().len()
    };
    for ((app, name, vi_id), count) in sign_ons.into_iter().zip([3, 2]) {
        let found = events_of_user(&world, &browser, app).await;
        assert_eq!(Vec::from_iter(found.into_iter().map(|it| it.vi_id)), vec![Some(vi_id); count]);
        assert_eq!(sessions_of(name).await, 1);
    }
    assert_eq!(sessions_of("x").await, 0);
}

#[tokio::test]
async fn a_vi_from_an_unknown_issuer_is_traced_but_not_a_providers_assertion() {
    let (world, caisse, app) = with_auth_operator("").await;
    let from = |issuer: &str| caisse.vi(None, &app.url).in_response(&caisse.idp.entity_id, issuer);
    let unknown = from("urn:inconnu");
    assert_eq!(Browser::new().submit(&unknown.form()).await.error(), "unknown_partner");
    Browser::new().submit(&from(&world.ent.entity_id).form()).await;
    let [event] = <[Event; 1]>::try_from(world.trace(&[Kind::ViVerified])).unwrap();
    assert_eq!((event.status, event.issuer.as_deref()), (Status::Failure, Some("urn:inconnu")));
    assert_eq!(
        (event.vi_xml(), &event.user, &event.partner),
        (Some(&*unknown.xml()), &None, &None)
    );
}

#[tokio::test]
async fn a_refusal_by_auth_is_traced_and_names_its_user_ten_times_an_hour() {
    let (world, caisse, app) = with_auth_operator("").await;
    let browser = Browser::new();
    let vi = caisse.vi(Some(&caisse.ask(&browser, &app.url).await), &app.url);
    let vi_id = saml::attribute(&vi.assertion, "ID");
    browser.submit(&vi.in_assertion("CONSULTATION", "AUTRE").form()).await;
    for _ in 0..11 {
        assert_eq!(auth(&world, &browser, &format!("{}page?nom=X", app.url)).await.status, 403);
    }
    assert_eq!(auth(&world, &browser, &format!("{ELSEWHERE}?nom=X")).await.status, 403);

    let traced = world.trace(&[Kind::Connection]);
    assert!(traced.len() == 13 && traced.iter().all(|event| event.status == Status::Failure));
    assert_eq!(traced[1].vi_id, Some(vi_id));
    assert_eq!(traced[1].url, Some(format!("{}page", app.url)));
    assert_eq!((traced[10].user.is_some(), traced[11].user.is_some()), (true, false));
    assert_eq!(traced[12].url.as_deref(), Some(ELSEWHERE));
}
