//! Logins in progress. Each has its own handle, so tabs do not disturb each other, and belongs
//! to the browser that started it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{
    Outcome, Step, Visit,
    cookies::Cookie,
    opaque::digest,
    records::Record,
    refusal::{Code, Refusal},
    request::Request,
    upstream::Vouched,
};
use crate::{
    model::{PartnerId, Time},
    pki::random,
    protocol::params::{self, Params},
    store::sessions::RecordKind,
};

/// Enough for one redirect, or a detour through the discovery service.
const PARKING: Duration = Duration::from_secs(60);

/// A request waiting for the user to choose a school or an operator.
#[derive(Serialize, Deserialize)]
pub struct Choosing {
    pub request: Request,
}

/// A request waiting for an upstream's answer.
#[derive(Clone, Serialize, Deserialize)]
pub struct Attempt {
    pub request: Request,
    pub upstream: PartnerId,
    pub browser: String,
    pub started_at: Time,
    /// What the answer must quote: an OIDC nonce, or our AuthnRequest's id.
    pub nonce: String,
    /// For PKCE.
    pub verifier: String,
}

/// Verified work, put down for the time of a redirect. Browsers send `SameSite=Lax` cookies
/// with a GET that follows a cross-site POST, though not with the POST itself.
#[derive(Serialize, Deserialize)]
pub enum Parked {
    Request(Request),
    /// `browser` is unset for a VI that nobody asked for.
    Vouched {
        vouched: Box<Vouched>,
        request: Request,
        browser: Option<String>,
    },
    /// Signed in, and passing through the discovery service on the way to the target.
    SignedIn {
        request: Request,
        session: String,
    },
}

impl Record for Choosing {
    const SHELF: RecordKind = RecordKind::PendingLogin;
    const KIND: &'static str = "choosing.1";
}

impl Record for Attempt {
    const SHELF: RecordKind = RecordKind::PendingLogin;
    const KIND: &'static str = "attempt.1";
}

impl Record for Parked {
    const SHELF: RecordKind = RecordKind::PendingLogin;
    const KIND: &'static str = "parked.1";
}

impl Visit {
    /// `/resume`.
    pub async fn resume(&self, params: &Params) -> Outcome {
        match self.take(params.get("handle").unwrap_or_default()).await? {
            Some(Parked::Request(request)) => self.sign_on(request).await,
            Some(Parked::Vouched { vouched, request, browser }) => {
                browser.map_or(Ok(()), |browser| self.check_browser(&browser))?;
                self.accept(*vouched, &request).await
            }
            Some(Parked::SignedIn { request, session }) => {
                match self.session().await?.filter(|own| own.id == session) {
                    Some(session) => self.answer(&session, &request, true).await,
                    None => Err(Code::NoSession.because("the browser did not keep its cookie")),
                }
            }
            None => Err(self.login_expired().await),
        }
    }

    /// Signs on from a partner's POST, which may have come without the session cookie.
    pub(super) async fn sign_on_after_post(&self, request: Request) -> Outcome {
        if self.cookie(Cookie::Session).is_some() {
            return self.sign_on(request).await;
        }
        request.check_size()?;
        Ok(Step::Redirect(self.park(Parked::Request(request)).await?))
    }

    /// The address at which the browser picks the work up again.
    pub(super) async fn park(&self, parked: Parked) -> Result<String, Refusal> {
        let handle = random::token();
        self.put(&handle, &parked, PARKING).await?;
        Ok(params::with_params(&self.address("/resume"), &[("handle", &handle)]))
    }

    pub(super) async fn await_choice(&self, request: Request) -> Result<String, Refusal> {
        request.check_size()?;
        let handle = random::token();
        self.put(&handle, &Choosing { request }, self.settings().lifetimes.login).await?;
        Ok(handle)
    }

    /// Finds a login without ending it, so that neither Back nor a bad message is a dead end.
    pub(super) async fn pending<R: Record>(&self, handle: Option<&str>) -> Result<R, Refusal> {
        match self.peek(handle.unwrap_or_default()).await? {
            Some(pending) => Ok(pending),
            None => Err(self.login_expired().await),
        }
    }

    /// Ends an attempt: a response is accepted once.
    pub(super) async fn conclude_attempt(&self, handle: &str) -> Result<(), Refusal> {
        match self.take::<Attempt>(handle).await? {
            Some(_) => Ok(()),
            None => Err(self.login_expired().await),
        }
    }

    /// Names this browser, giving it a cookie if it has none.
    pub(super) fn browser(&self) -> String {
        self.cookie(Cookie::Browser).map(digest).unwrap_or_else(|| {
            let cookie = random::token();
            self.set_cookie(Cookie::Browser, &cookie);
            digest(&cookie)
        })
    }

    pub(super) fn check_browser(&self, browser: &str) -> Result<(), Refusal> {
        match self.cookie(Cookie::Browser) {
            Some(cookie) if digest(cookie) == browser => Ok(()),
            Some(_) => Err(Code::OtherBrowser.because("another browser started this login")),
            None => Err(Code::OtherBrowser.because("the browser sent no login cookie")),
        }
    }

    /// Most often the Back button, after a login that worked.
    async fn login_expired(&self) -> Refusal {
        let session = self.session().await.ok().flatten();
        let way_on = match session.as_ref().and_then(|session| session.last_entry.as_ref()) {
            Some(resource) => self.entry_url(resource, None),
            None => self.address("/portal"),
        };
        let refusal = Code::LoginExpired.because("no such login: it expired or was completed");
        Refusal { way_on: Some(way_on), ..refusal }
    }
}
