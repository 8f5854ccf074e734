//! The cookies that a visit came with, and those it leaves with.

use std::time::Duration;

use cookie::SameSite;
use parking_lot::Mutex;

use super::Visit;
use crate::protocol::discovery;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cookie {
    /// GAR §5.1.2.
    Session,
    /// Ties each login to the browser that started it.
    Browser,
    /// Opens `/auth` alone, so that an application which reads it can sign on nowhere else.
    Application,
    /// Lets a browser that a dead member stranded come back and finish its logout.
    Logout,
    /// Names this browser's sessions that ended without it, so that its logout can finish theirs.
    Ended,
    /// Interops §3.3.1.
    Common,
}

pub struct Jar {
    received: Vec<(String, String)>,
    to_set: Mutex<Vec<(Cookie, String)>>,
}

impl Jar {
    pub fn new<'a>(headers: impl IntoIterator<Item = &'a str>) -> Self {
        let cookies = headers.into_iter().flat_map(cookie::Cookie::split_parse).flatten();
        Self {
            received: cookies.map(|cookie| (cookie.name().into(), cookie.value().into())).collect(),
            to_set: Mutex::default(),
        }
    }
}

impl Visit {
    /// The values of the response's `Set-Cookie` headers.
    pub fn take_cookies(&self) -> Vec<String> {
        self.jar.to_set.lock().drain(..).map(|(_, header)| header).collect()
    }

    pub(super) fn cookie(&self, cookie: Cookie) -> Option<&str> {
        let name = self.cookie_name(cookie);
        let mut received = self.jar.received.iter();
        received
            .find(|(other, value)| other == name && !value.is_empty())
            .map(|(_, value)| &**value)
    }

    /// An empty value removes the cookie.
    pub(super) fn set_cookie(&self, cookie: Cookie, value: &str) {
        let settings = self.settings();
        let (domain, lifetime) = match cookie {
            Cookie::Common => (settings.discovery.domain.as_ref(), settings.discovery.lifetime),
            Cookie::Application => (settings.session.application_domain.as_ref(), None),
            _ => (None, None),
        };
        // Partners' POSTs, logout frames and the pixel all come from other sites. Browsers
        // take `None` only with `Secure`, hence `Lax` on plain loopback.
        let cross_site = settings.is_https() && cookie != Cookie::Application;
        let mut header = cookie::Cookie::build((self.cookie_name(cookie), value))
            .path("/")
            .secure(settings.is_https())
            .http_only(true)
            .same_site(if cross_site { SameSite::None } else { SameSite::Lax })
            .to_string();
        // Written by hand because the cookie crate drops the dot that Interops §3.3.1 requires.
        if let Some(domain) = domain {
            header += &format!("; Domain=.{}", domain.trim_start_matches('.'));
        }
        if let Some(lifetime) = value.is_empty().then_some(Duration::ZERO).or(lifetime) {
            header += &format!("; Max-Age={}", lifetime.as_secs());
        }
        let mut to_set = self.jar.to_set.lock();
        to_set.retain(|(other, _)| *other != cookie);
        to_set.push((cookie, header));
    }

    pub(super) fn clear_cookie(&self, cookie: Cookie) {
        if self.cookie(cookie).is_some() {
            self.set_cookie(cookie, "");
        } else {
            self.jar.to_set.lock().retain(|(other, _)| *other != cookie);
        }
    }

    fn cookie_name(&self, cookie: Cookie) -> &'static str {
        match cookie {
            Cookie::Session => "GAR_USER",
            // The prefix keeps other hosts of the common domain from planting one.
            Cookie::Browser if self.settings().is_https() => "__Host-PORTIQUE_BROWSER",
            Cookie::Browser => "PORTIQUE_BROWSER",
            Cookie::Application => "PORTIQUE_APP",
            Cookie::Logout => "PORTIQUE_LOGOUT",
            Cookie::Ended => "PORTIQUE_ENDED",
            Cookie::Common => discovery::COOKIE,
        }
    }
}
