//! A map whose entries each have a deadline, and can be visited in that order.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use crate::model::Time;

/// A key that several indexes can share.
pub type Id = Arc<str>;

/// A map whose entries have deadlines.
pub struct Expiring<V> {
    entries: HashMap<Id, (Time, V)>,
    order: BTreeSet<(Time, Id)>,
}

impl<V> Expiring<V> {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Counts the entries that have not expired. It is fast while few have.
    pub fn unexpired(&self, now: Time) -> usize {
        self.len() - self.expired(now).count()
    }

    /// The entry and its deadline, whether or not that has passed.
    pub fn get(&self, id: &str) -> Option<&(Time, V)> {
        self.entries.get(id)
    }

    /// Inserts an entry, and returns its shared id and the value that it replaced.
    pub fn insert(&mut self, id: &str, deadline: Time, value: V) -> (Id, Option<V>) {
        let (id, old) = match self.take(id) {
            Some((id, _, old)) => (id, Some(old)),
            None => (Id::from(id), None),
        };
        self.order.insert((deadline, id.clone()));
        self.entries.insert(id.clone(), (deadline, value));
        (id, old)
    }

    pub fn take(&mut self, id: &str) -> Option<(Id, Time, V)> {
        let (id, (deadline, value)) = self.entries.remove_entry(id)?;
        self.order.remove(&(deadline, id.clone()));
        Some((id, deadline, value))
    }

    pub fn values(&self) -> impl Iterator<Item = &V> {
        self.entries.values().map(|(_, value)| value)
    }

    /// The ids of the expired entries, earliest deadline first.
    pub fn expired(&self, now: Time) -> impl Iterator<Item = &Id> {
        self.order.iter().take_while(move |(deadline, _)| *deadline <= now).map(|(_, id)| id)
    }

    /// The ids of the unexpired entries, latest deadline first.
    pub fn live(&self, now: Time) -> impl Iterator<Item = &Id> {
        self.order.iter().rev().take_while(move |(deadline, _)| now < *deadline).map(|(_, id)| id)
    }

    /// Removes the earliest entry if it has expired.
    pub fn evict(&mut self, now: Time) -> Option<Id> {
        let id = self.expired(now).next()?.clone();
        self.take(&id).map(|_| id)
    }

    /// Gives back the memory that a past peak took.
    pub fn shrink(&mut self) {
        if self.entries.len() < self.entries.capacity() / 8 {
            self.entries.shrink_to_fit();
        }
    }
}

impl<V> Default for Expiring<V> {
    fn default() -> Self {
        Self { entries: HashMap::new(), order: BTreeSet::new() }
    }
}
