//! The model: what has happened, and what must follow from it. It uses none of the broker's code.

mod access;
mod choice;
mod policies;
mod seats;
mod sessions;

use std::collections::BTreeMap;

pub use self::policies::Policies;
use super::catalogue::{BROWSERS, Partner, Resource, School, User};

/// Sessions and sign-ons are named by their position, and are never removed.
#[derive(Default)]
pub struct Model {
    /// The seconds since the start of the sequence.
    pub now: u64,
    pub policies: Policies,
    pub sessions: Vec<Session>,
    pub sign_ons: Vec<SignOn>,
    /// The latest session of each browser.
    pub latest: [Option<usize>; BROWSERS],
}

pub struct Session {
    pub user: User,
    pub browser: usize,
    pub idle_at: u64,
    pub ends_at: u64,
    /// The trigger. A session that has expired is not ended until the broker notices it.
    pub ended_by: Option<String>,
    /// A store error struck while it ended, so its notices may come late.
    pub disturbed: bool,
    /// The school of the latest request that named one.
    school: School,
    entered: BTreeMap<Resource, School>,
    latest_link: BTreeMap<Partner, Resource>,
    seats: BTreeMap<Resource, Seat>,
    /// Sign-ons that met a store error, and that the broker may have recorded.
    failed_sign_ons: usize,
}

/// The times at which a seat ends. They differ when a request met a store error.
#[derive(Clone, Copy, Default)]
struct Seat {
    earliest: u64,
    latest: u64,
}

pub struct SignOn {
    pub session: usize,
    pub partner: Partner,
    /// A member's sign-on has none.
    pub resource: Option<Resource>,
    pub native: bool,
    pub school: School,
    pub at: u64,
    /// The attributes that were approved then.
    pub attributes: &'static [&'static str],
    pub redeemed: bool,
    /// Its code was presented twice (RFC 6749 §4.1.2).
    pub revoked: bool,
    /// A request failed midway, which may have spent its ticket, its code or its refresh token.
    pub doubtful: bool,
    pub notice: Notice,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Notice {
    NotSent,
    Failed,
    Accepted,
}

/// The later variant wins when two are combined by `max`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Grant,
    /// The specifications leave it open, or a store error hides part of the state.
    Either,
    Refuse(&'static str),
}

impl Verdict {
    fn require(holds: bool, otherwise: &'static str) -> Self {
        if holds { Self::Grant } else { Self::Refuse(otherwise) }
    }

    fn sure_if(holds: bool) -> Self {
        if holds { Self::Grant } else { Self::Either }
    }

    /// Keeps the first reason to refuse.
    fn and(self, other: Self) -> Self {
        if self.refuses() { self } else { self.max(other) }
    }

    pub fn refuses(self) -> bool {
        matches!(self, Self::Refuse(_))
    }
}
