//! What may be issued.

use super::{Model, Verdict};
use crate::flows::model::catalogue::{Resource, School, TICKET_LIFETIME, User};

impl Model {
    pub fn may_open(&self, user: User, school: School, resource: Resource) -> Verdict {
        Verdict::require(user.schools().contains(&school), "the school is not the person's")
            .and(Verdict::require(self.is_licensed(user, school, resource), "there is no licence"))
            .and(self.approval(resource))
            .and(self.may_take_seat(user, resource))
    }

    pub fn may_redeem(&self, id: usize) -> Verdict {
        let sign_on = &self.sign_ons[id];
        let (user, resource) = (self.sessions[sign_on.session].user, sign_on.resource.unwrap());
        // Nothing says whether the licence is checked again in the few seconds that a ticket lives.
        let licensed = Verdict::sure_if(self.is_licensed(user, sign_on.school, resource));
        (self.stands(id).and(self.approval(resource)).and(licensed))
            .and(Verdict::require(!sign_on.redeemed, "it was already used"))
            .and(Verdict::require(self.now < sign_on.at + TICKET_LIFETIME, "it has expired"))
    }

    pub fn may_refresh(&self, id: usize) -> Verdict {
        let sign_on = &self.sign_ons[id];
        let (user, resource) = (self.sessions[sign_on.session].user, sign_on.resource.unwrap());
        let licensed = self.is_licensed(user, sign_on.school, resource);
        self.stands(id)
            .and(self.approval(resource))
            .and(Verdict::require(licensed, "there is no licence"))
    }

    /// Predicts whether this sign-on's token may get userinfo for the resource (GAR §4.4.8).
    pub fn may_ask_userinfo(&self, id: usize, wanted: Resource, mode: &str) -> Verdict {
        let sign_on = &self.sign_ons[id];
        let (user, own) = (self.sessions[sign_on.session].user, sign_on.resource.unwrap());
        // Nothing says whether a token of a resource that lost its approval still serves for others.
        let own_approved = Verdict::sure_if(!self.approval(own).refuses());
        let related = match wanted {
            Resource::Clavier => Resource::CALLERS.contains(&own),
            _ => wanted.platform() == own.platform(),
        };
        self.stands(id).and(Verdict::require(related, "the resources are unrelated")).and(
            match (wanted, mode) {
                _ if wanted == own => self.approval(own),
                // It reports on the token's own resource, whichever is named.
                (_, "wsraa") => self.approval(own).and(Verdict::Either),
                (Resource::Clavier, _) => self.approval(wanted).and(own_approved),
                _ => self.may_open(user, sign_on.school, wanted).and(own_approved),
            },
        )
    }

    fn approval(&self, resource: Resource) -> Verdict {
        Verdict::require(!self.policies.unapproved.contains(&resource), "there is no approval")
    }

    fn is_licensed(&self, user: User, school: School, resource: Resource) -> bool {
        !self.policies.unlicensed.contains(&resource)
            && resource.schools().contains(&school)
            && (resource != Resource::Atlas || [User::Zoe, User::Helene].contains(&user))
    }
}
