//! Counts events by key over a fixed period, to limit how often something may happen.

use std::{
    collections::HashMap,
    fmt,
    hash::Hash,
    net::{IpAddr, Ipv6Addr},
};

use parking_lot::Mutex;

use crate::model::Time;

/// All counts start again from zero at each period, so memory holds the keys of one period at most.
pub struct RateLimiter<K> {
    period_seconds: i64,
    max_keys: usize,
    /// The number of the current period, and the counts in it.
    counts: Mutex<(i64, HashMap<K, u32>)>,
}

/// Who is behind an IP address: one IPv4 address, or a whole IPv6 /64, since a subscriber holds
/// all of its addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Subscriber(IpAddr);

impl<K: Eq + Hash> RateLimiter<K> {
    pub fn per(period_seconds: i64) -> Self {
        Self { period_seconds, max_keys: usize::MAX, counts: Mutex::default() }
    }

    /// Refuses the keys not yet seen in a period once it has this many.
    pub fn with_max_keys(self, max_keys: usize) -> Self {
        Self { max_keys, ..self }
    }

    /// Counts one event. False if the key has already had `limit` of them in this period.
    pub fn admits(&self, key: K, limit: u32, now: Time) -> bool {
        self.count_if(key, limit, now, || true).is_some()
    }

    /// Runs `counts` and counts one event if it returns true. Past the limit it is not run.
    pub fn count_if(
        &self,
        key: K,
        limit: u32,
        now: Time,
        counts: impl FnOnce() -> bool,
    ) -> Option<bool> {
        let (current, by_key) = &mut *self.counts.lock();
        let period = now.timestamp().div_euclid(self.period_seconds);
        // A request that began just before the period did must not start the counts again.
        if period != *current && period != *current - 1 {
            (*current, *by_key) = (period, HashMap::new());
        }
        if by_key.get(&key).map_or(by_key.len() >= self.max_keys, |count| *count >= limit) {
            return None;
        }
        let counted = counts();
        if counted {
            *by_key.entry(key).or_default() += 1;
        }
        Some(counted)
    }
}

impl From<IpAddr> for Subscriber {
    fn from(address: IpAddr) -> Self {
        Self(match address.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address @ IpAddr::V4(_) => address,
        })
    }
}

impl fmt::Display for Subscriber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: i64) -> Time {
        Time::from_timestamp(6000 + seconds, 0).unwrap()
    }

    #[test]
    fn each_key_has_its_own_count_until_the_next_period() {
        let limiter = RateLimiter::per(60).with_max_keys(2);
        let admitted = [("a", 0), ("a", 1), ("b", 2), ("c", 3), ("a", 59), ("a", 60), ("a", 59)]
            .map(|(key, time)| limiter.admits(key, 1, at(time)));
        assert_eq!(admitted, [true, false, true, false, false, true, false]);
    }

    #[test]
    fn a_subscriber_is_an_ipv4_address_or_an_ipv6_network() {
        let of = |address: &str| Subscriber::from(address.parse::<IpAddr>().unwrap());
        assert_eq!(of("2001:db8::1"), of("2001:db8::ffff:2"));
        assert_ne!(of("2001:db8::1"), of("2001:db8:0:1::1"));
        assert_eq!(of("::ffff:192.0.2.1"), of("192.0.2.1"));
        assert_ne!(of("::ffff:192.0.2.1"), of("::ffff:192.0.2.2"));
    }
}
