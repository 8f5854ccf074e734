//! Tests of choosing a request's resource.

use url::Url;

use super::resource;
use crate::{
    model::Resource,
    rules::resource_choice::{Address, Catalogue, Clues, NoResource, NoResource::*, choose},
};

const SITE: &str = "https://a.example";

/// A resource's id is its path. Those under `/other` are another platform's.
struct Declared(Vec<Resource>, bool);

impl Catalogue for Declared {
    fn resource(&self, id: &str) -> Option<&Resource> {
        self.0.iter().find(|resource| resource.id == id)
    }

    fn resources_at(&self, url: &Url) -> impl Iterator<Item = &Resource> {
        let place = |url: &Url| (url.origin(), url.path().trim_end_matches('/').to_owned());
        self.0.iter().filter(move |resource| place(&resource.url) == place(url))
    }

    fn resources_of(&self, platform: &str) -> impl Iterator<Item = &Resource> {
        self.0.iter().filter(move |resource| resource.platform == platform)
    }

    fn allows_subpaths(&self, _: &str) -> bool {
        self.1
    }
}

fn chosen(paths: &str, subpaths: bool, clues: Clues) -> Result<String, NoResource> {
    let declare = |path: &str| Resource {
        id: path.into(),
        platform: if path.starts_with("/other") { "other" } else { "editeur" }.into(),
        ..resource(&at(path))
    };
    let catalogue = Declared(paths.split(' ').map(declare).collect(), subpaths);
    choose(&catalogue, &clues).map(|resource| resource.id.clone())
}

fn at(path: &str) -> String {
    format!("{SITE}{path}")
}

fn sent() -> Clues<'static> {
    Clues { platform: Some("editeur"), ..Clues::default() }
}

#[test]
fn a_relay_state_that_is_a_url_decides_and_the_issuer_counts_only_without_one() {
    let issuer = at("/r/a");
    for (state, expected) in [
        (Some("SITE/r/b"), Ok("/r/b")),
        (Some("SITE/r/b/chapitre1?grain=1"), Ok("/r/b")),
        (Some("SITE/r/b/deep/page"), Ok("/r/b/deep")),
        (Some("SITE/r/a/../b"), Ok("/r/b")),
        (Some("SITE/r/bis"), Err(Undeclared)),
        (Some("SITE/r/undeclared"), Err(Undeclared)),
        (Some("https://b.example/r/a"), Err(Undeclared)),
        (Some("SITE/other/page"), Err(OtherPlatform)),
        (Some("SITE/r/a/..%2Fb"), Err(Ambiguous)),
        (Some("SITE/r/b/%64eep"), Err(Ambiguous)),
        (Some("SITE/r/b//deep"), Err(Ambiguous)),
        (Some(" SITE/r/b"), Err(Ambiguous)),
        (Some("https://x@a.example/r/b"), Err(Ambiguous)),
        (Some("/r/b/chapitre1"), Err(Disagreement)),
        (Some("//a.example/r/b"), Err(Disagreement)),
        (Some("https%3A%2F%2Fa.example%2Fr%2Fb"), Err(Disagreement)),
        (Some("/r/a/chapitre1"), Ok("/r/a")),
        (Some("ss:mem:1a2b"), Ok("/r/a")),
        (Some("b"), Ok("/r/a")),
        (None, Ok("/r/a")),
    ] {
        let state = state.map(|state| state.replace("SITE", SITE));
        let address = state.as_deref().map(Address::RelayState);
        let clues = Clues { address, issuer: Some(&issuer), ..sent() };
        let found = chosen("/r/a /r/b /r/b/deep /other", false, clues);
        assert_eq!(found, expected.map(String::from), "{state:?}");
    }
}

#[test]
fn a_platform_with_one_resource_can_only_mean_that_one() {
    for (state, expected) in [("/connexion", Ok("/r/a")), ("/other", Err(OtherPlatform))] {
        let state = at(state);
        let clues = Clues { address: Some(Address::RelayState(&state)), ..sent() };
        assert_eq!(chosen("/r/a /other", false, clues), expected.map(String::from));
    }
    assert_eq!(chosen("/r/a /r/b", false, sent()), Err(Unnamed));
}

#[test]
fn a_service_never_falls_back_on_the_resource_above_a_doubtful_one() {
    for (service, subpaths, expected) in [
        ("/r/page", true, Ok("/r")),
        ("/r/page", false, Err(Undeclared)),
        ("/r/%62", true, Err(Ambiguous)),
        ("/r/b;x/page", true, Err(Ambiguous)),
        ("/r?id=paid", false, Ok("/r?id=paid")),
        ("/r?id=paid&id=free", false, Err(Ambiguous)),
    ] {
        let service = at(service);
        let clues = Clues { address: Some(Address::Service(&service)), ..Clues::default() };
        let found = chosen("/r /r/b /r?id=paid", subpaths, clues);
        assert_eq!(found, expected.map(String::from), "{service}");
    }
}

#[test]
fn a_redirect_uri_outranks_the_last_link_unless_it_is_a_shared_callback() {
    for (registered, given, named, expected) in [
        ("/m1 /paid", "/paid", None, Ok("/paid")),
        ("/paid", "/paid?grain=1", None, Ok("/paid")),
        ("/m1 /paid", "/paid", Some("/m1"), Err(Disagreement)),
        ("/m1/cb /paid/cb", "/paid/cb", None, Ok("/paid")),
        ("/m1/cb /paid/cb", "/paid/cb", Some("/m1"), Err(Disagreement)),
        ("/", "/paid/chapitre1", None, Ok("/paid")),
        ("/paid/cb", "/paid/cb", None, Ok("/m1")),
        ("/cb /cb2", "/cb", None, Ok("/m1")),
        ("/cb /cb2", "/cb", Some("/paid"), Ok("/paid")),
        ("/?action=cb /cb", "/?action=cb", None, Ok("/m1")),
        ("/other", "/other", None, Err(OtherPlatform)),
        ("/cb", "/cb", Some("/other"), Err(OtherPlatform)),
    ] {
        let registered = Vec::from_iter(registered.split(' ').map(|it| at(it).parse().unwrap()));
        let given = at(given);
        let clues = Clues {
            named: Vec::from_iter(named),
            address: Some(Address::RedirectUri { given: &given, registered: &registered }),
            entered: vec!["/other", "/m1", "/paid"],
            ..sent()
        };
        let found = chosen("/ /m1 /paid /other", true, clues);
        assert_eq!(found, expected.map(String::from), "{given} {named:?}");
    }
}

#[test]
fn two_ids_must_be_the_same() {
    assert_eq!(
        chosen("/a /b", false, Clues { named: vec!["/a", "/b"], ..sent() }),
        Err(Disagreement)
    );
}
