//! Limits the notices in flight to each partner, so that a slow partner delays no other.

use std::{
    collections::HashMap,
    sync::{Arc, atomic::AtomicBool},
};

use parking_lot::Mutex;
use tokio::sync::Semaphore;

use crate::model::PartnerId;

const NOTICES_IN_FLIGHT: usize = 16;

/// One limit for each partner that has been sent a notice.
#[derive(Default)]
pub struct PartnerLimits(Mutex<HashMap<PartnerId, Arc<PartnerLimit>>>);

/// Limits how many logout notices are being sent to one partner at a time.
pub(super) struct PartnerLimit {
    pub permits: Semaphore,
    /// Whether the last notice ran out of time.
    pub hanging: AtomicBool,
}

impl PartnerLimits {
    pub(super) fn of(&self, partner: &PartnerId) -> Arc<PartnerLimit> {
        let new = || {
            Arc::new(PartnerLimit {
                permits: Semaphore::new(NOTICES_IN_FLIGHT),
                hanging: AtomicBool::new(false),
            })
        };
        self.0.lock().entry(partner.clone()).or_insert_with(new).clone()
    }
}
