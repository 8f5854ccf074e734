//! One recorded exchange, as pages show it.

use crate::{demo::catalog::Text, model::Time};

/// The most characters kept of a request, and of an answer.
pub const MESSAGE_CHARS: usize = 16_000;
/// The most characters kept of an address, a name or a cause.
const LINE_CHARS: usize = 500;
const MOST_FIELDS: usize = 40;

/// A request and its answer. Secrets are masked before they get here.
#[derive(Clone)]
pub struct Exchange {
    pub time: Time,
    pub kind: Kind,
    /// The method and the address.
    pub summary: String,
    pub request_id: Option<String>,
    /// The partner, once the appliance knows who it is.
    pub partner: Option<String>,
    pub request: Message,
    pub status: Option<u16>,
    pub answer: Message,
    /// Why it was refused, in the words of the log.
    pub causes: Vec<String>,
}

/// What an exchange is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Link,
    SignOn,
    /// The answer to a sign-on that had to wait for the user's login.
    AfterLogin,
    Validation,
    Token,
    Userinfo,
    Logout,
    Notice,
    Service,
    Handshake,
    Other,
}

/// The decoded parts of a request or of an answer, within a fixed size.
#[derive(Clone, Default)]
pub struct Message {
    pub fields: Vec<(String, String)>,
    /// Something was left out.
    pub is_cut: bool,
    chars: usize,
}

impl Exchange {
    pub fn new(time: Time, kind: Kind) -> Self {
        Self {
            time,
            kind,
            summary: String::new(),
            request_id: None,
            partner: None,
            request: Message::default(),
            status: None,
            answer: Message::default(),
            causes: Vec::new(),
        }
    }

    pub fn is_refused(&self) -> bool {
        !self.causes.is_empty() || self.status.is_some_and(|status| status >= 400)
    }
}

impl Kind {
    /// Tells what a path of the public listener is for, if publishers' clients use it.
    pub fn of_path(path: &str) -> Option<Self> {
        Some(match path.strip_prefix("/cas").unwrap_or(path) {
            "/domaineGar" => Self::Link,
            "/login" | "/authorize" | "/oidc/authorize" | "/oidc/oidcAuthorize" => Self::SignOn,
            "/oidc/oidcAccessToken" | "/oidc/revoke" => Self::Token,
            "/oidc/oidcProfile" => Self::Userinfo,
            "/oidc/oidcLogout" => Self::Logout,
            "/logout" if path.starts_with("/cas") => Self::Logout,
            end if end.ends_with("/SSO") => Self::SignOn,
            end if end.ends_with("/SLO") => Self::Logout,
            end if end.ends_with("Validate") || end == "/validate" => Self::Validation,
            _ => return None,
        })
    }

    /// Whether a browser carries the request. The others come from a server.
    pub fn is_by_browser(self) -> bool {
        matches!(self, Self::Link | Self::SignOn | Self::AfterLogin | Self::Logout)
    }

    pub fn label(self) -> Text {
        match self {
            Self::Link => ["Lien d’accès", "Access link"],
            Self::SignOn => ["Demande de connexion", "Sign-on request"],
            Self::AfterLogin => ["Réponse après identification", "Answer after the login"],
            Self::Validation => ["Validation du ticket", "Ticket validation"],
            Self::Token => ["Jetons", "Tokens"],
            Self::Userinfo => ["Lecture des attributs", "Userinfo"],
            Self::Logout => ["Déconnexion", "Logout"],
            Self::Notice => ["Avis de déconnexion", "Logout notice"],
            Self::Service => ["Appel en TLS mutuel", "Call over mutual TLS"],
            Self::Handshake => ["Connexion TLS", "TLS connection"],
            Self::Other => ["Autre requête", "Other request"],
        }
    }
}

impl Message {
    /// Adds a field, or as much of it as there is room for.
    pub fn add(&mut self, name: &str, value: &str) {
        let room = MESSAGE_CHARS.saturating_sub(self.chars);
        if room == 0 || self.fields.len() == MOST_FIELDS {
            self.is_cut = true;
            return;
        }
        let (name, kept) = (line(name), String::from_iter(value.chars().take(room)));
        self.is_cut |= kept.len() < value.len();
        self.chars += name.chars().count() + kept.chars().count();
        self.fields.push((name, kept));
    }
}

/// Cuts a text that is meant to be short.
pub fn line(text: &str) -> String {
    let mut kept = String::from_iter(text.chars().take(LINE_CHARS));
    kept.extend((kept.len() < text.len()).then_some('…'));
    kept
}
