//! Delivers logout notices from server to server (GAR §6.6).

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use http::Method;
use parking_lot::Mutex;
use tokio::{sync::Semaphore, task::JoinHandle, time::timeout};
use url::Url;

use crate::{
    broker::{
        Broker, Visit,
        refusal::{Code, Refusal},
        view::Farewell,
    },
    model::{Link, Notice, PartnerId, Time},
    pki::random,
    protocol::cas,
};

/// Notices in flight to one partner.
const LANE_WIDTH: usize = 16;
const FIRST_RETRY: Duration = Duration::from_secs(10);
const LEASED_AT_ONCE: usize = 512;

/// Each partner has its own lane, so that a slow one delays no other.
#[derive(Default)]
pub struct Courier(Mutex<HashMap<PartnerId, Arc<Lane>>>);

struct Lane {
    places: Semaphore,
    /// Whether the last notice ran out of time.
    hanging: AtomicBool,
}

/// A notice on its way. Dropping this does not stop it.
pub struct Dispatch {
    service: String,
    /// `None` when the notice has failed already.
    confirmed: Option<JoinHandle<bool>>,
}

impl Dispatch {
    pub fn failed(service: String) -> Self {
        Self { service, confirmed: None }
    }
}

impl Broker {
    /// Picks up what a crash, a full lane, a retry or an abandoned tour left in the queue.
    pub async fn send_due_notices(self: &Arc<Self>) -> Result<(), Refusal> {
        let errand = self.errand();
        for notice in
            self.sessions.lease_notices(errand.now, errand.notice_lease(), LEASED_AT_ONCE).await?
        {
            errand.dispatch(notice);
        }
        Ok(())
    }
}

impl Visit {
    pub(super) fn dispatch(&self, notice: Notice) -> Dispatch {
        let service = self.service_name(&notice);
        let mut errand = self.broker.errand();
        errand.id.clone_from(&self.id);
        let confirmed = self.broker.tasks.spawn(async move {
            errand.deliver(notice).await.inspect_err(|refusal| errand.log(refusal)).unwrap_or(false)
        });
        Dispatch { service, confirmed: Some(confirmed) }
    }

    /// Long enough to wait for a place in the lane and then for the answer.
    pub(super) fn notice_lease(&self) -> Time {
        self.now + 2 * self.settings().logout.timeout + Duration::from_secs(2)
    }

    /// Who has confirmed by the time that the user should be answered.
    pub(super) async fn confirmations(&self, dispatches: Vec<Dispatch>) -> Farewell {
        let logout = &self.settings().logout;
        let deadline = tokio::time::Instant::now() + logout.patience.min(logout.timeout);
        let mut farewell = Farewell::default();
        for Dispatch { service, confirmed } in dispatches {
            let answer = match confirmed {
                Some(answer) => tokio::time::timeout_at(deadline, answer).await.ok(),
                None => None,
            };
            farewell.add(service, matches!(answer, Some(Ok(true))));
        }
        farewell
    }

    pub(super) async fn post_notice(
        &self,
        request: reqwest::RequestBuilder,
    ) -> Result<Vec<u8>, Refusal> {
        // The client's own timeout must not come before ours, which tells a hang from a fault.
        let answer =
            self.snapshot.http.send(request.timeout(2 * self.settings().logout.timeout)).await;
        let answer = answer.map_err(|error| Code::PartnerUnavailable.because(error))?;
        if answer.status.is_success() {
            Ok(answer.body)
        } else {
            Err(Code::PartnerUnavailable.because(format_args!("it answered {}", answer.status)))
        }
    }

    async fn deliver(&self, mut notice: Notice) -> Result<bool, Refusal> {
        let (lane, limit) =
            (self.broker.courier.lane(&notice.partner), self.settings().logout.timeout);
        let silent = || Code::PartnerUnavailable.because("it did not answer in time");
        let result = match timeout(limit, lane.places.acquire()).await {
            Ok(_place) => {
                let sent = timeout(limit, self.send(&notice)).await;
                lane.hanging.store(sent.is_err(), Relaxed);
                sent.unwrap_or_else(|_| Err(silent()))
            }
            // Queueing for a partner that hangs would pile notices up without end.
            Err(_) if lane.hanging.load(Relaxed) => Err(silent()),
            // The partner is only busy: the notice comes up again when its lease runs out.
            Err(_) => return Ok(false),
        };
        let Err(refusal) = result else { return self.settle(&notice, Ok(())).await.map(|()| true) };
        tracing::info!(request_id = self.id, partner = %notice.partner, cause = refusal.cause, "logout not confirmed");

        let retries =
            self.policies().terms(&notice.partner).map_or(0, |terms| terms.logout_retries);
        if notice.failures < retries {
            let due = self.now + FIRST_RETRY * (1 << notice.failures.min(8));
            notice.failures += 1;
            self.sessions().postpone_notice(&notice, due).await?;
        } else {
            self.settle(&notice, Err(&refusal.cause)).await?;
        }
        Ok(false)
    }

    async fn send(&self, notice: &Notice) -> Result<(), Refusal> {
        let field = match notice.participants.first().map(|participant| &participant.link) {
            Some(Link::Cas { ticket }) => {
                ("logoutRequest", cas::logout_request(&random::uuid(), ticket, self.now))
            }
            Some(Link::Oidc { client_id, .. }) => {
                ("logout_token", self.logout_token(notice, client_id).await?)
            }
            _ => return self.send_by_soap(notice).await,
        };
        let request = self.snapshot.http.request(Method::POST, self.logout_url(&notice.partner)?);
        self.post_notice(request.form(&[field])).await.map(drop)
    }

    fn logout_url(&self, partner: &PartnerId) -> Result<&Url, Refusal> {
        let url = self
            .policies()
            .platform(partner.name())
            .and_then(|platform| platform.logout_url.as_ref());
        url.ok_or_else(|| Code::PartnerUnavailable.because("it has no logout_url"))
    }
}

impl Courier {
    fn lane(&self, partner: &PartnerId) -> Arc<Lane> {
        let new = || {
            Arc::new(Lane { places: Semaphore::new(LANE_WIDTH), hanging: AtomicBool::new(false) })
        };
        self.0.lock().entry(partner.clone()).or_insert_with(new).clone()
    }
}
