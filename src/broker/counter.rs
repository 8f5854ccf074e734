//! The active-users counter (GAR §3.3.9). An access only notes it in memory, so the counter
//! can neither slow nor refuse one.

use std::collections::HashMap;

use parking_lot::Mutex;

use super::{Broker, Visit, access::Pass, request::Delivery};
use crate::model::{PersonKey, WithoutSession};

#[derive(Default)]
pub struct Counter(Mutex<HashMap<PersonKey, u64>>);

impl Visit {
    /// Once an access: at `/domaineGar`, or else at the request of a platform that may skip it.
    pub(super) fn count_access(&self, pass: &Pass<'_>, delivery: &Delivery) {
        let skipped_entry = pass.session.last_entry.as_ref() != Some(&pass.resource.id);
        let counts = match delivery {
            Delivery::Entry { .. } => true,
            Delivery::Oidc(request) => request.native || skipped_entry,
            Delivery::Cas { .. } | Delivery::Saml(_) => {
                skipped_entry && pass.platform.without_session == WithoutSession::Discover
            }
        };
        if counts {
            *self.broker.counter.0.lock().entry(pass.member.key.clone()).or_default() += 1;
        }
    }
}

impl Broker {
    pub(super) async fn save_counts(&self) {
        let counts = Vec::from_iter(std::mem::take(&mut *self.counter.0.lock()));
        if counts.is_empty() {
            return;
        }
        let today =
            self.clock.now().with_timezone(&self.snapshot().settings.time_zone).date_naive();
        if let Err(error) = self.directory.count_accesses(&counts, today).await {
            tracing::warn!(%error, people = counts.len(), "accesses were not counted");
        }
    }
}
