//! Authenticates the administrator to the console, and refuses actions that come from other sites.

use std::net::IpAddr;

use chrono::TimeDelta;
use http::Method;
use parking_lot::Mutex;
use url::{Host, Url};

use crate::{
    endpoint::HttpRequest,
    model::{Secret, Time, is_loopback},
    pki::{self, random},
    rate_limit::{RateLimiter, Subscriber},
};

const SESSION_LIFETIME: TimeDelta = TimeDelta::hours(8);
const MAX_SESSIONS: usize = 256;
const GUESSES_A_MINUTE: u32 = 10;
/// When this many addresses have guessed wrong in a minute, all new addresses wait too.
const MOST_GUESSERS: usize = 1000;

/// Knows the console's secret, and the browsers that have signed in with it.
pub struct ConsoleAuth {
    secret: Secret,
    has_tls: bool,
    /// The hash of each signed-in browser's cookie, and its end. Oldest first.
    sessions: Mutex<Vec<([u8; 32], Time)>>,
    wrong_guesses: RateLimiter<Subscriber>,
}

/// Why a request to the console is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AuthError {
    #[error("This needs the console's secret.")]
    Anonymous,
    #[error("This is not the console's secret.")]
    WrongSecret,
    #[error("Too many wrong secrets came from this address. Try again in a minute.")]
    TooManyGuesses,
    #[error("On loopback the console answers to localhost or to an IP address only.")]
    ForeignHost,
    #[error("The console takes actions from its own pages only.")]
    ForeignOrigin,
}

impl ConsoleAuth {
    pub fn new(secret: Secret, has_tls: bool) -> Self {
        Self {
            secret,
            has_tls,
            sessions: Mutex::default(),
            wrong_guesses: RateLimiter::per(60).with_max_keys(MOST_GUESSERS),
        }
    }

    /// Refuses a request from another site. `SameSite` is not enough, because the appliance's
    /// other ports and sibling hosts are the same site.
    pub fn check_origin(&self, request: &HttpRequest) -> Result<(), AuthError> {
        let scheme = if self.has_tls { "https" } else { "http" };
        let ours = format!("{scheme}://{}", request.header("host").unwrap_or_default());
        // Someone else's name may resolve to loopback (DNS rebinding). TLS would reveal that.
        let cannot_be_rebound =
            |url: Url| is_loopback(&url) || !matches!(url.host(), Some(Host::Domain(_)));
        if !self.has_tls && !Url::parse(&ours).is_ok_and(cannot_be_rebound) {
            return Err(AuthError::ForeignHost);
        }
        let is_ours = match (request.header("sec-fetch-site"), request.header("origin")) {
            _ if request.method != Method::POST => true,
            (Some(site), _) => site == "same-origin",
            (None, Some(origin)) => origin.eq_ignore_ascii_case(&ours),
            // A browser sends one or the other, so this is a tool, and a tool has no cookie.
            (None, None) => request.cookie(self.cookie_name()).is_none(),
        };
        is_ours.then_some(()).ok_or(AuthError::ForeignOrigin)
    }

    /// Admits a signed-in browser, or a tool that gives the secret as a bearer token or Basic password.
    pub fn admit(&self, request: &HttpRequest, now: Time) -> Result<(), AuthError> {
        let ours = self.session_of(request);
        if self.sessions.lock().iter().any(|(hash, end)| Some(*hash) == ours && now < *end) {
            return Ok(());
        }
        let given =
            request.bearer().map(str::to_owned).or(request.basic().map(|(_, password)| password));
        self.check_secret(request.peer.address, &given.ok_or(AuthError::Anonymous)?, now)
    }

    /// Opens a session for a browser that gives the secret, and returns the `Set-Cookie` value.
    pub fn sign_in(
        &self,
        request: &HttpRequest,
        given: &str,
        now: Time,
    ) -> Result<String, AuthError> {
        self.check_secret(request.peer.address, given, now)?;
        tracing::info!(address = %request.peer.address, "console: signed in");
        let (token, mut sessions) = (random::token(), self.sessions.lock());
        if sessions.len() == MAX_SESSIONS {
            sessions.remove(0);
        }
        sessions.push((pki::sha256(token.as_bytes()), now + SESSION_LIFETIME));
        Ok(self.cookie(&token))
    }

