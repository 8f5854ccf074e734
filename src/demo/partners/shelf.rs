//! A partner's memory.

use std::collections::VecDeque;

use parking_lot::Mutex;

use crate::demo::cast::Partner;

/// Past this, the oldest entry goes.
const CAPACITY: usize = 4096;

/// No partner sees another's entries.
pub struct Shelf<T>(Mutex<VecDeque<Entry<T>>>);

struct Entry<T> {
    owner: &'static str,
    key: String,
    value: T,
}

impl<T: Clone> Shelf<T> {
    pub fn put(&self, owner: &Partner, key: &str, value: T) {
        let mut entries = self.0.lock();
        entries.truncate(CAPACITY - 1);
        entries.push_front(Entry { owner: owner.id, key: key.into(), value });
    }

    pub fn get(&self, owner: &Partner, key: &str) -> Option<T> {
        self.0.lock().iter().find(|entry| entry.is(owner, key)).map(|entry| entry.value.clone())
    }

    pub fn take(&self, owner: &Partner, key: &str) -> Option<T> {
        let mut entries = self.0.lock();
        let position = entries.iter().position(|entry| entry.is(owner, key))?;
        entries.remove(position).map(|entry| entry.value)
    }

    pub fn remove(&self, owner: &Partner, unwanted: impl Fn(&T) -> bool) {
        self.0.lock().retain(|entry| entry.owner != owner.id || !unwanted(&entry.value));
    }
}

impl<T> Default for Shelf<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Entry<T> {
    fn is(&self, owner: &Partner, key: &str) -> bool {
        self.owner == owner.id && self.key == key
    }
}
