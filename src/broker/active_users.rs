//! The counter of active users (GAR §3.3.9).

use std::collections::HashMap;

use chrono::NaiveDate;
use parking_lot::Mutex;

use crate::{model::PersonKey, store::Directory};

/// Accesses are counted in memory and saved later, so the counter can neither slow nor refuse one.
#[derive(Default)]
pub struct ActiveUsers(Mutex<HashMap<PersonKey, u64>>);

impl ActiveUsers {
    pub fn count_access(&self, person: &PersonKey) {
        *self.0.lock().entry(person.clone()).or_default() += 1;
    }

    /// Adds the counts to the directory. A failure is only logged, as the GAR requires.
    pub async fn save(&self, directory: &dyn Directory, today: NaiveDate) {
        let counts = Vec::from_iter(std::mem::take(&mut *self.0.lock()));
        if counts.is_empty() {
            return;
        }
        if let Err(error) = directory.count_accesses(&counts, today).await {
            tracing::warn!(%error, people = counts.len(), "accesses were not counted");
        }
    }
}
