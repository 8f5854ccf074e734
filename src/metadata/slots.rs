//! Finds the slot in which a partner's metadata is cached.

use std::{collections::HashMap, sync::Arc};

use parking_lot::RwLock;

use super::{Owner, Source, slot::Slot};
use crate::{config::Policies, model::PartnerId};

/// All the slots. During a reload an owner has a slot for its old policy and one for its new.
#[derive(Default)]
pub struct Slots(RwLock<HashMap<Owner, Vec<Arc<Slot>>>>);

impl Slots {
    /// Finds or makes a slot. Returns `None` if no policy gives this owner any metadata.
    pub fn get(&self, policies: &Policies, owner: &Owner) -> Option<Arc<Slot>> {
        let source = Source::of_owner(policies, owner)?;
        let find = |slots: &Vec<Arc<Slot>>| slots.iter().find(|it| it.source == source).cloned();
        if let Some(slot) = self.0.read().get(owner).and_then(find) {
            return Some(slot);
        }
        let mut all = self.0.write();
        let slots = all.entry(owner.clone()).or_default();
        Some(find(slots).unwrap_or_else(|| {
            let slot = Arc::new(Slot::new(owner.clone(), source.clone()));
            slots.push(slot.clone());
            slot
        }))
    }

    /// The slots of a partner and of its further SPs.
    pub fn of_partner(&self, policies: &Policies, partner: &PartnerId) -> Vec<Arc<Slot>> {
        Owner::all_of(policies, partner).iter().filter_map(|it| self.get(policies, it)).collect()
    }

    pub fn all(&self, policies: &Policies) -> Vec<Arc<Slot>> {
        policies.partners().flat_map(|partner| self.of_partner(policies, &partner)).collect()
    }

    /// Drops what earlier policies left behind. A slot dropped in the middle of a reload is
    /// filled again from the store.
    pub fn forget_all_but(&self, policies: &Policies) {
        self.0.write().retain(|owner, slots| {
            let source = Source::of_owner(policies, owner);
            slots.retain(|slot| Some(&slot.source) == source.as_ref());
            !slots.is_empty()
        });
    }
}
