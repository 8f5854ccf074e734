//! The cookies that a request came with, and those that its response sets.

use std::time::Duration;

use cookie::SameSite;
use parking_lot::Mutex;

use crate::config::Settings;

/// The name of the session's cookie, which is the one that the GAR uses.
pub const SESSION_COOKIE: &str = "GAR_USER";
/// The name of the common domain's cookie (Interops §2.2.1).
pub const COMMON_DOMAIN_COOKIE: &str = "_saml_idp";
/// Each value of a cookie may cost a look-up in the store.
const MOST_TWINS: usize = 16;

/// The cookies that the appliance reads and sets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cookie {
    /// The session (GAR §5.1.2).
    Session,
    /// Ties each login to the browser that started it.
    Browser,
    /// Opens `/auth` alone, so an application that reads it can sign on nowhere else.
    Application,
    /// Lets a browser finish its logout after a member that is down has stopped it.
    Logout,
    /// Names this browser's sessions that ended without it, so that a later logout can finish them.
    Ended,
    /// Remembers where this browser's latest logins started, for the link on an error page.
    Entry,
    /// Says whether to ask the discovery service for the operator, or to ask the user here.
    Operator,
    /// The common domain cookie, which names the user's authentication operator (Interops §3.3.1).
    CommonDomain,
}

/// The cookies of one request and of its response.
#[derive(Default)]
pub struct CookieJar {
    received: Vec<(String, String)>,
    to_set: Mutex<Vec<(Cookie, String)>>,
}

impl CookieJar {
    /// Reads a request's `Cookie` headers.
    pub fn new<'a>(headers: impl IntoIterator<Item = &'a str>) -> Self {
        let cookies = headers.into_iter().flat_map(cookie::Cookie::split_parse).flatten();
        // Some HTTP libraries send a value back in quotes.
        let pairs = cookies.map(|it| (it.name().into(), it.value().trim_matches('"').into()));
        Self { received: pairs.collect(), to_set: Mutex::default() }
    }

    /// Gives the values of the response's `Set-Cookie` headers.
    pub fn take_headers(&self) -> Vec<String> {
        self.to_set.lock().drain(..).map(|(_, header)| header).collect()
    }

    /// The distinct values of a cookie. Past the limit there are none: reading only the first ones
    /// would let planted values hide the user's own.
    pub(super) fn values(&self, cookie: Cookie, settings: &Settings) -> Vec<&str> {
        let (name, mut values) = (cookie.name(settings), Vec::new());
        for (other, value) in &self.received {
            if other == name && !value.is_empty() && !values.contains(&value.as_str()) {
                values.push(value.as_str());
            }
            if values.len() > MOST_TWINS {
                return Vec::new();
            }
        }
        values
    }

    /// An empty value removes the cookie from the browser.
    pub(super) fn set(&self, cookie: Cookie, value: &str, settings: &Settings) {
        let (domain, lifetime) = match cookie {
            Cookie::CommonDomain => {
                (settings.discovery.domain.as_ref(), settings.discovery.lifetime)
            }
            Cookie::Application => (settings.session.application_domain.as_ref(), None),
            Cookie::Session
            | Cookie::Browser
            | Cookie::Logout
            | Cookie::Ended
            | Cookie::Entry
            | Cookie::Operator => (None, None),
        };
        // Partners' POSTs, logout frames and the pixel all come from other sites, and need
        // `SameSite=None`. Browsers accept that only with `Secure`, so plain loopback has `Lax`.
        let cross_site = settings.is_https() && cookie != Cookie::Application;
        let mut header = cookie::Cookie::build((cookie.name(settings), value))
            .path("/")
            .secure(settings.is_https())
            .http_only(true)
            .same_site(if cross_site { SameSite::None } else { SameSite::Lax })
            .to_string();
        // The cookie crate would drop the leading dot that Interops §3.3.1 requires.
        if let Some(domain) = domain {
            header += &format!("; Domain=.{}", domain.trim_start_matches('.'));
        }
        if let Some(lifetime) = value.is_empty().then_some(Duration::ZERO).or(lifetime) {
            header += &format!("; Max-Age={}", lifetime.as_secs());
        }
        self.cancel(cookie);
        self.to_set.lock().push((cookie, header));
    }

    /// Leaves the browser without this cookie, and sends no header if it never had one.
    pub(super) fn clear(&self, cookie: Cookie, settings: &Settings) {
        if self.values(cookie, settings).is_empty() {
            self.cancel(cookie);
        } else {
            self.set(cookie, "", settings);
        }
    }

    fn cancel(&self, cookie: Cookie) {
        self.to_set.lock().retain(|(other, _)| *other != cookie);
    }
}

impl Cookie {
    fn name(self, settings: &Settings) -> &'static str {
        match self {
            Self::Session => SESSION_COOKIE,
            // The prefix keeps other hosts of the common domain from setting this cookie.
            Self::Browser if settings.is_https() => "__Host-PORTIQUE_BROWSER",
            Self::Browser => "PORTIQUE_BROWSER",
            Self::Application => "PORTIQUE_APP",
            Self::Logout => "PORTIQUE_LOGOUT",
            Self::Ended => "PORTIQUE_ENDED",
            Self::Entry => "PORTIQUE_ENTRY",
            Self::Operator => "PORTIQUE_OPERATOR",
            Self::CommonDomain => COMMON_DOMAIN_COOKIE,
        }
    }
}
