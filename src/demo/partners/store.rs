//! A small in-memory store for the simulated partners.

use std::collections::VecDeque;

use parking_lot::Mutex;

use crate::demo::catalog::Partner;

/// The most entries in a store. Past this, the oldest is dropped.
const CAPACITY: usize = 4096;

/// Values by partner and key. A partner never sees another partner's entries.
pub struct PartnerStore<T>(Mutex<VecDeque<Entry<T>>>);

struct Entry<T> {
    owner: &'static str,
    key: String,
    value: T,
}

impl<T: Clone> PartnerStore<T> {
    pub fn put(&self, owner: &Partner, key: &str, value: T) {
        let mut entries = self.0.lock();
        entries.truncate(CAPACITY - 1);
        entries.push_front(Entry { owner: owner.id, key: key.into(), value });
    }

    pub fn get(&self, owner: &Partner, key: &str) -> Option<T> {
        self.0.lock().iter().find(|entry| entry.is(owner, key)).map(|entry| entry.value.clone())
    }

    /// Removes an entry and returns it.
    pub fn take(&self, owner: &Partner, key: &str) -> Option<T> {
        let mut entries = self.0.lock();
        let position = entries.iter().position(|entry| entry.is(owner, key))?;
        entries.remove(position).map(|entry| entry.value)
    }

    /// Removes all of a partner's entries that match.
    pub fn remove(&self, owner: &Partner, unwanted: impl Fn(&T) -> bool) {
        self.0.lock().retain(|entry| entry.owner != owner.id || !unwanted(&entry.value));
    }
}

impl<T> Default for PartnerStore<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Entry<T> {
    fn is(&self, owner: &Partner, key: &str) -> bool {
        self.owner == owner.id && self.key == key
    }
}
