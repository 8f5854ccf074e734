//! Bounds the requests that one address makes in a second.

use std::{
    collections::HashMap,
    net::{IpAddr, Ipv6Addr},
};

use parking_lot::Mutex;

use crate::model::Time;

/// Counts start afresh each second, so memory holds one second's addresses at most.
#[derive(Default)]
pub struct Throttle(Mutex<(i64, HashMap<IpAddr, u32>)>);

impl Throttle {
    /// Loopback is never limited: it is the operator's own tools, or a proxy that is not trusted
    /// to name its clients, and so would have them all share one allowance.
    pub fn admits(&self, address: IpAddr, per_second: u32, now: Time) -> bool {
        if per_second == 0 || address.is_loopback() {
            return true;
        }
        let (second, counts) = &mut *self.0.lock();
        if *second != now.timestamp() {
            (*second, *counts) = (now.timestamp(), HashMap::new());
        }
        let count = counts.entry(subscriber(address)).or_default();
        *count = count.saturating_add(1);
        *count <= per_second
    }
}

/// An IPv6 subscriber holds a whole /64.
pub fn subscriber(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
    }
}
