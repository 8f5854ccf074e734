//! Tests of matching addresses.

use percent_encoding::percent_decode_str;
use proptest::prelude::*;
use url::Url;

use super::{resource, seeded};
use crate::rules::addresses::*;

const BASE: &str = "https://editeur.example/manuel";

fn url(text: &str) -> Url {
    text.parse().unwrap()
}

fn matches(registered: &str, given: &str, loose: bool) -> bool {
    parse(given).is_some_and(|given| is_redirect_of(&url(registered), &given, loose))
}

/// Strings of the pieces that URL parsers disagree on.
fn pieces() -> impl Strategy<Value = String> {
    let pieces = [
        "/",
        "/",
        "..",
        ".",
        "%2e",
        "%2F",
        "%5c",
        "\\",
        ";",
        "@",
        ":",
        "?",
        "#",
        "&",
        "=",
        "\t",
        "a",
        "manuel",
        "grain=",
        ".autre.example",
        ":443",
        ":8443",
        "é",
        "%",
    ];
    prop::collection::vec(prop::sample::select(pieces.to_vec()), 0..7).prop_map(|it| it.concat())
}

/// The segments that a lax server resolves a path to.
fn served(url: &Url) -> Vec<String> {
    let mut segments = Vec::new();
    for segment in percent_decode_str(url.path()).decode_utf8_lossy().split(['/', '\\']) {
        match segment.split(';').next().unwrap() {
            "" | "." => {}
            ".." => drop(segments.pop()),
            name => segments.push(name.to_owned()),
        }
    }
    segments
}

#[test]
fn a_registered_parameter_must_be_there_with_no_other_value() {
    let registered = format!("{BASE}?offre=gar");
    for loose in [false, true] {
        assert!(matches(&registered, &format!("{BASE}?grain=1&offre=g%61r"), loose));
        for query in ["", "?offre=autre", "?offre=gar&offre=autre"] {
            assert!(!matches(&registered, &format!("{BASE}{query}"), loose), "{query}");
        }
    }
}

#[test]
fn only_an_app_on_plain_loopback_chooses_its_port() {
    for (registered, given, accepted) in [
        ("http://127.0.0.1/app", "http://127.0.0.1:5000/app", true),
        ("http://[::1]:1/app", "http://[::1]:5000/app", true),
        ("http://127.0.0.1/app", "http://localhost:5000/app", false),
        ("https://editeur.example/app", "https://editeur.example:5000/app", false),
    ] {
        assert_eq!(
            is_native_redirect_of(&url(registered), &url(given), false),
            accepted,
            "{given}"
        );
        assert!(!matches(registered, given, true));
    }
}

#[test]
fn the_most_specific_resource_wins_and_a_tie_is_no_match() {
    let resources = ["", "?a=1", "?b=2"].map(|query| resource(&format!("{BASE}{query}")));
    let found =
        |query| resource_for(&url(&format!("{BASE}{query}")), &resources).map(|it| it.url.query());
    assert_eq!(found("?a=2"), Some(None));
    assert_eq!(found("?c=3&a=1"), Some(Some("a=1")));
    assert_eq!(found("?a=1&b=2"), None);
}

#[test]
fn a_domain_holds_whole_labels() {
    assert!(is_in_domain("a.example", "a.example") && is_in_domain("b.a.example", ".a.example"));
    assert!(
        !is_in_domain("ba.example", "a.example") && !is_in_domain("a.example.org", "a.example")
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, ..seeded() })]

    #[test]
    fn a_match_never_leaves_the_registered_site_and_folder(a in pieces(), b in pieces()) {
        for given in [format!("{BASE}{b}"), format!("{BASE}/{a}{b}"), format!("https://editeur.example{a}/manuel{b}")] {
            if matches(BASE, &given, true) {
                let given = url(&given);
                prop_assert_eq!(given.origin(), url(BASE).origin());
                prop_assert_eq!(&served(&given)[0], "manuel");
                prop_assert!(given.fragment().is_none() && given.username().is_empty());
            }
        }
    }

    #[test]
    fn a_strict_match_is_a_loose_one_that_adds_only_grain(rest in pieces()) {
        for given in [format!("{BASE}{rest}"), format!("{BASE}?{rest}"), format!("{BASE}?grain={rest}")] {
            if matches(BASE, &given, false) {
                prop_assert!(matches(BASE, &given, true));
                let given = url(&given);
                prop_assert_eq!(given.path(), "/manuel");
                prop_assert!(given.query_pairs().all(|(name, _)| name == "grain" || name == "Grain"));
            }
        }
    }

    #[test]
    fn any_grain_is_accepted(grain in any::<String>()) {
        let given = Url::parse_with_params(BASE, [("grain", grain)]).unwrap();
        prop_assert!(matches(BASE, given.as_str(), false));
    }

    #[test]
    fn a_service_keeps_its_normal_form_when_respelled_and_loses_it_when_changed(
        pairs in prop::collection::vec(("[a-c]{1,2}", "[ -~é]{0,6}"), 0..4),
    ) {
        let service = Url::parse_with_params(BASE, &pairs).unwrap();
        let escape = |text: &str| String::from_iter(text.bytes().map(|byte| format!("%{byte:02x}")));
        let query = pairs.iter().rev().map(|(name, value)| format!("&{name}={}", escape(value)));
        let respelled = format!("HTTPS://Editeur.example:443/m%61nuel?ticket=ST-1{}", String::from_iter(query));
        prop_assert_eq!(normal_service(&url(&respelled)), normal_service(&service));
        prop_assert_ne!(normal_service(&url(&format!("{respelled}&a="))), normal_service(&service));
    }

    #[test]
    fn an_address_is_served_where_a_lax_server_would_serve_it(path in pieces()) {
        let given = url(&format!("https://editeur.example/a/{path}"));
        if let Some(resolved) = as_served(&given) {
            let segments = resolved.path_segments().unwrap().filter(|it| !it.is_empty());
            let segments = segments.map(|it| percent_decode_str(it).decode_utf8_lossy());
            prop_assert_eq!(Vec::from_iter(segments), served(&given));
        }
    }

    #[test]
    fn parents_end_at_the_root(path in pieces()) {
        let start = url(&format!("https://editeur.example/{path}"));
        let bound = start.path().len() + 1;
        prop_assert!(std::iter::successors(Some(start), parent).nth(bound).is_none());
    }
}
