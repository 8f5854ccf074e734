//! Who may use the operator's listener: those who know its secret, and not from another site.

use std::{collections::HashMap, net::IpAddr};

use chrono::TimeDelta;
use http::Method;
use parking_lot::Mutex;
use url::{Host, Url};

use crate::{
    model::{Secret, Time, is_loopback},
    pki::{self, random},
    web::call::Call,
};

const SITTING: TimeDelta = TimeDelta::hours(8);
const MOST_SITTINGS: usize = 256;
const GUESSES_A_MINUTE: u32 = 10;
/// Past this many in a minute, addresses not yet seen wait too.
const MOST_GUESSERS: usize = 1000;

pub struct Door {
    secret: Secret,
    has_tls: bool,
    /// The hash of each signed-in browser's cookie, and its end. Oldest first.
    sittings: Mutex<Vec<([u8; 32], Time)>>,
    /// A minute, and the wrong guesses made in it.
    guesses: Mutex<(i64, HashMap<IpAddr, u32>)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Shut {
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

impl Door {
    pub fn new(secret: Secret, has_tls: bool) -> Self {
        Self { secret, has_tls, sittings: Mutex::default(), guesses: Mutex::default() }
    }

    /// `SameSite` is not enough: the appliance's other ports and sibling hosts are the same site.
    pub fn check_origin(&self, call: &Call) -> Result<(), Shut> {
        let scheme = if self.has_tls { "https" } else { "http" };
        let ours = format!("{scheme}://{}", call.header("host").unwrap_or_default());
        // A name that someone else resolves to loopback; with TLS, the certificate gives it away.
        let cannot_be_rebound =
            |url: Url| is_loopback(&url) || !matches!(url.host(), Some(Host::Domain(_)));
        if !self.has_tls && !Url::parse(&ours).is_ok_and(cannot_be_rebound) {
            return Err(Shut::ForeignHost);
        }
        let is_ours = match (call.header("sec-fetch-site"), call.header("origin")) {
            _ if call.method != Method::POST => true,
            (Some(site), _) => site == "same-origin",
            (None, Some(origin)) => origin.eq_ignore_ascii_case(&ours),
            // A browser sends one or the other, so this is a tool, and a tool has no cookie.
            (None, None) => call.cookie(self.cookie_name()).is_none(),
        };
        is_ours.then_some(()).ok_or(Shut::ForeignOrigin)
    }

    /// A signed-in browser, or a tool that gives the secret as a bearer token or Basic password.
    pub fn admit(&self, call: &Call, now: Time) -> Result<(), Shut> {
        let ours = self.sitting_of(call);
        if self.sittings.lock().iter().any(|(hash, end)| Some(*hash) == ours && now < *end) {
            return Ok(());
        }
        let given = call.bearer().map(str::to_owned).or(call.basic().map(|(_, password)| password));
        self.check_secret(call.peer.address, &given.ok_or(Shut::Anonymous)?, now)
    }

    /// Returns the `Set-Cookie` value.
    pub fn sign_in(&self, call: &Call, given: &str, now: Time) -> Result<String, Shut> {
        self.check_secret(call.peer.address, given, now)?;
        tracing::info!(address = %call.peer.address, "console: signed in");
        let (token, mut sittings) = (random::token(), self.sittings.lock());
        if sittings.len() == MOST_SITTINGS {
            sittings.remove(0);
        }
        sittings.push((pki::sha256(token.as_bytes()), now + SITTING));
        Ok(self.cookie(&token))
    }

    /// Returns the `Set-Cookie` value.
    pub fn sign_out(&self, call: &Call) -> String {
        let ours = self.sitting_of(call);
        self.sittings.lock().retain(|(hash, _)| Some(*hash) != ours);
        self.cookie("") + "; Max-Age=0"
    }

    /// Past its allowance a guess is not even compared: a delay would only be waited out in parallel.
    fn check_secret(&self, address: IpAddr, given: &str, now: Time) -> Result<(), Shut> {
        let (minute, wrong) = &mut *self.guesses.lock();
        if *minute != now.timestamp() / 60 {
            (*minute, *wrong) = (now.timestamp() / 60, HashMap::new());
        }
        if wrong.get(&address).map_or(wrong.len() >= MOST_GUESSERS, |n| *n >= GUESSES_A_MINUTE) {
            return Err(Shut::TooManyGuesses);
        }
        if pki::same(given, self.secret.reveal()) {
            return Ok(());
        }
        *wrong.entry(address).or_default() += 1;
        tracing::warn!(%address, "console: wrong secret");
        Err(Shut::WrongSecret)
    }

    fn sitting_of(&self, call: &Call) -> Option<[u8; 32]> {
        call.cookie(self.cookie_name()).map(|token| pki::sha256(token.as_bytes()))
    }

    fn cookie(&self, value: &str) -> String {
        let secure = if self.has_tls { "; Secure" } else { "" };
        format!("{}={value}; Path=/; HttpOnly; SameSite=Strict{secure}", self.cookie_name())
    }

    fn cookie_name(&self) -> &'static str {
        if self.has_tls { "__Host-PORTIQUE_CONSOLE" } else { "PORTIQUE_CONSOLE" }
    }
}

impl Shut {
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
    use crate::web::call::Peer;

    fn call(address: [u8; 4], name: &'static str, value: &str) -> Call {
        Call {
            method: Method::GET,
            path: "/".into(),
            query: String::new(),
            headers: [(name.parse().unwrap(), value.parse().unwrap())].into_iter().collect(),
            body: bytes::Bytes::new(),
            peer: Peer { address: address.into(), certificate: None },
        }
    }

    fn door() -> (Door, Time) {
        (Door::new(Secret::new("sesame"), false), "2026-09-01T08:00:00Z".parse().unwrap())
    }

    #[test]
    fn a_guesser_waits_for_the_next_minute_and_others_do_not() {
        let (door, now) = door();
        let guess = |last, secret: &str, now| {
            door.admit(&call([192, 0, 2, last], "authorization", &format!("Bearer {secret}")), now)
        };
        for _ in 0..GUESSES_A_MINUTE {
            assert_eq!(guess(1, "barley", now), Err(Shut::WrongSecret));
        }
        assert_eq!(guess(1, "sesame", now), Err(Shut::TooManyGuesses));
        assert_eq!(guess(2, "sesame", now), Ok(()));
        assert_eq!(guess(1, "sesame", now + TimeDelta::minutes(1)), Ok(()));
    }

    #[test]
    fn a_sitting_ends_by_itself() {
        let (door, now) = door();
        let cookie = door.sign_in(&call([127, 0, 0, 1], "host", "localhost"), "sesame", now);
        let browser = call([127, 0, 0, 1], "cookie", &cookie.unwrap());
        assert_eq!(door.admit(&browser, now + SITTING - TimeDelta::seconds(1)), Ok(()));
        assert_eq!(door.admit(&browser, now + SITTING), Err(Shut::Anonymous));
    }
}
