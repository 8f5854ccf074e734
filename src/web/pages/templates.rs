//! The values given to each template of `discovery/templates/`. Askama escapes every value.

use askama::Template;
use askama::filters::MaybeSafe;

use super::assets::{AUTO_POST_SCRIPT, AUTO_POST_STYLE, Assets};
use super::links::{self, Destination};
use super::wording::Wording;
use super::{incident::Incident, language::Language};
use crate::broker::refusal::Refusal;
use crate::broker::view::{Choice, Fields, LogoutResult};
use crate::model::School;
use crate::rules::school_search::MAX_QUERY_CHARS;

/// The sandbox of a logout frame: a member's page may run, but may not navigate the whole window.
const FRAME_SANDBOX: &str = "allow-forms allow-same-origin allow-scripts";

/// The values for the header and footer that all pages share.
pub struct Layout<'a> {
    pub name: &'a str,
    pub title: &'a str,
    pub language: Language,
    pub words: &'a Wording,
    pub assets: &'a Assets,
    /// The URL of the same page in the other language.
    pub translation: Option<String>,
}

impl Layout<'_> {
    /// Adds the link to `page` in the other language.
    pub fn translated_at(self, page: &Destination) -> Self {
        let url = page.with("lang", self.language.other().code()).url();
        Self { translation: Some(links::safe_url(&url).to_owned()), ..self }
    }
}

/// The appliance's home page.
#[derive(Template)]
#[template(path = "home.html")]
pub struct Home<'a> {
    pub layout: Layout<'a>,
    pub signed_in: bool,
    pub choice_url: Option<&'a str>,
}

/// The page that posts a form to a partner by itself, as in SAML's HTTP-POST binding.
#[derive(Template)]
#[template(path = "auto_post.html")]
pub struct AutoPost<'a> {
    pub language: Language,
    pub words: &'a Wording,
    pub action: &'a str,
    pub fields: &'a Fields,
}

/// The discovery page, where the user chooses an authentication operator.
#[derive(Template)]
#[template(path = "choose_operator.html")]
pub struct ChooseOperator<'a> {
    pub layout: Layout<'a>,
    pub form: Destination<'a>,
    pub operators: &'a [Choice],
    pub after_unusable: bool,
}

/// A member's WAYF page, where the user chooses one of its identity providers.
#[derive(Template)]
#[template(path = "choose_provider.html")]
pub struct ChooseProvider<'a> {
    pub layout: Layout<'a>,
    /// Each value is a link.
    pub providers: Vec<Choice>,
}

/// The WAYF page, where the user searches for a school.
#[derive(Template)]
#[template(path = "choose_school.html")]
pub struct ChooseSchool<'a> {
    pub layout: Layout<'a>,
    pub form: Destination<'a>,
    pub query: &'a str,
    pub status: String,
    pub schools: &'a [School],
    /// The identity providers that can be chosen directly. Each value is a link.
    pub providers: Vec<Choice>,
}

impl ChooseSchool<'_> {
    fn school_link(&self, school: &School) -> String {
        self.form.with("school", &school.uai).url()
    }
}

/// The WAYF page that asks whether the user is a pupil or staff.
#[derive(Template)]
#[template(path = "choose_profile.html")]
pub struct ChooseProfile<'a> {
    pub layout: Layout<'a>,
    pub school: &'a School,
    pub profiles: [Profile<'a>; 2],
    pub back: String,
}

/// One of the two choices of [`ChooseProfile`].
pub struct Profile<'a> {
    pub link: String,
    pub label: &'a str,
    pub guichet: Option<String>,
}

/// The list of services that the user can open.
#[derive(Template)]
#[template(path = "portal.html")]
pub struct Portal<'a> {
    pub layout: Layout<'a>,
    pub services: &'a [Choice],
}

/// The front-channel logout page, with one frame for each participant.
#[derive(Template)]
#[template(path = "logout_frames.html")]
pub struct LogoutFrames<'a> {
    pub layout: Layout<'a>,
    pub frames: &'a [Choice],
    pub next: &'a str,
    pub seconds: u64,
}

/// The page on which a logout frame ends.
#[derive(Template)]
#[template(path = "logout_frame_done.html")]
pub struct LogoutFrameDone<'a> {
    pub language: Language,
    pub words: &'a Wording,
}

/// The page that interrupts a long chain of logout redirects, and then continues it.
#[derive(Template)]
#[template(path = "logout_pause.html")]
pub struct LogoutPause<'a> {
    pub layout: Layout<'a>,
    pub next: &'a str,
}

/// The last page of a logout, which lists the services that did and did not confirm.
#[derive(Template)]
#[template(path = "logged_out.html")]
pub struct LoggedOut<'a> {
    pub layout: Layout<'a>,
    pub result: &'a LogoutResult,
}

/// The error page.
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

/// Returns a document that goes to the frame's URL after one second, without JavaScript.
fn delayed_redirect(frame: &Choice) -> String {
    let Ok(url) = askama::filters::escape(links::safe_url(&frame.value), askama::filters::Html);
    format!(r#"<meta http-equiv="refresh" content="1;url={url}">"#)
}

/// Marks pure base64 as safe HTML. Escaping a SAML message of several kilobytes would be slow.
fn escape_unless_base64(text: &str) -> MaybeSafe<&str> {
    let is_base64 = |byte: u8| byte.is_ascii_alphanumeric() | matches!(byte, b'+' | b'/' | b'=');
    if text.bytes().fold(true, |all, byte| all & is_base64(byte)) {
        MaybeSafe::Safe(text)
    } else {
        MaybeSafe::NeedsEscaping(text)
    }
}

mod filters {
    /// Makes a URL safe to link to. Templates apply it to every URL that they do not write
    /// themselves.
    #[askama::filter_fn]
    pub fn link(url: impl std::fmt::Display, _: &dyn askama::Values) -> askama::Result<String> {
        Ok(super::links::safe_url(&url.to_string()).to_owned())
    }
}
