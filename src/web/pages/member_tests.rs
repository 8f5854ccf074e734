//! Tests of the pages under `profile = "member"`.

use std::fs;

use super::Language::{English, French};
use super::tests::every_view;
use super::*;
use crate::{broker::view::LogoutResult, model::Time, testing::school_words};

const NAME: &str = "Caisse du Nord";

fn member(name: &str, own_french: &str) -> Pages {
    let dir = tempfile::tempdir().unwrap();
    fs::create_dir(dir.path().join("discovery")).unwrap();
    fs::write(dir.path().join("discovery/wording.fr.toml"), own_french).unwrap();
    Pages::load(dir.path(), name, ApplianceProfile::Member, chrono_tz::Europe::Paris).unwrap()
}

/// The error page without its code, which is a constant.
fn error(pages: &Pages, code: Code, language: Language) -> String {
    let incident = Incident { time: Time::UNIX_EPOCH, user_agent: "x", request_id: "x" };
    pages.error(&code.because("x"), &incident, language).html.replace(code.name(), "")
}

#[test]
fn no_page_of_a_member_speaks_of_schools() {
    let (pages, form) = (member(NAME, ""), || Form { action: "/".into(), hidden: Vec::new() });
    let mut views = every_view("x");
    // A member's WAYF never leads to these two.
    views.retain(|it| !matches!(it, View::ChooseSchool { .. } | View::ChooseProfile { .. }));
    views.extend([
        View::ChooseOperator { form: form(), operators: Vec::new(), after_unusable: false },
        View::ChooseProvider { form: form(), providers: Vec::new() },
        View::Portal { services: Vec::new() },
        View::LoggedOut(LogoutResult::default()),
        View::LoggedOut(LogoutResult { no_session: true, ..LogoutResult::default() }),
    ]);
    for language in [French, English] {
        let errors = Code::ALL.iter().map(|&code| error(&pages, code, language));
        for html in views.iter().map(|view| pages.view(view, language).html).chain(errors) {
            assert_eq!(school_words(&html), "", "{html}");
            assert!(!html.contains("{name}"), "{html}");
        }
        assert!(error(&pages, Code::NotFound, language).contains(&format!("\"lead\">{NAME} ")));
    }
}

#[test]
fn the_same_check_finds_the_words_of_the_other_profile() {
    let dir = tempfile::tempdir().unwrap();
    let pages = Pages::load(dir.path(), NAME, ApplianceProfile::Gar, chrono_tz::UTC).unwrap();
    assert_eq!(school_words(&error(&pages, Code::NotFound, French)), "ent ressources gar");
    assert_eq!(school_words(&error(&pages, Code::NotFound, English)), "school ent resources gar");
}

#[test]
fn a_members_own_wording_comes_last_and_may_name_it() {
    let pages = member("A & <B>", "error.message = 'Appelez le 3960.'\nerror.title = '{name} !'");
    let html = error(&pages, Code::UnknownPerson, French);
    for text in ["Appelez le 3960.", "<h1>A &#38; &#60;B&#62; !</h1>", "Prévenez votre organisme"]
    {
        assert!(html.contains(text), "{text}: {html}");
    }
}
