use std::collections::BTreeSet;
use std::fs;

use aws_lc_rs::digest::{SHA256, digest};
use base64::prelude::*;

use super::Language::{English, French};
use super::*;
use crate::broker::view::LogoutResult;
use crate::model::Time;

const HOSTILE: &str = r#"</title></script>"'><img src=x onerror=alert(1)>&lt;"#;

fn load(files: &[(&str, &[u8])]) -> Result<Pages, Faults> {
    let dir = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        fs::create_dir_all(dir.path().join("discovery")).unwrap();
        fs::write(dir.path().join("discovery").join(name), bytes).unwrap();
    }
    Pages::load(dir.path(), "Portique", ApplianceProfile::Gar, chrono_tz::Europe::Paris)
}

fn pages() -> Pages {
    load(&[]).unwrap()
}

fn faults(files: &[(&str, &[u8])]) -> Vec<String> {
    let error = load(files).err().unwrap().to_string();
    error.lines().map(|line| line.split_once("discovery/").unwrap().1.to_owned()).collect()
}

fn error_at(pages: &Pages, code: Code, time: &str, language: Language) -> String {
    let incident = Incident {
        time: time.parse().unwrap(),
        user_agent: "Mozilla/5.0 (X11)",
        request_id: "r-42",
    };
    pages.error(&code.because("only for the log"), &incident, language).html
}

fn error(pages: &Pages, code: Code) -> String {
    error_at(pages, code, "2022-01-20T14:27:54Z", French)
}

fn school(text: &str) -> School {
    let text = || text.to_owned();
    School {
        uai: text(),
        project: text(),
        name: text(),
        commune: Some(text()),
        postcode: Some(text()),
    }
}

/// Every page, with `text` in each of its fields.
fn every_page(text: &str, language: Language) -> Vec<Page> {
    let pages = Pages { name: text.to_owned(), ..pages() };
    let incident = Incident { time: Time::UNIX_EPOCH, user_agent: text, request_id: text };
    let link = Some(text.to_owned());
    let refusal =
        Refusal { retry_url: link.clone(), choice_url: link, ..Code::NoSession.because(text) };
    every_view(text)
        .iter()
        .map(|view| pages.view(view, language))
        .chain([pages.error(&refusal, &incident, language)])
        .collect()
}

pub(super) fn every_view(text: &str) -> Vec<View> {
    let (school, text) = (school(text), || text.to_owned());
    let form = || Form { action: text(), hidden: vec![("state", text())] };
    let choices = || vec![Choice { value: text(), name: text() }];
    let schools = vec![school.clone()];
    vec![
        View::Home { signed_in: true, choice_url: None },
        View::Home { signed_in: false, choice_url: Some(text()) },
        View::AutoPost { action: text(), fields: form().hidden },
        View::ChooseOperator { form: form(), operators: choices(), after_unusable: true },
        View::ChooseProvider { form: form(), providers: choices() },
        View::ChooseSchool {
            form: form(),
            query: text(),
            schools,
            more: false,
            providers: choices(),
        },
        View::ChooseProfile { form: form(), school, guichets: Some((text(), text())) },
        View::Portal { services: choices() },
        View::LogoutFrames { frames: choices(), next: text(), seconds: 5 },
        View::LogoutFrameDone,
        View::LogoutPause { next: text() },
        View::LoggedOut(LogoutResult {
            confirmed: vec![text()],
            unconfirmed: vec![text()],
            still_open_at: Some(text()),
            no_session: false,
            next: Some(text()),
            choice_url: Some(text()),
        }),
    ]
}

