//! Receives logout notices as the partners, and checks that each participant gets its own.

use super::{Checked, Driver, Violation, logout::Report};
use crate::flows::{
    harness::{Page, claims_of, edit, saml},
    model::{
        catalogue::Partner,
        oracle::{Notice, SignOn, Verdict},
        step::Health,
        trace::Event,
    },
};

impl Driver<'_> {
    /// Those that came from server to server.
    pub(super) fn receive_notices(&mut self) {
        for partner in Partner::ALL {
            for seen in self.appliance.stub(partner).take_seen() {
                let claims = seen.params.get("logout_token").map(claims_of);
                self.receive(partner, &claims.map_or(seen.body, |claims| claims.to_string()));
            }
        }
    }

    /// Has each member answer when the browser comes, and gives the page after the last one.
    pub(super) async fn visit_members(&mut self, browser: usize, mut page: Page) -> Page {
        loop {
            let is_asked = |&it: &Partner| {
                page.place() == self.appliance.stub(it).url("/slo")
                    && page.param("SAMLRequest").is_some()
            };
            let next = match Partner::MEMBERS.into_iter().find(is_asked) {
                Some(partner) => {
                    self.receive(partner, saml::received(&page).xml());
                    let member = self.appliance.member(partner);
                    let mut response = member.logout_response(&page);
                    if self.health[partner as usize] != Health::Fine {
                        response = edit(&response, "status:Success", "status:Responder");
                    }
                    member.reply(&page, &response)
                }
                None if page.body.contains("content=\"0;url=") => page.link("id=\"next\""),
                None => return page,
            };
            page = self.browsers[browser].get(&next).await;
        }
    }

    /// After each step, a notice has gone to the servers whose sign-on is over, and to no other.
    pub(super) fn check_notices(&self) -> Checked {
        for (id, sign_on) in self.participants() {
            let (session, limit) =
                (&self.model.sessions[sign_on.session], self.model.is_within_limit(id));
            let is_sent = sign_on.notice != Notice::NotSent;
            if is_sent && self.model.is_live(sign_on.session) && limit == Verdict::Grant {
                return Err(violation("is logged out while its session lives", sign_on));
            }
            if is_sent || session.disturbed || sign_on.partner == Partner::BrowserMember {
                continue;
            }
            if let Some(trigger) = &session.ended_by {
                return Err(violation(&format!("is not told of the logout ({trigger})"), sign_on));
            }
            if limit.refuses() && sign_on.partner != Partner::Oidc {
                return Err(violation("is not told that it is past the limit", sign_on));
            }
        }
        Ok(())
    }

    /// What a logout says of the sessions that it ended must be true.
    pub(super) fn check_report(
        &self,
        sessions: &[usize],
        report: &Report,
        may_omit: bool,
    ) -> Checked {
        let all_fine = !may_omit && self.health.iter().all(|health| *health == Health::Fine);
        let concerned = || self.participants().filter(|(_, it)| sessions.contains(&it.session));
        let mut open = concerned().filter(|(_, it)| it.notice != Notice::Accepted).peekable();
        let all_accepted = open.peek().is_none();
        for (_, sign_on) in open {
            let name = sign_on.resource.map_or(sign_on.partner.name().into(), |it| it.name());
            let fault = match report {
                Report::Page { confirmed, .. } if confirmed.contains(&name) => {
                    "is listed as confirmed, and accepted no notice"
                }
                _ if may_omit => continue,
                Report::Page { unconfirmed, .. } if !unconfirmed.contains(&name) => {
                    "accepted no notice, and is not listed as unconfirmed"
                }
                Report::Response { complete: true } => {
                    "accepted no notice, yet the status is Success"
                }
                _ => continue,
            };
            return Err(violation(fault, sign_on));
        }
        let is_partial = match report {
            Report::Page { unconfirmed, .. } => !unconfirmed.is_empty(),
            Report::Response { complete } => !complete,
            Report::Silent | Report::Error => false,
        };
        // The report may also cover an earlier session, or a sign-on that a store error cut short.
        let is_whole_story = sessions.len() == self.model.sessions.len()
            && sessions.iter().all(|&id| !self.model.sessions[id].disturbed);
        if is_partial && all_fine && all_accepted && is_whole_story {
            return Err(Violation::new(
                "a complete logout is called partial",
                format!("{report:?}"),
            ));
        }
        Ok(())
    }

    /// A browser that logs out visits the members of all its sessions, up to their maximum age.
    pub(super) fn check_members_were_visited(
        &self,
        browser: usize,
        just_ended: &[usize],
        why: &str,
    ) -> Checked {
        for (_, sign_on) in self.participants() {
            let session = &self.model.sessions[sign_on.session];
            if sign_on.partner == Partner::BrowserMember
                && sign_on.notice == Notice::NotSent
                && session.browser == browser
                && !session.disturbed
                && self.model.now < session.ends_at
            {
                let which = match sign_on.session {
                    id if just_ended.contains(&id) => "the session",
                    id if Some(id) == self.model.latest[browser] => "a session that was over",
                    _ => "an earlier session of the browser",
                };
                return Err(Violation::new(format!("a member of {which} is not visited"), why));
            }
        }
        Ok(())
    }

    /// In the end, each participant was sent a notice, or is traced as one that no browser reached.
    pub(super) fn check_nobody_is_forgotten(&self, events: &[Event]) -> Checked {
        for (_, sign_on) in self.participants().filter(|(_, it)| it.notice == Notice::NotSent) {
            let user = self.model.sessions[sign_on.session].user.key();
            let partner = self.traced_name(sign_on.partner);
            let is_traced = events.iter().any(|it| {
                (&*it.kind, &*it.status) == ("logout_notice", "failure")
                    && (&it.user, &it.partner) == (&user, &partner)
            });
            if !(is_traced && Partner::MEMBERS.contains(&sign_on.partner)) {
                return Err(violation("is never told of the logout", sign_on));
            }
        }
        Ok(())
    }

    fn receive(&mut self, partner: Partner, message: &str) {
        let accepted = self.health[partner as usize] == Health::Fine;
        let notice = if accepted { Notice::Accepted } else { Notice::Failed };
        for (sign_on, held) in self.model.sign_ons.iter_mut().zip(&self.credentials) {
            let is_named = held.handle.as_ref().is_some_and(|handle| message.contains(handle));
            if sign_on.partner == partner && is_named {
                sign_on.notice = sign_on.notice.max(notice);
            }
        }
    }

    /// The sign-ons that a partner's server knows by a handle.
    fn participants(&self) -> impl Iterator<Item = (usize, &SignOn)> {
        let all = self.model.sign_ons.iter().enumerate();
        all.filter(|(id, _)| self.credentials[*id].handle.is_some())
    }
}

fn violation(fault: &str, SignOn { partner, resource, session, .. }: &SignOn) -> Violation {
    let detail = format!("{resource:?}, in session {session}");
    Violation::new(format!("a participant of {partner:?} {fault}"), detail)
}
