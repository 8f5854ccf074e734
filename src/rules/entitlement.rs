//! Decides whether a person has a licence for a resource (GAR §3.3.9, §4.4.4).

use crate::model::{Count, Counts, Licence, Membership, Public, Resource, Time};

/// Why a licence does not give access. Later variants are closer to a success.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum Denial {
    #[error("the school has no subscription to the resource")]
    NoSubscription,
    #[error("the subscription is for another public")]
    OtherPublic,
    #[error("the subscription is individual, and is not assigned to this person")]
    NotAssigned,
    #[error("the subscription has not started")]
    NotStarted,
    #[error("the subscription has ended")]
    Ended,
    #[error("the resource's attributes are not approved")]
    NotApproved,
}

/// The access that a person's licences give.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Entitlement {
    Outright,
    /// Needs a free seat in one of these pools.
    Floating(Vec<Pool>),
}

/// The floating seats of one subscription, or of one public within it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pool {
    /// The subscription's id, and the public when each has its own count.
    pub name: String,
    pub seats: u32,
}

/// Decides access from the school's licences for this resource. One valid licence is enough.
pub fn entitlement(
    resource: &Resource,
    membership: &Membership,
    licences: &[Licence],
    now: Time,
) -> Result<Entitlement, Denial> {
    let mut nearest_miss = Denial::NoSubscription;
    let mut pools = Vec::new();
    for licence in licences {
        match under_licence(licence, membership, now) {
            Ok(_) if !resource.attributes_approved => return Err(Denial::NotApproved),
            Ok(Entitlement::Outright) => return Ok(Entitlement::Outright),
            Ok(Entitlement::Floating(more)) => pools.extend(more),
            Err(denial) => nearest_miss = nearest_miss.max(denial),
        }
    }
    if pools.is_empty() { Err(nearest_miss) } else { Ok(Entitlement::Floating(pools)) }
}

/// Decides access under one licence.
pub fn under_licence(
    Licence { subscription, assigned }: &Licence,
    membership: &Membership,
    now: Time,
) -> Result<Entitlement, Denial> {
    let publics = membership.profiles.iter().filter_map(Public::of);
    let mut counts: Vec<_> = publics
        .filter(|public| subscription.publics.contains(public))
        .filter_map(|public| match &subscription.counts {
            Counts::Global(count) => Some((subscription.id.clone(), *count)),
            Counts::PerPublic(counts) => {
                let (_, count) = counts.iter().find(|(counted, _)| *counted == public)?;
                Some((format!("{}/{}", subscription.id, public.as_str()), *count))
            }
        })
        .filter(|(_, count)| *count != Count::Limited(0))
        .collect();
    counts.dedup();

    if counts.is_empty() {
        return Err(Denial::OtherPublic);
    }
    if subscription.individual && !assigned {
        return Err(Denial::NotAssigned);
    }
    if now < subscription.starts {
        return Err(Denial::NotStarted);
    }
    if now >= subscription.ends {
        return Err(Denial::Ended);
    }
    let pool = |(name, count)| match count {
        Count::Limited(seats) if subscription.floating => Some(Pool { name, seats }),
        _ => None,
    };
    let pools: Option<Vec<_>> = counts.into_iter().map(pool).collect();
    Ok(pools.map_or(Entitlement::Outright, Entitlement::Floating))
}
