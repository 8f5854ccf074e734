//! The demo's front page, the test bench's page, and the page template that all simulated partners use.

use askama::Template;
use chrono_tz::Tz;

use super::{
    bench::{Exchange, Message},
    catalog::{CLIENT_SECRET, DISTRIBUTOR, PARTNERS, Partner, Role, Text},
    distributor,
    urls::Urls,
};
use crate::{
    endpoint::Reply,
    model::{Attributes, Time},
    protocol::params::with_params,
    web::pages::{self, Language},
};

/// The appliance's style sheet, with the demo's additions.
pub const STYLE: &str =
    concat!(include_str!("../../discovery/assets/style.css"), include_str!("templates/demo.css"));
/// The appliance's default logo.
pub const LOGO: &str = include_str!("../../discovery/assets/logo.svg");

/// The values that every page of the demo needs.
#[derive(Clone, Copy)]
pub struct Layout {
    pub urls: Urls,
    pub language: Language,
    pub time_zone: Tz,
}

/// The page that lists the journeys to try.
#[derive(Template)]
#[template(path = "front.html", config = "src/demo/askama.toml")]
pub struct FrontPage<'a> {
    pub layout: Layout,
    pub dir: &'a str,
    pub now: Time,
    pub member_calls: Vec<ExchangeItem>,
}

/// The page that lists the exchanges of the visitor's own client.
#[derive(Template)]
#[template(path = "exchanges.html", config = "src/demo/askama.toml")]
pub struct ExchangesPage {
    pub layout: Layout,
    pub exchanges: Vec<ExchangeItem>,
}

/// One exchange in a list. Its template escapes its texts, so a page includes it as it is.
#[derive(Template)]
#[template(path = "exchange.html", config = "src/demo/askama.toml")]
pub struct ExchangeItem {
    layout: Layout,
    exchange: Exchange,
}

/// A page of a simulated partner.
#[derive(Template)]
#[template(path = "partner.html", config = "src/demo/askama.toml")]
pub struct PartnerPage<'a> {
    pub layout: Layout,
    pub partner: &'a Partner,
    pub content: &'a Content,
}

/// What a partner's page shows.
#[derive(Default)]
pub struct Content {
    /// `signed-in`, `signed-out`, `card` or `refused`.
    pub state: &'static str,
    pub title: String,
    pub lead: &'static str,
    pub warning: Option<String>,
    pub choices: Vec<Action>,
    pub received: Attributes,
    pub buttons: Vec<Action>,
    /// The keep-alive pixel's address.
    pub pixel: Option<String>,
}

/// A link, or a form to post if it has a field.
#[derive(Default)]
pub struct Action {
    pub label: String,
    pub detail: String,
    pub url: String,
    pub field: Option<(&'static str, String)>,
}

/// Renders a page with its content security policy. The policy has no `form-action`, because
/// browsers would apply it to the redirects that follow a form.
pub fn show(page: &impl Template, pixel: Option<&str>) -> anyhow::Result<Reply> {
    let pixel = pixel.map(url::Url::parse).transpose()?;
    let pixel = pixel.map(|url| format!(" {}", url.origin().ascii_serialization()));
    let content_security_policy = format!(
        "default-src 'none'; base-uri 'none'; frame-ancestors 'none'; style-src 'self'; \
         img-src 'self'{}",
        pixel.unwrap_or_default()
    );
    Ok(Reply::from(pages::Page { html: page.render()?, content_security_policy }))
}

impl Layout {
    /// Prepares exchanges for a page.
    pub fn list(self, exchanges: Vec<Exchange>) -> Vec<ExchangeItem> {
        exchanges.into_iter().map(|exchange| ExchangeItem { layout: self, exchange }).collect()
    }

    /// Returns the text in the page's language.
    pub fn pick(&self, [french, english]: Text) -> &'static str {
        self.translate(french, english)
    }

    /// Returns the French or the English text, according to the page's language.
    pub fn translate<'t>(&self, french: &'t str, english: &'t str) -> &'t str {
        match self.language {
            Language::French => french,
            Language::English => english,
        }
    }
}

impl Action {
    /// Makes a plain link.
    pub fn link(label: &str, url: impl Into<String>) -> Self {
        Self { label: label.into(), url: url.into(), ..Self::default() }
    }
}

impl FrontPage<'_> {
    /// Returns a link that clears the browser's cookies and then goes to `url`.
    fn in_new_session(&self, url: String) -> String {
        with_params("/afresh", &[("then", &url)])
    }

    fn partners(&self) -> &'static [Partner] {
        &PARTNERS
    }

    fn secret(&self) -> &'static str {
        CLIENT_SECRET
    }

    fn distributor_id(&self) -> &'static str {
        DISTRIBUTOR
    }

    fn downloads(&self) -> Vec<&'static str> {
        distributor::DOWNLOADS.iter().map(|(name, _)| *name).collect()
    }

    fn curl_command(&self) -> String {
        distributor::curl_command(&self.layout.urls, self.now)
    }

    fn django_settings(&self) -> String {
        distributor::django_settings(&self.layout.urls, self.dir)
    }
}

impl ExchangeItem {
    /// Returns the time, the HTTP status and the partner, as far as they are known.
    fn facts(&self) -> String {
        let Exchange { time, status, partner, .. } = &self.exchange;
        let time = time.with_timezone(&self.layout.time_zone).format("%H:%M:%S").to_string();
        let facts = [Some(time), status.map(|status| format!("HTTP {status}")), partner.clone()];
        Vec::from_iter(facts.into_iter().flatten()).join(" · ")
    }

    /// Returns the request and the answer with their titles, unless they are empty.
    fn messages(&self) -> Vec<(&'static str, &Message)> {
        let both = [
            (self.layout.translate("Requête", "Request"), &self.exchange.request),
            (self.layout.translate("Réponse", "Answer"), &self.exchange.answer),
        ];
        both.into_iter().filter(|(_, message)| !message.fields.is_empty()).collect()
    }
}

impl PartnerPage<'_> {
    fn meaning(&self, attribute: &str) -> &'static str {
        self.layout.pick(match attribute {
            "ACCESS_TOKEN" => ["Jeton d’accès", "Access token"],
            "DIV" => ["Classe", "Class"],
            "E_MS4" => ["Niveau", "Level"],
            "GRO" => ["Groupes", "Groups"],
            "IDO" => ["Identifiant opaque", "Opaque id"],
            "idENT" => ["Projet ENT", "ENT project"],
            "NOM" => ["Nom", "Surname"],
            "PAGM" => ["Droits", "Rights"],
            "PRE" => ["Prénom", "First name"],
            "PRO" => ["Profil", "Profile"],
            "P_MAT" => ["Matières", "Subjects"],
            "UAI" => ["Établissement", "School"],
            _ => [""; 2],
        })
    }
}

/// Returns the CSS class that colours a kind of partner, so that its pages do not look like
/// Portique's.
fn colour(role: &Role) -> &'static str {
    match role {
        Role::Member | Role::Application => "member",
        _ if role.is_provider() => "provider",
        _ => "publisher",
    }
}
