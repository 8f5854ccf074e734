//! The XML gate, the discovery cookie and URL matching.

use url::{Position, Url};

use super::Target;
use crate::{
    protocol::{
        cas::saml11,
        discovery::{CommonCookie, WritePolicy},
        params::with_params,
        saml::Inbound,
        xml::{self, Element},
    },
    rules::addresses,
};

pub struct Gate;
pub struct Cookies;
pub struct Addresses;

const REGISTERED: [&str; 4] = [
    "https://editeur.example/manuel",
    "https://editeur.example:8443/?offre=gar",
    "http://127.0.0.1/app",
    "example.app://signed-in/back",
];

impl Target for Gate {
    fn seeds(&self) -> Vec<Vec<u8>> {
        let soap = r#"<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>
            <LogoutRequest xmlns="urn:oasis:names:tc:SAML:2.0:protocol" ID='a>b'>
            <a:Issuer xmlns:a="urn:oasis:names:tc:SAML:2.0:assertion">é<!-- < -->&#13;<![CDATA[<]]>
            </a:Issuer><?a b?><c xmlns="" xml:lang="fr"/></LogoutRequest></s:Body></s:Envelope>"#;
        let attributes = String::from_iter((0..64).map(|n| format!(" a{n}=''")));
        vec![
            soap.into(),
            soap.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            b"<?xml version='1.0' encoding='ISO-8859-1'?><a>\xe9</a>".into(),
            ("<a>".repeat(32) + &"</a>".repeat(32)).into(),
            format!("<a{attributes}/>").into(),
        ]
    }

    fn run(&self, input: &[u8]) -> bool {
        // The two readers that take an element out of an envelope.
        let _ = (Inbound::from_soap(input), saml11::Request::read(input));
        let Ok(document) = xml::parse(input) else { return false };
        let elements = || std::iter::once(document.root()).chain(document.root().descendants());
        for element in elements() {
            assert!(element.lineage().count() <= 32 && element.attributes().count() <= 64);
        }
        // Signatures are checked on such copies, which must say what the original says.
        for element in elements().take(8) {
            match xml::parse(element.standalone().as_bytes()) {
                Ok(copy) => assert_eq!(content(copy.root()), content(element)),
                Err(error) => assert!(!matches!(error, xml::Error::Malformed(_)), "{error}"),
            }
        }
        let text = document.root().text();
        if let Ok(written) = xml::parse(format!("<a>{}</a>", xml::escape(&text)).as_bytes()) {
            assert_eq!(written.root().text(), text);
        }
        true
    }
}

impl Target for Cookies {
    fn seeds(&self) -> Vec<Vec<u8>> {
        let seeds = ["dXJuOmE%3D%20dXJuOj4%2B", "\"dXJuOmE=+dXJuOmI=\"", &"dXJuOmE+".repeat(400)];
        seeds.map(Vec::from).into()
    }

    fn run(&self, input: &[u8]) -> bool {
        const OURS: &str = "urn:a";
        let read = CommonCookie::parse(&String::from_utf8_lossy(input));
        for policy in [WritePolicy::Append, WritePolicy::Set, WritePolicy::Remove] {
            let mut cookie = read.clone();
            cookie.apply(policy, OURS);
            let value = cookie.value();
            assert_eq!(CommonCookie::parse(&value), cookie);
            assert!(value.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'%'));
            assert!(
                cookie
                    .latest_first()
                    .all(|id| id == OURS || read.latest_first().any(|it| it == id))
            );
            if policy == WritePolicy::Remove {
                assert!(cookie.latest_first().all(|id| id != OURS));
            } else {
                assert!(cookie.latest_first().next() == Some(OURS) && value.len() <= 3000);
            }
        }
        read.latest_first().next().is_some()
    }
}

impl Target for Addresses {
    fn seeds(&self) -> Vec<Vec<u8>> {
        let others = [
            "HTTPS://editeur.example:443/manuel/a%20b;c/./d?grain=https://a.example/&code=1",
            "http://127.0.0.1:5000/app?grain=1",
        ];
        REGISTERED.into_iter().chain(others).map(Vec::from).collect()
    }

    fn run(&self, input: &[u8]) -> bool {
        let text = String::from_utf8_lossy(input);
        let Some(given) = addresses::parse(&text) else { return false };
        assert!(addresses::as_served(&given).is_none_or(|served| served.host() == given.host()));
        assert!(std::iter::successors(Some(given.clone()), addresses::parent).count() <= 66);

        let mut matched = false;
        for registered in REGISTERED.map(|url| Url::parse(url).unwrap()) {
            let strict = addresses::is_native_redirect_of(&registered, &given, false);
            let loose = addresses::is_native_redirect_of(&registered, &given, true);
            assert!(loose || !strict);
            if loose {
                check_arrival(&registered, &with_params(&text, &[("code", "secret")]), strict);
            }
            matched |= loose;
        }
        matched
    }
}

/// Follows a `Location` as a browser does, from one of our pages.
fn check_arrival(registered: &Url, location: &str, strict: bool) {
    let arrival = Url::parse("https://sso.example/oidc/").unwrap().join(location).unwrap();
    let end = if registered.scheme() == "http" { Position::AfterHost } else { Position::AfterPort };
    assert_eq!(&arrival[..end], &registered[..end]);
    assert!(location.to_ascii_lowercase().starts_with(&registered[..Position::AfterHost]));

    let folder = registered.path().trim_end_matches('/');
    let below = !strict && arrival.path().starts_with(&format!("{folder}/"));
    assert!(arrival.path() == registered.path() || below, "{arrival}");
    let codes = arrival.query_pairs().filter(|(name, _)| name == "code");
    assert_eq!(Vec::from_iter(codes.map(|(_, code)| code)), ["secret"]);
}

fn content(element: Element<'_>) -> (&str, &str, Vec<(&str, &str)>, String) {
    (element.namespace(), element.name(), element.attributes().collect(), element.text())
}
