//! What one request knows: its id, its time, its cookies, and one snapshot of the policies.

use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

use super::{
    cookies::{Cookie, CookieJar},
    observer::{Fact, Observation},
    refusal::{Code, Refusal},
    services::Services,
    snapshot::Snapshot,
};
use crate::{
    config::{Policies, Settings},
    model::{PartnerId, Time},
    pki::random,
    rate_limit::Subscriber,
    store::{Directory, Sessions, sessions::Ttl},
    trace::{Event, Kind},
};

/// The first argument of every flow.
pub struct RequestContext {
    /// Shown on error pages, and found again in the log and the trace.
    pub id: String,
    pub now: Time,
    pub channel: Channel,
    /// Where the request came from. A background job has no client.
    pub client: Option<Subscriber>,
    pub cookies: CookieJar,
    /// The address that starts this sign-on again, once the request is known to be part of one.
    pub(super) entry: OnceLock<String>,
    pub snapshot: Arc<Snapshot>,
    pub services: Arc<Services>,
    observation: Option<Box<dyn Observation>>,
}

/// The listener that a request came through.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Channel {
    Public,
    /// The back channel, where a client certificate has named the caller.
    Mutual(PartnerId),
}

impl RequestContext {
    pub(super) fn new(services: &Arc<Services>, channel: Channel, cookies: CookieJar) -> Self {
        Self {
            id: random::hex(8),
            now: services.clock.now(),
            channel,
            client: None,
            cookies,
            entry: OnceLock::new(),
            snapshot: services.snapshot(),
            services: services.clone(),
            observation: services.observer.get().map(|it| it.start(services.clock.now())),
        }
    }

    pub fn settings(&self) -> &Settings {
        &self.snapshot.settings
    }

    pub fn policies(&self) -> &Policies {
        &self.snapshot.policies
    }

    pub fn sessions(&self) -> &dyn Sessions {
        &*self.services.sessions
    }

    pub fn directory(&self) -> &dyn Directory {
        &*self.services.directory
    }

    /// Our public URL for a path.
    pub fn url(&self, path: &str) -> String {
        self.settings().address(path)
    }

    /// A time to live that starts now.
    pub fn ttl(&self, duration: Duration) -> Ttl {
        Ttl::of(duration, self.now)
    }

    /// The values that the browser sent for a cookie. There are several when the name is also set
    /// on a parent domain or on another path.
    pub fn cookie_values(&self, cookie: Cookie) -> Vec<&str> {
        self.cookies.values(cookie, self.settings())
    }

    pub fn has_cookie(&self, cookie: Cookie) -> bool {
        !self.cookie_values(cookie).is_empty()
    }

    pub fn set_cookie(&self, cookie: Cookie, value: &str) {
        self.cookies.set(cookie, value, self.settings());
    }

    pub fn clear_cookie(&self, cookie: Cookie) {
        self.cookies.clear(cookie, self.settings());
    }

    /// Runs slow work, such as a signature, away from the threads that answer requests.
    pub async fn compute<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let done = self.services.signing_pool.run(work).await;
        done.ok_or_else(|| Code::Internal.because("a computation panicked"))
    }

    /// Starts a trace event for this request.
    pub fn event(&self, kind: Kind) -> Event {
        Event::success(kind).request_id(&self.id)
    }

    /// Records an event. If this fails, the caller must not grant what the event describes.
    pub fn trace(&self, event: Event) -> Result<(), Refusal> {
        self.observe(Fact::Traced(&event));
        self.services.stats.count_event(&event, self.policies(), self.now);
        let Some(event) = self.services.trace_limits.filter(event, self.now) else { return Ok(()) };
        self.services.trace.record(event).map_err(|error| Code::Unavailable.because(error))
    }

    /// Records a refusal or a logout, which go ahead even when the trace cannot be written.
    pub fn trace_anyway(&self, event: Event) {
        if let Err(refusal) = self.trace(event) {
            self.log(&refusal);
        }
    }

    /// Fails if the trace is down. Call it before a change that would then have to be undone.
    pub fn check_trace(&self) -> Result<(), Refusal> {
        self.services.trace.health().map_err(|error| Code::Unavailable.because(error))
    }

    /// Tells the observer, if there is one.
    pub fn observe(&self, fact: Fact<'_>) {
        if let Some(observation) = &self.observation {
            observation.note(fact);
        }
    }

    /// Writes the cause of a refusal to the log, under the request's id.
    pub fn log(&self, refusal: &Refusal) {
        self.observe(Fact::Refused(refusal));
        self.services.stats.count_refusal(refusal, &self.id, self.now);
        let (request_id, code, cause) = (&self.id, refusal.code.name(), &refusal.cause);
        if refusal.code.is_our_fault() {
            tracing::error!(request_id, code, cause, "request failed");
        } else {
            tracing::info!(request_id, code, cause, "request refused");
        }
    }
}
