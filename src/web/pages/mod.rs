//! Renders the pages that end users see. Their templates, style, scripts and wording are in
//! `discovery/`.

mod assets;
mod csp;
mod incident;
mod language;
mod links;
#[cfg(test)]
mod member_tests;
mod overrides;
mod templates;
#[cfg(test)]
mod tests;
mod wording;

use std::path::Path;

use askama::Template;
use chrono_tz::Tz;
use serde_json::json;

use crate::broker::refusal::{Code, Refusal};
use crate::broker::view::{Choice, Form, View};
use crate::config::{ApplianceProfile, Faults};
use crate::model::School;
pub use assets::ASSETS;
use assets::Assets;
pub use incident::Incident;
pub use language::Language;
use links::Destination;
use overrides::Overrides;
use templates::Layout;
use wording::Wording;

/// The renderer of an appliance's pages, with its wording and its assets.
pub struct Pages {
    name: String,
    time_zone: Tz,
    french: Wording,
    english: Wording,
    assets: Assets,
}

/// A rendered page and the content security policy to send with it.
#[derive(Clone, Debug)]
pub struct Page {
    pub html: String,
    pub content_security_policy: String,
}

impl Pages {
    /// Loads the built-in wording and assets, and the overrides in the appliance's `discovery/`
    /// folder.
    pub fn load(
        appliance_dir: &Path,
        name: &str,
        profile: ApplianceProfile,
        time_zone: Tz,
    ) -> Result<Self, Faults> {
        let mut overrides = Overrides::new(appliance_dir);
        let french = Wording::load(Language::French, profile, name, &mut overrides);
        let english = Wording::load(Language::English, profile, name, &mut overrides);
        let assets = Assets::load(&mut overrides);
        match (french, english) {
            (Some(french), Some(english)) if overrides.faults.is_empty() => {
                Ok(Self { name: name.to_owned(), time_zone, french, english, assets })
            }
            _ => Err(overrides.faults.into_iter().collect()),
        }
    }

    /// Renders the page that a flow asks for.
    pub fn view(&self, view: &View, language: Language) -> Page {
        let words = self.words(language);
        let layout = |title| self.layout(title, language);
        match view {
            View::Home { signed_in, choice_url } => {
                let layout = layout(&words.home.title).translated_at(&Destination::at("/"));
                let (signed_in, choice_url) = (*signed_in, choice_url.as_deref());
                page(&templates::Home { layout, signed_in, choice_url }, csp::plain())
            }
            View::AutoPost { action, fields } => {
                page(&templates::AutoPost { language, words, action, fields }, csp::auto_post())
            }
            View::ChooseOperator { form, operators, after_unusable } => {
                let form = Destination::of(form, language);
                let layout = layout(&words.operator.title).translated_at(&form);
                let after_unusable = *after_unusable;
                page(
                    &templates::ChooseOperator { layout, form, operators, after_unusable },
                    csp::interactive(),
                )
            }
            View::ChooseProvider { form, providers } => {
                let form = Destination::of(form, language);
                let layout = layout(&words.provider.title).translated_at(&form);
                let providers = provider_links(&form, providers);
                page(&templates::ChooseProvider { layout, providers }, csp::plain())
            }
            View::ChooseSchool { form, query, schools, more, providers } => {
                self.choose_school(form, query, (schools, *more), providers, language)
            }
            View::ChooseProfile { form, school, guichets } => {
                self.choose_profile(form, school, guichets.as_ref(), language)
            }
            View::Portal { services } => {
                let layout = layout(&words.portal.title).translated_at(&Destination::at("/portal"));
                page(&templates::Portal { layout, services }, csp::plain())
            }
            View::LogoutFrames { frames, next, seconds } => {
                let layout = layout(&words.logging_out.title);
                page(
                    &templates::LogoutFrames { layout, frames, next, seconds: *seconds },
                    csp::framing(frames),
                )
            }
            View::LogoutFrameDone => {
                page(&templates::LogoutFrameDone { language, words }, csp::frameable())
            }
            View::LogoutPause { next } => page(
                &templates::LogoutPause { layout: layout(&words.logging_out.title), next },
                csp::plain(),
            ),
            View::LoggedOut(result) => page(
                &templates::LoggedOut { layout: layout(&words.logged_out.title), result },
                csp::plain(),
            ),
        }
    }

