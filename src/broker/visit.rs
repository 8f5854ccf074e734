//! One request's view of the broker: one time, one snapshot, one request id.

use std::{net::IpAddr, sync::Arc, time::Duration};

use super::{
    Broker, Snapshot,
    cookies::Jar,
    refusal::{Code, Refusal},
    view::View,
};
use crate::{
    config::{Policies, Settings},
    model::{PartnerId, Time},
    pki::random,
    store::{Directory, Sessions, sessions::Ttl},
    trace::{Event, Kind},
};

pub struct Visit {
    /// Shown on error pages, and found again in the log and the trace.
    pub id: String,
    pub now: Time,
    pub(super) broker: Arc<Broker>,
    pub(super) snapshot: Arc<Snapshot>,
    pub(super) channel: Channel,
    /// The address that the request came from, or its /64. A background job has none.
    pub client: Option<IpAddr>,
    pub(super) jar: Jar,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Channel {
    Public,
    /// The back channel, where a client certificate has named the caller.
    Mutual(PartnerId),
}

/// What a browser does next.
#[derive(Debug)]
pub enum Step {
    Redirect(String),
    Show(View),
}

pub type Outcome = Result<Step, Refusal>;

impl Broker {
    /// `cookies` are the request's `Cookie` headers.
    pub fn visit<'a>(
        self: &Arc<Self>,
        channel: Channel,
        cookies: impl IntoIterator<Item = &'a str>,
    ) -> Visit {
        Visit {
            id: random::hex(8),
            now: self.clock.now(),
            broker: self.clone(),
            snapshot: self.snapshot(),
            channel,
            client: None,
            jar: Jar::new(cookies),
        }
    }

    /// A visit with no browser behind it: a command or a background job.
    pub fn errand(self: &Arc<Self>) -> Visit {
        self.visit(Channel::Public, [])
    }
}

impl Visit {
    pub fn settings(&self) -> &Settings {
        &self.snapshot.settings
    }

    pub(super) fn policies(&self) -> &Policies {
        &self.snapshot.policies
    }

    pub(super) fn sessions(&self) -> &dyn Sessions {
        &*self.broker.sessions
    }

    pub(super) fn directory(&self) -> &dyn Directory {
        &*self.broker.directory
    }

    pub(super) fn address(&self, path: &str) -> String {
        self.settings().address(path)
    }

    pub(super) fn life(&self, duration: Duration) -> Ttl {
        Ttl::of(duration, self.now)
    }

    pub(super) fn name_of(&self, partner: &PartnerId) -> String {
        self.policies().name_of(partner).unwrap_or(partner.name()).to_owned()
    }

    /// Whether a server-to-server call may speak for this partner, given how it came in.
    pub(super) fn may_act_as(&self, partner: &PartnerId) -> bool {
        match &self.channel {
            Channel::Mutual(caller) => caller == partner,
            Channel::Public => {
                self.policies().terms(partner).is_some_and(|terms| !terms.require_mtls)
            }
        }
    }

    pub(super) fn check_caller(&self, partner: &PartnerId) -> Result<(), Refusal> {
        let refusal = || {
            Code::NotAuthorised.because(format_args!("this needs {partner}'s client certificate"))
        };
        self.may_act_as(partner).then_some(()).ok_or_else(refusal)
    }

    /// Refuses a message that was seen before. From `until` on, its age refuses it.
    pub(super) async fn refuse_replay(
        &self,
        sender: &PartnerId,
        id: &str,
        until: Time,
    ) -> Result<(), Refusal> {
        let life = Ttl { now: self.now, until };
        let is_new = self.sessions().claim(&message_key(sender, id), life).await?;
        is_new.then_some(()).ok_or_else(|| replayed(sender))
    }

    /// Refuses a logout message that was carried out before, without recording this one.
    pub(super) async fn refuse_if_done(&self, sender: &PartnerId, id: &str) -> Result<(), Refusal> {
        let is_done = self.sessions().is_claimed(&message_key(sender, id), self.now).await?;
        if is_done { Err(replayed(sender)) } else { Ok(()) }
    }

    /// Records a logout message once its sessions have ended, so that a message that met an
    /// outage can be sent again. The logout goes on even if this fails.
    pub(super) async fn record_as_done(&self, sender: &PartnerId, id: &str, until: Time) {
        let life = Ttl { now: self.now, until };
        if let Err(error) = self.sessions().claim(&message_key(sender, id), life).await {
            self.log(&error.into());
        }
    }

    /// Runs private-key work away from the threads that answer requests.
    pub(super) async fn compute<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let done = self.broker.cores.run(work).await;
        done.ok_or_else(|| Code::Internal.because("a computation panicked"))
    }

    pub(super) fn event(&self, kind: Kind) -> Event {
        Event::success(kind).request_id(&self.id)
    }

    /// Nothing is granted that could not be traced.
    pub(super) fn trace(&self, event: Event) -> Result<(), Refusal> {
        self.broker.stats.count_event(&event, self.policies(), self.now);
        let Some(event) = self.broker.anonymous_refusals.filter(event, self.now) else {
            return Ok(());
        };
        self.broker.trace.record(event).map_err(|error| Code::Unavailable.because(error))
    }

    /// Refuses before a change that would have to be undone if it could not be traced.
    pub(super) fn check_trace(&self) -> Result<(), Refusal> {
        self.broker.trace.health().map_err(|error| Code::Unavailable.because(error))
    }

    /// For refusals and logouts, which go ahead even when the trace cannot be written.
    pub(super) fn trace_anyway(&self, event: Event) {
        if let Err(refusal) = self.trace(event) {
            self.log(&refusal);
        }
    }

    /// Puts the cause where the request id finds it.
    pub fn log(&self, refusal: &Refusal) {
        self.broker.stats.count_refusal(refusal, &self.id, self.now);
        let (request_id, code, cause) = (&self.id, refusal.code.name(), &refusal.cause);
        if refusal.code.is_our_fault() {
            tracing::error!(request_id, code, cause, "request failed");
        } else {
            tracing::info!(request_id, code, cause, "request refused");
        }
    }
}

fn message_key(sender: &PartnerId, id: &str) -> String {
    format!("message\n{sender}\n{id}")
}

fn replayed(sender: &PartnerId) -> Refusal {
    Code::InvalidMessage.because(format_args!("{sender} replayed a message"))
}
