//! Counts a subscription's assignments against its licences.

use std::fmt;

use crate::model::{Allocations, Count, Counts, Public, Subscription};

/// How many of an individual subscription's licences are assigned, over all its schools.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Usage {
    /// One quota, or one for each public. A subscription for whole schools has none.
    pub quotas: Vec<Quota>,
    /// The assignments to people whose public has no licences.
    pub outsiders: u64,
}

/// One of a subscription's licence counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quota {
    /// `None` for a global count.
    pub public: Option<Public>,
    /// `None` if any number of people may be assigned.
    pub allowed: Option<u64>,
    pub used: u64,
}

impl Usage {
    pub fn of(subscription: &Subscription, allocations: &Allocations) -> Self {
        // A floating count bounds the people who are connected, and not those who are assigned.
        let quota = |public, count: &Count| {
            let allowed = match count {
                Count::Limited(count) if !subscription.floating => Some(u64::from(*count)),
                _ => None,
            };
            Quota { public, allowed, used: 0 }
        };
        let quotas = match &subscription.counts {
            _ if !subscription.individual => return Self { quotas: Vec::new(), outsiders: 0 },
            Counts::Global(count) => vec![quota(None, count)],
            Counts::PerPublic(counts) => {
                counts.iter().map(|(public, count)| quota(Some(*public), count)).collect()
            }
        };
        let mut usage = Self { quotas, outsiders: 0 };
        let mut holdings: Vec<_> =
            allocations.values().flat_map(|allocation| allocation.holders.values()).collect();
        // People in one public go first, so that those who have a choice leave them room.
        holdings.sort_by_key(|holding| holding.publics.len());
        holdings.into_iter().for_each(|holding| usage.add(&holding.publics));
        usage
    }

    /// Counts one more assignment. A person in two publics takes a licence of the first that has
    /// any left.
    pub fn add(&mut self, publics: &[Public]) {
        let open = |quota: &&mut Quota| quota.public.is_none_or(|public| publics.contains(&public));
        match self.quotas.iter_mut().filter(open).min_by_key(|quota| quota.free() == Some(0)) {
            Some(quota) => quota.used += 1,
            None => self.outsiders += 1,
        }
    }

    /// How many assignments are beyond a count, or in a public that has none.
    pub fn without_licence(&self) -> u64 {
        let excess = |quota: &Quota| quota.used - quota.allowed.unwrap_or(quota.used);
        self.outsiders + self.exceeded().map(excess).sum::<u64>()
    }

    pub fn exceeded(&self) -> impl Iterator<Item = &Quota> {
        self.quotas.iter().filter(|quota| quota.allowed.is_some_and(|allowed| quota.used > allowed))
    }
}

impl Quota {
    /// The licences that are left, or `None` if there is no limit.
    pub fn free(&self) -> Option<u64> {
        self.allowed.map(|allowed| allowed.saturating_sub(self.used))
    }
}

impl fmt::Display for Quota {
    /// Writes the assignments, as in `12 assignments for ELEVE`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} assignments", self.used)?;
        self.public.map_or(Ok(()), |public| write!(f, " for {}", public.as_str()))
    }
}
