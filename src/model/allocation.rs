//! Who holds the licences of an individual subscription.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{PersonKey, Public, Subscription, SubscriptionRecord};

/// A subscription with its assignments. They change together, in one transaction.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SubscriptionState {
    /// `None` if no subscription has this id.
    pub record: Option<SubscriptionRecord>,
    pub allocations: Allocations,
    /// The terms that its distributor has changed or deleted. A file that still has them is out of
    /// date.
    pub superseded: Option<Subscription>,
}

/// A subscription's assignments, by UAI.
pub type Allocations = BTreeMap<String, Allocation>;

/// The assignments of one subscription in one school.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Allocation {
    pub holders: BTreeMap<PersonKey, Holding>,
}

/// One person's assignment.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Holding {
    /// The person's publics in the school. With them, licences are counted without reading people.
    pub publics: Vec<Public>,
}

impl SubscriptionState {
    /// Ends the assignments in the schools that the subscription no longer covers, and returns how
    /// many they were.
    pub fn drop_uncovered_schools(&mut self) -> usize {
        let covered = |uai: &String| self.record.as_ref().is_some_and(|it| it.terms.covers(uai));
        let dropped = self.allocations.extract_if(.., |uai, _| !covered(uai));
        dropped.map(|(_, allocation)| allocation.holders.len()).sum()
    }
}

impl Allocation {
    pub fn is_empty(&self) -> bool {
        self.holders.is_empty()
    }
}

impl Holding {
    pub fn new(publics: Vec<Public>) -> Self {
        Self { publics }
    }
}