#[test]
fn hostile_text_adds_no_markup_to_any_page() {
    let markup = |page: &Page| page.html.matches(['<', '>', '"', '\'']).collect::<String>();
    for language in [French, English] {
        for (hostile, tame) in
            every_page(HOSTILE, language).iter().zip(every_page("tame", language))
        {
            assert!(hostile.html.contains(&format!(r#"<html lang="{}">"#, language.code())));
            assert_eq!(markup(hostile), markup(&tame), "{}", hostile.html);
            assert!(!hostile.html.contains("&lt;"), "{}", hostile.html);
            assert_eq!(hostile.content_security_policy, tame.content_security_policy);
        }
    }
}

#[test]
fn a_frames_inner_document_is_escaped_twice() {
    let view = View::LogoutFrames {
        frames: vec![Choice { value: "/a\"b".into(), name: "A".into() }],
        next: "/".into(),
        seconds: 5,
    };
    assert!(pages().view(&view, French).html.contains("1;url=/a&#38;#34;b&#34;"));
}

#[test]
fn no_address_runs_a_script() {
    for page in every_page("javascript:alert(1)", French) {
        for place in ["href=\"", "action=\"", "src=\"", "url="] {
            assert!(!page.html.contains(&format!("{place}javascript:")), "{}", page.html);
        }
    }
    for url in [" JavaScript:x", "java\tscript:x", "javascript://[\nx", "data:text/html,x"] {
        assert_eq!(links::safe_url(url), "/");
    }
    for url in ["https://a.example/?data:", "org.example.app:/back", "/wayf?next=javascript:x"] {
        assert_eq!(links::safe_url(url), url);
    }
}

#[test]
fn both_languages_have_the_same_keys_and_placeholders() {
    let shape = |language: Language| {
        let mut shape = Vec::new();
        for (section, texts) in language.built_in_wording().parse::<toml::Table>().unwrap() {
            for (key, text) in texts.as_table().unwrap() {
                let placeholders: Vec<_> = wording::placeholders(text.as_str().unwrap()).collect();
                shape.push(format!("{section}.{key} {placeholders:?}"));
            }
        }
        shape
    };
    assert_eq!(shape(French), shape(English));
}

#[test]
fn every_code_has_its_own_wording_and_a_row_in_the_manual() {
    let pages = pages();
    for language in [French, English] {
        let mut seen = BTreeSet::from([""]);
        for &code in Code::ALL {
            let help = pages.words(language).help(code);
            assert!(seen.insert(help), "{} needs a line of its own", code.name());
            let html = error_at(&pages, code, "2026-01-01T00:00:00Z", language);
            assert!(
                html.contains(help) && html.contains(&format!(r#"data-code="{}""#, code.name()))
            );
        }
    }
    for code in Code::ALL {
        let row = format!("| `{}` | {} |", code.name(), code.http_status());
        assert!(include_str!("../../../docs/pages.md").contains(&row), "{row}");
    }
}

#[test]
fn the_error_page_has_the_prescribed_text_and_hides_the_cause() {
    let html = error(&pages(), Code::NotAssigned);
    for text in [
        "Accès refusé.",
        "Merci de passer par votre ENT pour accéder aux ressources.",
        "En cas de contact du support GAR, veuillez communiquer les informations suivantes en complément du message d’erreur :",
        "Date et heure d’apparition de l’erreur : 2022-01-20 15:27:54 GMT+01:00",
        "User-agent : Mozilla/5.0 (X11)",
        "r-42",
    ] {
        assert!(html.contains(text), "{text}");
    }
    assert!(!html.contains("only for the log"));
}

#[test]
fn the_time_follows_the_zone_and_the_season() {
    let at = |pages| error_at(&pages, Code::NoSession, "2026-07-01T01:00:00Z", French);
    assert!(at(pages()).contains("2026-07-01 03:00:00 GMT+02:00"));
    assert!(
        at(Pages { time_zone: chrono_tz::Pacific::Marquesas, ..pages() })
            .contains("2026-06-30 15:30:00 GMT-09:30")
    );
}

#[test]
fn no_seat_has_its_own_message() {
    let html = error(&pages(), Code::NoSeat);
    assert!(html.contains("jetons d’accès à cette ressource sont actuellement utilisés"));
    assert!(!html.contains("Merci de passer par votre ENT"));
}

#[test]
fn auto_post_is_small_fetches_nothing_and_is_allowed_by_its_hashes() {
    let page = pages()
        .view(&View::AutoPost { action: "https://a.example/acs".into(), fields: vec![] }, French);
    assert!(page.html.len() < 1024 && !page.html.contains("/assets/"), "{}", page.html);
    for tag in ["script", "style"] {
        let inline = page
            .html
            .split_once(&format!("<{tag}>"))
            .unwrap()
            .1
            .split_once(&format!("</{tag}>"))
            .unwrap()
            .0;
        let hash = BASE64_STANDARD.encode(digest(&SHA256, inline.as_bytes()));
        assert!(page.content_security_policy.contains(&format!("{tag}-src 'sha256-{hash}';")));
    }
}

#[test]
fn policies_are_strict_and_every_linked_asset_exists() {
    let pages = pages();
    for Page { html, content_security_policy: policy } in every_page("tame", French) {
        assert!(
            policy.starts_with("default-src 'none'; base-uri 'none'") && !policy.contains("unsafe")
        );
        let ends_a_frame = html.contains("data-code") || html.contains("<title>A répondu");
        assert!(policy.contains(if ends_a_frame {
            "frame-ancestors 'self'"
        } else {
            "frame-ancestors 'none'"
        }));
        assert_eq!(policy.contains("form-action 'none'"), !html.contains("<form"));
        for link in html.split("/assets/").skip(1) {
            assert!(pages.asset(link.split_once('?').unwrap().0).is_some());
        }
    }
    assert!(pages.asset("../portique.toml").is_none());
}

#[test]
fn only_the_members_origins_may_be_framed() {
    let urls = [
        "https://b.example:8443/slo?a;b",
        "https://a.example/1",
        "https://a.example/2",
        "https://x;y/",
        "/own",
    ];
    let frames = urls.map(|url| Choice { value: url.into(), name: String::new() });
    assert!(
        csp::framing(&frames)
            .ends_with("; frame-src 'self' https://a.example https://b.example:8443")
    );
}

#[test]
fn links_carry_the_form_the_choice_and_the_language_once() {
    let form = Form {
        action: "/wayf".into(),
        hidden: vec![("state", "a&b".into()), ("school", "X".into())],
    };
    let html = pages()
        .view(&View::ChooseProfile { form, school: school("X"), guichets: None }, English)
        .html;
    for query in [
        "lang=en&school=X&profil=ELV",
        "lang=en&school=X&profil=AGT",
        "school=X&lang=fr",
        "lang=en&q=",
    ] {
        assert!(
            html.replace("&#38;", "&").contains(&format!(r#"href="/wayf?state=a%26b&{query}""#)),
            "{query}"
        );
    }
}

#[test]
fn only_an_unconfirmed_logout_warns() {
    let warns =
        |result| pages().view(&View::LoggedOut(result), English).html.contains("did not confirm");
    assert!(warns(LogoutResult { unconfirmed: vec!["Maths".into()], ..LogoutResult::default() }));
    assert!(!warns(LogoutResult { confirmed: vec!["Maths".into()], ..LogoutResult::default() }));
}

#[test]
fn french_unless_english_is_asked_for() {
    assert_eq!([Some("en"), Some("EN-gb")].map(Language::choose), [English; 2]);
    assert_eq!(
        [None, Some(""), Some("fr"), Some("de"), Some("enx")].map(Language::choose),
        [French; 5]
    );
}

#[test]
fn matches_as_json_leave_out_the_project() {
    let json: serde_json::Value = school_matches_json(&[school(HOSTILE)], true).parse().unwrap();
    let school =
        json!({ "uai": HOSTILE, "name": HOSTILE, "commune": HOSTILE, "postcode": HOSTILE });
    assert_eq!(json, json!({ "schools": [school], "more": true }));
}

#[test]
fn own_wording_is_read_in_any_usual_encoding() {
    let text = "[error]\r\ntitle = \"Entrée <b>fermée\"\r\n";
    let marked = format!("\u{feff}{text}");
    for bytes in [
        text.as_bytes().to_vec(),
        marked.as_bytes().to_vec(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ] {
        let html = error(&load(&[("wording.fr.toml", &bytes)]).unwrap(), Code::NoSession);
        assert!(
            html.contains("<h1>Entrée &#60;b&#62;fermée</h1>") && html.contains("Merci de passer")
        );
    }
}

#[test]
fn every_fault_of_wording_is_named_with_its_line() {
    let french = b"home = 'x'\n[error]\ntitel = 'x'\nmessage = 3\ncode = ' '\n[search]\nmany = '{n}'\n[helps]\n";
    assert_eq!(
        faults(&[("wording.fr.toml", french)]),
        [
            "wording.fr.toml:1: `home` is a section; write [home]",
            "wording.fr.toml:3: unknown key `error.titel`; the nearest is `title`",
            "wording.fr.toml:4: `error.message` is not a text; write a text in quotes",
            "wording.fr.toml:5: `error.code` is empty; write a text, or remove the key",
            "wording.fr.toml:7: `search.many` has no placeholder {n}; remove it",
            "wording.fr.toml:8: unknown key `helps`; the nearest is `help`",
        ]
    );
    assert!(
        faults(&[("wording.en.toml", b"[error]\ntitle = \"open\n")])[0]
            .starts_with("wording.en.toml:2: ")
    );
}

#[test]
fn own_style_and_logo_are_served_under_a_new_version() {
    let own =
        load(&[("style.css", b"\xef\xbb\xbfh1{color:red}"), ("logo.png", b"\x89PNG\r\n\x1a\n")])
            .unwrap();
    let style = own.asset("style.css").unwrap().1;
    assert!(
        style.starts_with(&pages().asset("style.css").unwrap().1)
            && style.ends_with(b"\nh1{color:red}")
    );
    assert_eq!(own.asset("logo.png").unwrap().0, "image/png");
    assert!(error(&own, Code::NoSession).contains("/assets/logo.png?v="));
    assert_ne!(own.assets.url("style.css"), pages().assets.url("style.css"));
    assert_eq!(load(&[("logo.svg", b"<svg/>")]).unwrap().asset("logo.svg").unwrap().1, "<svg/>");
}

#[test]
fn unusable_files_are_refused() {
    assert_eq!(
        faults(&[("logo.png", b"GIF89a")]),
        ["logo.png: this is not a PNG image; export the logo as SVG or PNG"]
    );
    assert_eq!(
        faults(&[("logo.svg", b"GIF89a")]),
        ["logo.svg: this is not an SVG image; export the logo as SVG or PNG"]
    );
    assert_eq!(
        faults(&[("logo.svg", b"<svg/>"), ("logo.png", b"\x89PNG\r\n\x1a\n")]),
        ["logo.png: there is a logo.svg too; keep one of them"]
    );
    assert_eq!(
        faults(&[("style.css", &vec![b' '; (1 << 20) + 1])]),
        ["style.css: the file is larger than 1 MiB; make it smaller"]
    );
}
