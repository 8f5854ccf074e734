//! What each template of `discovery/templates/` is given. Askama escapes every value.

use askama::Template;
use askama::filters::MaybeSafe;

use super::assets::{AUTO_POST_SCRIPT, AUTO_POST_STYLE, Assets};
use super::links::{self, Destination};
use super::wording::Wording;
use super::{Incident, Language};
use crate::broker::refusal::Refusal;
use crate::broker::view::{Choice, Farewell, Fields};
use crate::model::School;
use crate::rules::school_search::MAX_QUERY_CHARS;

/// A member's logout page may do its work, but not take over the window.
const FRAME_SANDBOX: &str = "allow-forms allow-same-origin allow-scripts";

/// What surrounds a page's content.
pub struct Layout<'a> {
    pub name: &'a str,
    pub title: &'a str,
    pub language: Language,
    pub words: &'a Wording,
    pub assets: &'a Assets,
    /// The same page in the other language.
    pub translation: Option<String>,
}

impl Layout<'_> {
    pub fn translated_at(self, page: &Destination) -> Self {
        let url = page.with("lang", self.language.other().code()).url();
        Self { translation: Some(links::harmless(&url).to_owned()), ..self }
    }
}

#[derive(Template)]
#[template(path = "home.html")]
pub struct Home<'a> {
    pub layout: Layout<'a>,
    pub signed_in: bool,
}

#[derive(Template)]
#[template(path = "auto_post.html")]
pub struct AutoPost<'a> {
    pub language: Language,
    pub words: &'a Wording,
    pub action: &'a str,
    pub fields: &'a Fields,
}

#[derive(Template)]
#[template(path = "choose_operator.html")]
pub struct ChooseOperator<'a> {
    pub layout: Layout<'a>,
    pub form: Destination<'a>,
    pub operators: &'a [Choice],
}

#[derive(Template)]
#[template(path = "choose_school.html")]
pub struct ChooseSchool<'a> {
    pub layout: Layout<'a>,
    pub form: Destination<'a>,
    pub query: &'a str,
    pub status: String,
    pub schools: &'a [School],
    /// Values are links.
    pub providers: Vec<Choice>,
}

impl ChooseSchool<'_> {
    fn school_link(&self, school: &School) -> String {
        self.form.with("school", &school.uai).url()
    }
}

#[derive(Template)]
#[template(path = "choose_profile.html")]
pub struct ChooseProfile<'a> {
    pub layout: Layout<'a>,
    pub school: &'a School,
    pub profiles: [Profile<'a>; 2],
    pub back: String,
}

pub struct Profile<'a> {
    pub link: String,
    pub label: &'a str,
    pub guichet: Option<String>,
}

#[derive(Template)]
#[template(path = "portal.html")]
pub struct Portal<'a> {
    pub layout: Layout<'a>,
    pub services: &'a [Choice],
}

#[derive(Template)]
#[template(path = "logout_frames.html")]
pub struct LogoutFrames<'a> {
    pub layout: Layout<'a>,
    pub frames: &'a [Choice],
    pub next: &'a str,
    pub seconds: u64,
}

#[derive(Template)]
#[template(path = "logout_frame_done.html")]
pub struct LogoutFrameDone<'a> {
    pub language: Language,
    pub words: &'a Wording,
}

#[derive(Template)]
#[template(path = "logout_pause.html")]
pub struct LogoutPause<'a> {
    pub layout: Layout<'a>,
    pub next: &'a str,
}

#[derive(Template)]
#[template(path = "logged_out.html")]
pub struct LoggedOut<'a> {
    pub layout: Layout<'a>,
    pub farewell: &'a Farewell,
}

#[derive(Template)]
#[template(path = "error.html")]
pub struct Error<'a> {
    pub layout: Layout<'a>,
    pub message: &'a str,
    pub help: &'a str,
    pub refusal: &'a Refusal,
    pub incident: &'a Incident<'a>,
    pub time: String,
}

/// A document that goes to the frame's address after a second, without JavaScript.
fn delayed_visit(frame: &Choice) -> String {
    let Ok(url) = askama::filters::escape(links::harmless(&frame.value), askama::filters::Html);
    format!(r#"<meta http-equiv="refresh" content="1;url={url}">"#)
}

/// Spares a SAML message's kilobytes of base64 the escaper, which takes one byte at a time.
fn bulky(text: &str) -> MaybeSafe<&str> {
    let is_base64 = |byte: u8| byte.is_ascii_alphanumeric() | matches!(byte, b'+' | b'/' | b'=');
    if text.bytes().fold(true, |all, byte| all & is_base64(byte)) {
        MaybeSafe::Safe(text)
    } else {
        MaybeSafe::NeedsEscaping(text)
    }
}

mod filters {
    /// For every address that comes from outside the templates.
    #[askama::filter_fn]
    pub fn link(url: impl std::fmt::Display, _: &dyn askama::Values) -> askama::Result<String> {
        Ok(super::links::harmless(&url.to_string()).to_owned())
    }
}
