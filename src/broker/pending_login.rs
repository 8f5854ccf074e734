//! Logins in progress. Each has its own handle, so tabs do not disturb each other, and each
//! belongs to the browser that started it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{
    context::RequestContext,
    cookies::Cookie,
    paths,
    records::{self, Record},
    refusal::{Code, Refusal},
    session,
    stored_request::StoredRequest,
    tokens,
    verified_authentication::VerifiedAuthentication,
    way_on,
};
use crate::{
    model::{PartnerId, Time},
    pki::random,
    protocol::params,
    store::sessions::RecordKind,
};

/// Long enough for one redirect, or for a visit to the discovery service.
const CONTINUATION_LIFETIME: Duration = Duration::from_secs(60);

/// A request that waits for the user to choose a school or an operator.
#[derive(Serialize, Deserialize)]
pub struct PendingChoice {
    pub request: StoredRequest,
}

/// A request that waits for the answer of an identity provider.
#[derive(Clone, Serialize, Deserialize)]
pub struct PendingLogin {
    pub request: StoredRequest,
    pub upstream: PartnerId,
    /// The browser that started the login.
    pub browser: String,
    pub started_at: Time,
    /// The value that the provider's answer must quote.
    pub nonce: String,
    /// A secret that proves to the provider that we started the login.
    pub verifier: String,
}

/// Work that has passed its checks, and that goes on after one redirect of the browser.
#[derive(Serialize, Deserialize)]
pub(super) enum Continuation {
    /// A sign-on request that came without the session cookie.
    Request(StoredRequest),
    /// A provider's answer. `browser` is unset for a VI that nobody asked for.
    #[serde(rename = "Vouched")]
    Authenticated {
        #[serde(rename = "vouched")]
        authentication: Box<VerifiedAuthentication>,
        request: StoredRequest,
        browser: Option<String>,
    },
    /// The user has a session, and passes through the discovery service on the way to the target.
    SignedIn { request: StoredRequest, session: String },
}

/// Finds a login and leaves it open, so that the user can go on after Back or after a bad message.
pub async fn find<R: Record + AsRef<StoredRequest>>(
    ctx: &RequestContext,
    handle: Option<&str>,
) -> Result<R, Refusal> {
    let handle = handle.unwrap_or_default();
    let Some(pending) = records::peek::<R>(ctx, handle).await? else {
        return Err(expired(ctx, handle).await);
    };
    way_on::note(ctx, pending.as_ref());
    Ok(pending)
}

/// Closes a login, so that only one answer is accepted for it.
pub async fn close(ctx: &RequestContext, handle: &str) -> Result<(), Refusal> {
    match records::take::<PendingLogin>(ctx, handle).await? {
        Some(_) => Ok(()),
        None => Err(expired(ctx, handle).await),
    }
}

/// Stores a request while the user makes a choice, and gives its handle.
pub async fn await_choice(ctx: &RequestContext, request: StoredRequest) -> Result<String, Refusal> {
    let handle = random::token();
    way_on::remember(ctx, &handle, &request);
    records::put(ctx, &handle, &PendingChoice { request }, ctx.settings().lifetimes.login).await?;
    Ok(handle)
}

/// Refuses a browser other than the one that started the login.
pub fn check_browser(ctx: &RequestContext, browser: &str) -> Result<(), Refusal> {
    let cookies = ctx.cookie_values(Cookie::Browser);
    if cookies.iter().any(|cookie| tokens::digest(cookie) == browser) {
        Ok(())
    } else if cookies.is_empty() {
        Err(Code::OtherBrowser.because("the browser sent no login cookie"))
    } else {
        Err(Code::OtherBrowser.because("another browser started this login"))
    }
}

/// Identifies this browser, and gives it a cookie for that if it has none.
pub(super) fn browser_id(ctx: &RequestContext) -> String {
    ctx.cookie_values(Cookie::Browser).pop().map(tokens::digest).unwrap_or_else(|| {
        let cookie = random::token();
        ctx.set_cookie(Cookie::Browser, &cookie);
        tokens::digest(&cookie)
    })
}

/// Stores a continuation, and gives the address at which the browser takes it up.
pub(super) async fn resume_url(
    ctx: &RequestContext,
    continuation: Continuation,
) -> Result<String, Refusal> {
    let handle = random::token();
    records::put(ctx, &handle, &continuation, CONTINUATION_LIFETIME).await?;
    Ok(params::with_params(&ctx.url(paths::RESUME), &[("handle", &handle)]))
}

/// Takes up a continuation, which serves once.
pub(super) async fn take_continuation(
    ctx: &RequestContext,
    handle: &str,
) -> Result<Continuation, Refusal> {
    let Some(continuation) = records::take::<Continuation>(ctx, handle).await? else {
        return Err(expired(ctx, handle).await);
    };
    let (Continuation::Request(request)
    | Continuation::Authenticated { request, .. }
    | Continuation::SignedIn { request, .. }) = &continuation;
    way_on::note(ctx, request);
    Ok(continuation)
}

/// The usual cause is the Back button after a login that worked, so the page offers a link onward.
/// If the browser has forgotten the entry, the link is to the last resource or to the portal.
async fn expired(ctx: &RequestContext, handle: &str) -> Refusal {
    way_on::recall(ctx, handle);
    let session = session::of_browser(ctx).await.ok().flatten();
    let retry_url = match session.as_ref().and_then(|session| session.last_entry.as_ref()) {
        Some(resource) => paths::entry_url(ctx.settings(), resource, None),
        None => ctx.url(paths::PORTAL),
    };
    let refusal = Code::LoginExpired.because("no such login: it expired or was completed");
    Refusal { retry_url: Some(retry_url), ..refusal }
}

impl AsRef<StoredRequest> for PendingChoice {
    fn as_ref(&self) -> &StoredRequest {
        &self.request
    }
}

impl AsRef<StoredRequest> for PendingLogin {
    fn as_ref(&self) -> &StoredRequest {
        &self.request
    }
}

impl Record for PendingChoice {
    const KIND: RecordKind = RecordKind::PendingLogin;
    const PREFIX: &'static str = "choosing.1";
}

impl Record for PendingLogin {
    const KIND: RecordKind = RecordKind::PendingLogin;
    const PREFIX: &'static str = "attempt.1";
}

impl Record for Continuation {
    const KIND: RecordKind = RecordKind::PendingLogin;
    const PREFIX: &'static str = "parked.1";
}
