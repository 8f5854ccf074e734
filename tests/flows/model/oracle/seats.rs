//! Who holds a floating seat (GAR Auth018b).

use super::{Model, Verdict};
use crate::flows::model::catalogue::{Resource, SEAT_LIFETIME, SEATS, User};

impl Model {
    pub fn take_seat(&mut self, session: usize, resource: Resource, surely: bool) {
        if Resource::FLOATING.contains(&resource) {
            let seat = self.sessions[session].seats.entry(resource).or_default();
            seat.latest = self.now + SEAT_LIFETIME;
            if surely {
                seat.earliest = seat.latest;
            }
        }
    }

    pub fn must_hold_seat(&self, user: User, resource: Resource) -> bool {
        self.live_of(user).into_iter().any(|id| {
            self.sessions[id].seats.get(&resource).is_some_and(|seat| self.now < seat.earliest)
        })
    }

    /// A person has one seat for all their sessions. Any of them renews it, and the last frees it.
    pub fn may_hold_seat(&self, user: User, resource: Resource) -> bool {
        let sessions = self.sessions.iter().filter(|session| session.user == user);
        let mut seats =
            sessions.filter_map(|it| Some((it.ended_by.is_some(), it.seats.get(&resource)?)));
        seats.clone().any(|(ended, _)| !ended) && seats.any(|(_, seat)| self.now < seat.latest)
    }

    pub(super) fn may_take_seat(&self, user: User, resource: Resource) -> Verdict {
        let others = |holds: fn(&Self, User, Resource) -> bool| {
            User::ALL.iter().filter(|&&other| other != user && holds(self, other, resource)).count()
        };
        let is_free = self.must_hold_seat(user, resource) || others(Self::may_hold_seat) < SEATS;
        Verdict::require(others(Self::must_hold_seat) < SEATS, "no seat is free")
            .and(Verdict::sure_if(is_free))
    }
}
