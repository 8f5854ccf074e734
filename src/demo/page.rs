//! The front page, and the one page that every simulated partner fills in.

use askama::Template;

use super::{
    cast::{CLIENT_SECRET, PARTNERS, Partner, Role, Text},
    map::Map,
};
use crate::{
    model::Attributes,
    protocol::params::with_params,
    web::{
        pages::{self, Language},
        reply::Reply,
    },
};

pub const STYLE: &str =
    concat!(include_str!("../../discovery/assets/style.css"), include_str!("templates/demo.css"));
pub const LOGO: &str = include_str!("../../discovery/assets/logo.svg");

/// What the layout needs.
#[derive(Clone, Copy)]
pub struct Frame {
    pub map: Map,
    pub language: Language,
}

#[derive(Template)]
#[template(path = "front.html", config = "src/demo/askama.toml")]
pub struct Front<'a> {
    pub frame: Frame,
    pub dir: &'a str,
}

#[derive(Template)]
#[template(path = "partner.html", config = "src/demo/askama.toml")]
pub struct PartnerPage<'a> {
    pub frame: Frame,
    pub partner: &'a Partner,
    pub content: &'a Content,
}

#[derive(Default)]
pub struct Content {
    /// `signed-in`, `signed-out` or `refused`.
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

/// A link, or a form to post when it has a field.
#[derive(Default)]
pub struct Action {
    pub label: String,
    pub detail: String,
    pub url: String,
    pub field: Option<(&'static str, String)>,
}

/// There is no `form-action`: browsers would apply it to the redirects that follow a form.
pub fn show(page: &impl Template, pixel: Option<&str>) -> anyhow::Result<Reply> {
    let pixel = pixel.map(url::Url::parse).transpose()?;
    let pixel = pixel.map(|url| format!(" {}", url.origin().ascii_serialization()));
    let content_security_policy = format!(
        "default-src 'none'; base-uri 'none'; frame-ancestors 'none'; style-src 'self'; \
         img-src 'self'{}",
        pixel.unwrap_or_default()
    );
    Ok(Reply::page(pages::Page { html: page.render()?, content_security_policy }))
}

impl Frame {
    pub fn pick(&self, [french, english]: Text) -> &'static str {
        self.say(french, english)
    }

    pub fn say<'t>(&self, french: &'t str, english: &'t str) -> &'t str {
        match self.language {
            Language::French => french,
            Language::English => english,
        }
    }
}

impl Action {
    pub fn link(label: &str, url: impl Into<String>) -> Self {
        Self { label: label.into(), url: url.into(), ..Self::default() }
    }
}

impl Front<'_> {
    /// Goes to `url` as if from another computer.
    fn afresh(&self, url: String) -> String {
        with_params("/afresh", &[("then", &url)])
    }

    fn partners(&self) -> &'static [Partner] {
        &PARTNERS
    }

    fn secret(&self) -> &'static str {
        CLIENT_SECRET
    }
}

impl PartnerPage<'_> {
    fn meaning(&self, attribute: &str) -> &'static str {
        self.frame.pick(match attribute {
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

/// Each kind of partner has a colour, so that none is taken for Portique.
fn colour(role: &Role) -> &'static str {
    match role {
        Role::Member | Role::Application => "member",
        _ if role.is_provider() => "provider",
        _ => "publisher",
    }
}