    /// Renders the error page (GAR §3.3.14). It never shows the cause of the refusal.
    pub fn error(&self, refusal: &Refusal, incident: &Incident, language: Language) -> Page {
        let words = self.words(language);
        let (title, message) = match refusal.code {
            Code::NoSeat => (&words.no_seat.title, &words.no_seat.message),
            _ => (&words.error.title, &words.error.message),
        };
        let time = incident
            .time
            .with_timezone(&self.time_zone)
            .format("%Y-%m-%d %H:%M:%S GMT%:z")
            .to_string();
        let (layout, help) = (self.layout(title, language), words.help(refusal.code));
        page(&templates::Error { layout, message, help, refusal, incident, time }, csp::frameable())
    }

    /// Returns the content type and bytes of `/assets/NAME`. Pages link to it with a `v` parameter
    /// that changes with the content, so browsers may cache it for a long time.
    pub fn asset(&self, name: &str) -> Option<(&'static str, bytes::Bytes)> {
        self.assets.get(name)
    }

    fn choose_school(
        &self,
        form: &Form,
        query: &str,
        (schools, more): (&[School], bool),
        providers: &[Choice],
        language: Language,
    ) -> Page {
        let words = self.words(language);
        let form = Destination::of(form, language).without("q");
        let layout =
            self.layout(&words.school.title, language).translated_at(&form.with("q", query));
        let status = match schools.len() {
            _ if more => words.search.more.clone(),
            0 if query.trim().is_empty() => String::new(),
            0 => words.search.none.clone(),
            1 => words.search.one.clone(),
            count => words.search.many.replace("{count}", &count.to_string()),
        };
        let providers = provider_links(&form, providers);
        page(
            &templates::ChooseSchool { layout, form, query, status, schools, providers },
            csp::interactive(),
        )
    }

    fn choose_profile(
        &self,
        form: &Form,
        school: &School,
        guichets: Option<&(String, String)>,
        language: Language,
    ) -> Page {
        let words = &self.words(language).profile;
        let here = Destination::of(form, language).with("school", &school.uai);
        let profile = |code, label, guichet: Option<&String>| templates::Profile {
            link: here.with("profil", code).url(),
            label,
            guichet: guichet.map(|name| words.guichet.replace("{provider}", name)),
        };
        let profiles = [
            profile("ELV", &words.pupil, guichets.map(|(pupils, _)| pupils)),
            profile("AGT", &words.staff, guichets.map(|(_, staff)| staff)),
        ];
        let layout = self.layout(&words.title, language).translated_at(&here);
        // An empty search, because the request may have a school of its own.
        let back = here.without("school").with("q", "").url();
        page(&templates::ChooseProfile { layout, school, profiles, back }, csp::plain())
    }

    fn layout<'a>(&'a self, title: &'a str, language: Language) -> Layout<'a> {
        let words = self.words(language);
        Layout { name: &self.name, title, language, words, assets: &self.assets, translation: None }
    }

    fn words(&self, language: Language) -> &Wording {
        match language {
            Language::French => &self.french,
            Language::English => &self.english,
        }
    }
}

/// Returns the WAYF's answer to a school search with `format=json`.
pub fn school_matches_json(schools: &[School], more: bool) -> String {
    let entry = |s: &School| json!({ "uai": s.uai, "name": s.name, "commune": s.commune, "postcode": s.postcode });
    json!({ "schools": schools.iter().map(entry).collect::<Vec<_>>(), "more": more }).to_string()
}

fn provider_links(form: &Destination<'_>, providers: &[Choice]) -> Vec<Choice> {
    let link = |it: &Choice| Choice {
        value: form.with("provider", &it.value).url(),
        name: it.name.clone(),
    };
    providers.iter().map(link).collect()
}

fn page(template: &impl Template, content_security_policy: String) -> Page {
    // Rendering fails only when a value's `Display` does, and ours are strings and numbers.
    Page { html: template.render().unwrap_or_default(), content_security_policy }
}

impl From<Page> for crate::endpoint::Reply {
    fn from(Page { html, content_security_policy }: Page) -> Self {
        Self::new("text/html; charset=utf-8", html)
            .header("content-security-policy", &content_security_policy)
    }
}