    /// Ends the browser's session, and returns the `Set-Cookie` value.
    pub fn sign_out(&self, request: &HttpRequest) -> String {
        let ours = self.session_of(request);
        self.sessions.lock().retain(|(hash, _)| Some(*hash) != ours);
        self.cookie("") + "; Max-Age=0"
    }

    /// Past the limit a guess is not even compared, since a guesser could wait out delays in parallel.
    fn check_secret(&self, address: IpAddr, given: &str, now: Time) -> Result<(), AuthError> {
        let is_wrong = || !pki::same(given, self.secret.reveal());
        match self.wrong_guesses.count_if(address.into(), GUESSES_A_MINUTE, now, is_wrong) {
            None => Err(AuthError::TooManyGuesses),
            Some(false) => Ok(()),
            Some(true) => {
                tracing::warn!(%address, "console: wrong secret");
                Err(AuthError::WrongSecret)
            }
        }
    }

    fn session_of(&self, request: &HttpRequest) -> Option<[u8; 32]> {
        request.cookie(self.cookie_name()).map(|token| pki::sha256(token.as_bytes()))
    }

    fn cookie(&self, value: &str) -> String {
        let secure = if self.has_tls { "; Secure" } else { "" };
        format!("{}={value}; Path=/; HttpOnly; SameSite=Strict{secure}", self.cookie_name())
    }

    fn cookie_name(&self) -> &'static str {
        if self.has_tls { "__Host-PORTIQUE_CONSOLE" } else { "PORTIQUE_CONSOLE" }
    }
}

impl AuthError {
    pub fn status(self) -> u16 {
        match self {
            Self::Anonymous | Self::WrongSecret => 401,
            Self::ForeignHost | Self::ForeignOrigin => 403,
            Self::TooManyGuesses => 429,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::endpoint::Peer;

    fn request(address: impl Into<IpAddr>, name: &'static str, value: &str) -> HttpRequest {
        HttpRequest {
            method: Method::GET,
            path: "/".into(),
            query: String::new(),
            headers: [(name.parse().unwrap(), value.parse().unwrap())].into_iter().collect(),
            body: bytes::Bytes::new(),
            params: Default::default(),
            peer: Peer { address: address.into(), certificate: None },
        }
    }

    fn auth() -> (ConsoleAuth, Time) {
        (ConsoleAuth::new(Secret::new("sesame"), false), "2026-09-01T08:00:00Z".parse().unwrap())
    }

    #[test]
    fn a_guesser_waits_for_the_next_minute_and_others_do_not() {
        let (auth, now) = auth();
        let guess = |last: u8, secret: &str, now| {
            auth.admit(
                &request([192, 0, 2, last], "authorization", &format!("Bearer {secret}")),
                now,
            )
        };
        for _ in 0..GUESSES_A_MINUTE {
            assert_eq!(guess(1, "barley", now), Err(AuthError::WrongSecret));
        }
        assert_eq!(guess(1, "sesame", now), Err(AuthError::TooManyGuesses));
        assert_eq!(guess(2, "sesame", now), Ok(()));
        assert_eq!(guess(1, "sesame", now + TimeDelta::minutes(1)), Ok(()));
    }

    #[test]
    fn a_guesser_gains_nothing_from_the_other_addresses_of_an_ipv6_network() {
        let (auth, now) = auth();
        let guess = |network: u16, host: u16| {
            let address = [0x2001, 0xdb8, 0, network, 0, 0, 0, host];
            auth.admit(&request(address, "authorization", "Bearer barley"), now)
        };
        for host in 0..GUESSES_A_MINUTE {
            assert_eq!(guess(0, host as u16), Err(AuthError::WrongSecret));
        }
        assert_eq!(
            (guess(0, 99), guess(1, 99)),
            (Err(AuthError::TooManyGuesses), Err(AuthError::WrongSecret))
        );
    }

    #[test]
    fn a_session_ends_by_itself() {
        let (auth, now) = auth();
        let cookie = auth.sign_in(&request([127_u8, 0, 0, 1], "host", "localhost"), "sesame", now);
        let browser = request([127_u8, 0, 0, 1], "cookie", &cookie.unwrap());
        assert_eq!(auth.admit(&browser, now + SESSION_LIFETIME - TimeDelta::seconds(1)), Ok(()));
        assert_eq!(auth.admit(&browser, now + SESSION_LIFETIME), Err(AuthError::Anonymous));
    }
}
