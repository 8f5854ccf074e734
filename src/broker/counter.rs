//! The active-users counter (GAR §3.3.9). An access only notes it in memory, so the counter
//! can neither slow nor refuse one.

use std::collections::HashMap;

use parking_lot::Mutex;

use super::Broker;
use crate::model::PersonKey;

#[derive(Default)]
pub struct Counter(Mutex<HashMap<PersonKey, u64>>);

impl Counter {
    pub fn count(&self, person: &PersonKey) {
        *self.0.lock().entry(person.clone()).or_default() += 1;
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
