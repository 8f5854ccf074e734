//! What imports and reloads change.

use std::collections::{BTreeMap, BTreeSet};

use crate::flows::model::{
    catalogue::{ATTRIBUTE_LISTS, Provider, Resource},
    step::Change,
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Policies {
    pub unlicensed: BTreeSet<Resource>,
    pub unapproved: BTreeSet<Resource>,
    pub attributes: BTreeMap<Resource, &'static [&'static str]>,
    pub removed: BTreeSet<Provider>,
}

impl Policies {
    pub fn license(&mut self, resource: Resource, licensed: bool) {
        set(&mut self.unlicensed, resource, !licensed);
    }

    pub fn change(&mut self, change: Change) {
        match change {
            Change::Approval(resource, approved) => set(&mut self.unapproved, resource, !approved),
            Change::Attributes(resource, list) => drop(self.attributes.insert(resource, list)),
            Change::Provider(provider, present) => set(&mut self.removed, provider, !present),
        }
    }
}

impl Default for Policies {
    fn default() -> Self {
        Self {
            unlicensed: Resource::UNLICENSED.into(),
            unapproved: BTreeSet::new(),
            attributes: Resource::ALL.map(|resource| (resource, ATTRIBUTE_LISTS[0])).into(),
            removed: BTreeSet::new(),
        }
    }
}

fn set<T: Ord>(set: &mut BTreeSet<T>, item: T, present: bool) {
    if present {
        set.insert(item);
    } else {
        set.remove(&item);
    }
}
