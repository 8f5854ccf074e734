//! What people see of an appliance whose profile is `member`.

use crate::{flows::harness::*, testing::school_words};

#[tokio::test]
async fn a_members_users_choose_among_its_providers_and_never_search_for_a_school() {
    let mut setup = Setup::new().await;
    setup.amend("Z1", "kind = 'organism'").settings("profile = 'member'");
    let (world, browser) = (setup.start().await, Browser::new());
    let school = format!("/wayf?school={}", ZOE.uai);
    for path in ["/portal", "/wayf", "/wayf?q=lycee&format=json", "/wayf?lang=en", school.as_str()]
    {
        let page = browser.get(&world.at(path)).await;
        assert_eq!(school_words(&page.body), "", "{path}");
        let at_provider = browser.get(&page.link("Portail Z1")).await;
        assert_eq!(at_provider.place(), world.oidc_ent.stub.url("/authorize"));
    }
}

#[tokio::test]
async fn the_portal_of_a_member_with_no_provider_leads_to_its_applications() {
    let mut setup = Setup::new().await;
    setup.member_profile();
    let operator = AuthenticationOperator::join(&mut setup, "mairie", "").await;
    Member::join(&mut setup, "retraite", "").await;
    App::add(&mut setup, "dossier", "").await;
    let (world, browser) = (setup.start().await, Browser::new());
    let portal = browser.get(&world.at("/portal")).await;
    assert!(!portal.body.contains("retraite") && school_words(&portal.body).is_empty());
    let choice = browser.get(&portal.link("dossier")).await;
    let page = browser.submit(&choice.form().with("operator", &operator.idp.entity_id)).await;
    assert_eq!(page.place(), operator.idp.stub.url("/sso"));
}

#[tokio::test]
async fn no_page_of_a_members_console_speaks_of_schools() {
    let mut setup = Setup::new().await;
    let console = setup.member_profile().console("the-secret-of-the-console").await;
    let operator = AuthenticationOperator::join(&mut setup, "mairie", "").await;
    let app = App::add(&mut setup, "dossier", "").await;
    let (_world, browser) = (setup.start().await, Browser::new());
    operator.open(&browser, &app).await;
    let secret = [("authorization", "Bearer the-secret-of-the-console")];
    for (path, status) in [
        ("/", 200),
        ("/partners", 200),
        ("/trace", 200),
        ("/sessions", 200),
        ("/explain", 404),
        ("/subscriptions", 404),
    ] {
        let page = browser.fetch(&format!("{console}{path}"), &secret).await;
        assert_eq!((page.status, school_words(&page.body)), (status, String::new()), "{path}");
        assert!(page.body.contains("Caisse du Nord"));
        for text in ["href=\"/explain", "Subscriptions", "Seats", "seats", " platform"] {
            assert!(!page.body.contains(text), "{path}: {text}");
        }
    }
}
