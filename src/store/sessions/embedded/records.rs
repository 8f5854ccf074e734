//! Short-lived records of one kind, counted by owner so that no owner can crowd out the others.

use std::collections::{BTreeSet, HashMap};

use super::expiring::{Expiring, Id};
use crate::model::Time;

/// The records of one kind, indexed by deadline and by owner.
#[derive(Default)]
pub struct Records {
    values: Expiring<(Option<Id>, Vec<u8>)>,
    /// Each owner's keys, the first to expire first.
    keys: HashMap<Id, BTreeSet<(Time, Id)>>,
    /// The owners, by their number of keys.
    loads: BTreeSet<(usize, Id)>,
}

impl Records {
    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn count_live(&self, now: Time) -> usize {
        self.values.live(now).count()
    }

    /// The record and its deadline, whether or not that has passed.
    pub fn get(&self, key: &str) -> Option<(Time, &[u8])> {
        self.values.get(key).map(|(until, (_, value))| (*until, &**value))
    }

    pub fn insert(&mut self, key: &str, owner: Option<&str>, until: Time, value: Vec<u8>) {
        self.take(key);
        let owner = owner.map(|owner| match self.keys.get_key_value(owner) {
            Some((known, _)) => known.clone(),
            None => Id::from(owner),
        });
        let (key, _) = self.values.insert(key, until, (owner.clone(), value));
        if let Some(owner) = owner {
            self.change_keys(owner, |keys| keys.insert((until, key)));
        }
    }

    pub fn take(&mut self, key: &str) -> Option<(Time, Vec<u8>)> {
        let (key, until, (owner, value)) = self.values.take(key)?;
        if let Some(owner) = owner {
            self.change_keys(owner, |keys| keys.remove(&(until, key)));
        }
        Some((until, value))
    }

    /// Removes the earliest record if it has expired.
    pub fn evict_expired(&mut self, now: Time) -> bool {
        let key = self.values.expired(now).next().cloned();
        key.is_some_and(|key| self.take(&key).is_some())
    }

    /// Removes the oldest record of the owner who has the most, if `newcomer` has fewer.
    pub fn evict_for(&mut self, newcomer: &str) -> bool {
        let own = self.keys.get(newcomer).map_or(0, BTreeSet::len);
        let heaviest = self.loads.last().filter(|(load, _)| *load > own);
        let oldest = heaviest.and_then(|(_, owner)| self.keys.get(owner)?.first()).cloned();
        oldest.is_some_and(|(_, key)| self.take(&key).is_some())
    }

    /// Gives back the memory that a past peak took.
    pub fn shrink(&mut self) {
        self.values.shrink();
        if self.keys.len() < self.keys.capacity() / 8 {
            self.keys.shrink_to_fit();
        }
    }

    fn change_keys(&mut self, owner: Id, change: impl FnOnce(&mut BTreeSet<(Time, Id)>) -> bool) {
        let keys = self.keys.entry(owner.clone()).or_default();
        self.loads.remove(&(keys.len(), owner.clone()));
        change(keys);
        if keys.is_empty() {
            self.keys.remove(&owner);
        } else {
            self.loads.insert((keys.len(), owner));
        }
    }
}
