//! How long sessions and their sign-ons live.

use std::collections::BTreeMap;

use super::{Model, Notice, Session, SignOn, Verdict};
use crate::flows::model::catalogue::{
    IDLE_TIME, LIVE_SIGN_ONS, MAXIMUM_AGE, Partner, Resource, School, User,
};

impl Model {
    pub fn is_live(&self, session: usize) -> bool {
        let session = &self.sessions[session];
        session.ended_by.is_none() && self.now < session.idle_at.min(session.ends_at)
    }

    pub fn live_in(&self, browser: usize) -> Option<usize> {
        self.latest[browser].filter(|&id| self.is_live(id))
    }

    pub fn live_of(&self, user: User) -> Vec<usize> {
        let is_theirs = |&id: &usize| self.sessions[id].user == user && self.is_live(id);
        (0..self.sessions.len()).filter(is_theirs).collect()
    }

    /// The same person keeps their session. The caller has ended anybody else's.
    pub fn sign_in(&mut self, browser: usize, user: User, school: School) -> usize {
        let id = self.live_in(browser).unwrap_or_else(|| {
            self.sessions.push(Session {
                user,
                browser,
                idle_at: 0,
                ends_at: self.now + MAXIMUM_AGE,
                ended_by: None,
                disturbed: false,
                school,
                entered: BTreeMap::new(),
                latest_link: BTreeMap::new(),
                seats: BTreeMap::new(),
                failed_sign_ons: 0,
            });
            self.sessions.len() - 1
        });
        (self.latest[browser], self.sessions[id].school) = (Some(id), school);
        self.touch(id);
        id
    }

    pub fn touch(&mut self, session: usize) {
        self.sessions[session].idle_at = self.now + IDLE_TIME;
    }

    pub fn sign_on(
        &mut self,
        session: usize,
        partner: Partner,
        resource: Option<Resource>,
        native: bool,
        school: School,
    ) {
        self.sign_ons.push(SignOn {
            session,
            partner,
            resource,
            native,
            school,
            at: self.now,
            attributes: resource.map_or(&[], |resource| self.policies.attributes[&resource]),
            redeemed: false,
            revoked: false,
            doubtful: false,
            notice: Notice::NotSent,
        });
        resource.into_iter().for_each(|resource| self.take_seat(session, resource, true));
    }

    pub fn fail_sign_on(&mut self, session: usize, resource: Resource) {
        self.sessions[session].failed_sign_ons += 1;
        self.take_seat(session, resource, false);
    }

    /// Whether a sign-on's ticket, code and tokens still serve.
    pub fn stands(&self, id: usize) -> Verdict {
        let sign_on = &self.sign_ons[id];
        Verdict::require(self.is_live(sign_on.session), "the session is over")
            .and(self.is_within_limit(id))
            .and(Verdict::require(!sign_on.revoked, "the sign-on is revoked"))
            .and(Verdict::sure_if(!sign_on.doubtful))
    }

    pub fn is_within_limit(&self, id: usize) -> Verdict {
        let group = |it: &SignOn| (it.session, it.partner, it.resource, it.native);
        let own = &self.sign_ons[id];
        let later = self.sign_ons[id + 1..].iter().filter(|it| group(it) == group(own)).count();
        let failed = self.sessions[own.session].failed_sign_ons;
        Verdict::require(later < LIVE_SIGN_ONS, "too many sign-ons came after it")
            .and(Verdict::sure_if(later + failed < LIVE_SIGN_ONS))
    }
}
