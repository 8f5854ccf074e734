use bytes::Bytes;
use http::{HeaderMap, Method};

use super::{
    Bench, decode,
    exchange::{MESSAGE_CHARS, Message},
    recorder::CLIENT_EXCHANGES,
};
use crate::{
    broker::{
        observer::{Fact, Observer, Served},
        refusal::Code,
    },
    config::Settings,
    demo::urls::{Listeners, Urls},
    install,
    model::{Clock, Time},
    web::Appliance,
};

const FORM: (&str, &str) = ("content-type", "application/x-www-form-urlencoded");

fn now() -> Time {
    Clock::at("2026-09-01T08:00:00Z").now()
}

fn bench() -> Bench {
    let ports = Listeners {
        portique: 8080,
        partners: 8081,
        town: 8082,
        console: 8083,
        backchannel: 8084,
        town_backchannel: 8085,
    };
    Bench::new(Urls { ports, tls: false })
}

fn headers(pairs: &[(&'static str, &str)]) -> HeaderMap {
    let mut headers = HeaderMap::new();
    for (name, value) in pairs {
        headers.insert(*name, value.parse().unwrap());
    }
    headers
}

fn shown(message: &Message) -> String {
    message.fields.iter().map(|(name, value)| format!("{name}: {value}\n")).collect()
}

fn serve(bench: &Bench, path: &str, query: &str, user_agent: &str) {
    let observation = bench.start(now());
    observation.note(Fact::Refused(&Code::BadRequest.because(query)));
    observation.note(Fact::Served(Served {
        request_id: "1",
        method: &Method::GET,
        path,
        query,
        headers: &headers(&[("user-agent", user_agent)]),
        body: b"",
        certificate: None,
        caller: None,
        reply: &http::Response::new(Bytes::new()),
    }));
}

#[test]
fn a_secret_is_masked_wherever_a_client_puts_it() {
    // The Basic value is `printf 'me:hunter2' | base64`.
    for (query, header, body) in [
        ("client_secret=hunter2", FORM, ""),
        ("client_secret%3Dhunter2", FORM, ""),
        ("service=http%3A%2F%2Fa%2F%3Fticket%3DST-0123456hunter2", FORM, ""),
        ("", FORM, "code_verifier=hunter2&Password=hunter2&refresh_token=0123456789hunter2"),
        ("", FORM, r#"{"client": {"client_secret": ["hunter2"]}}"#),
        ("", FORM, r#"{"client_secret": "hunter2""#),
        ("", ("content-type", "text/plain"), "client_secret: hunter2"),
        ("", FORM, "<a><w:Password><![CDATA[hunter2]]></w:Password><secret>hunter2"),
        ("", FORM, r#"<Attribute Name="ACCESS_TOKEN"><AttributeValue>0123456789hunter2"#),
        ("", ("authorization", "Basic bWU6aHVudGVyMg=="), ""),
        ("", ("authorization", "Bearer 0123456789hunter2"), ""),
        ("", ("authorization", "hunter2"), ""),
    ] {
        let text = shown(&decode::request(query, &headers(&[header]), body.as_bytes()));
        assert!(!text.is_empty(), "{query} {header:?} {body}");
        assert!(!text.contains("hunter2") && !text.contains("aHVudGVy"), "{text}");
    }
}

#[test]
fn saml_messages_and_tokens_are_decoded() {
    // Python's zlib deflated the first, and its base64 encoded both.
    for query in [
        "SAMLRequest=s0m0s0myO7zSRj%2FJziZZ385GP9EOAA%3D%3D",
        "SAMLRequest=PGE%2BPGI%2Bw6k8L2I%2BPGMvPjwvYT4%3D",
    ] {
        let text = shown(&decode::request(query, &HeaderMap::new(), b""));
        assert_eq!(text, "SAMLRequest: <a>\n  <b>é</b>\n  <c/>\n</a>\n");
    }
    let body = br#"{"id_token": "eyJhbGciOiJub25lIn0.eyJzdWIiOiJ6b2UifQ.c2lnbmVk"}"#;
    let text = shown(&decode::answer(&HeaderMap::new(), body));
    assert!(text.contains(r#""sub": "zoe""#) && !text.contains("c2lnbmVk"), "{text}");

    let page = r#"<form method="post" action="http://a/?b&#38;c"><input type="hidden" name="SAMLResponse" value="PGEvPg==">"#;
    let answer = decode::answer(&headers(&[("content-type", "text/html")]), page.as_bytes());
    assert_eq!(shown(&answer), "POST: http://a/?b&c\nSAMLResponse: <a/>\n");
}

#[test]
fn memory_is_bounded() {
    let bench = bench();
    for number in 0..=CLIENT_EXCHANGES {
        serve(&bench, "/login", &format!("n={number}&long={}", "é".repeat(20_000)), "curl");
    }
    let kept = bench.client_exchanges();
    assert_eq!(kept.len(), CLIENT_EXCHANGES);
    assert_eq!(kept[0].request.fields[0].1, CLIENT_EXCHANGES.to_string());
    assert!(kept[0].request.is_cut && kept[0].causes[0].chars().count() < 1000);
    assert!(shown(&kept[0].request).chars().count() < MESSAGE_CHARS + 100);
    assert!(decode::request(&"a&".repeat(5000), &HeaderMap::new(), b"").fields.len() < 100);
}

#[test]
fn the_simulated_partners_and_the_pages_are_left_out() {
    let bench = bench();
    serve(&bench, "/login", "service=http://maths.localhost:8081/enter", "Chromium");
    serve(&bench, "/domaineGar", "idRessource=ark:/99999/maths", "Chromium");
    serve(&bench, "/p3/serviceValidate", "", "Portique/1");
    serve(&bench, "/portal", "", "Chromium");
    serve(&bench.for_town(), "/login", "", "Chromium");
    assert!(bench.client_exchanges().is_empty());
    serve(&bench, "/oidc/oidcProfile", "idRessource=ark:/99999/maths", "curl");
    assert_eq!(bench.client_exchanges().len(), 1);
}

#[tokio::test]
async fn an_appliance_records_nothing_until_the_demo_installs_the_bench() {
    let (dir, clock) = (tempfile::tempdir().unwrap(), Clock::at("2026-09-01T08:00:00Z"));
    install::create_folder(dir.path(), &"http://localhost".parse().unwrap(), 2048, now()).unwrap();
    let settings = Settings::load(dir.path(), []).unwrap();
    let (appliance, bench) = (Appliance::open(settings, clock).await.unwrap(), bench());
    let error = std::io::Error::other(rustls::Error::NoCertificatesPresented);
    let fail = || appliance.broker.background_context().observe(Fact::HandshakeFailed(&error));

    fail();
    assert!(appliance.broker.observer.get().is_none());
    appliance.broker.observer.get_or_init(|| Box::new(bench.clone()));
    fail();
    assert_eq!(bench.client_exchanges().len(), 1);
}
