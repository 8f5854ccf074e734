//! Compares what was issued with the model: the decision, the attributes, the seats and the trace.

use super::{Checked, Driver, Violation};
use crate::{
    flows::{
        harness::ark,
        model::{
            catalogue::{Partner, Resource, SEATS, School, User},
            oracle::Verdict,
            trace::Event,
        },
    },
    model::Attributes,
};

/// The attributes that an answer may hold, those that it must hold, and the school of access.
pub struct Release<'a> {
    pub approved: &'a [&'a str],
    pub required: &'a [&'a str],
    pub school: School,
}

impl Driver<'_> {
    /// A store error excuses a refusal, and never a grant.
    pub(super) fn check_decision(
        &mut self,
        request: &'static str,
        verdict: Verdict,
        refusal: Option<&String>,
        disturbed: bool,
    ) -> Checked {
        self.answers.entry(request).or_default()[usize::from(refusal.is_none())] += 1;
        match (verdict, refusal) {
            (Verdict::Refuse(why), None) => Err(Violation::new(
                format!("{request}: granted although {why}"),
                "the model expects a refusal",
            )),
            (Verdict::Grant, Some(refusal)) if !disturbed => {
                Err(Violation::new(format!("{request}: refused without cause"), refusal))
            }
            _ => Ok(()),
        }
    }

    pub(super) async fn check_seats(&self) -> Checked {
        for resource in Resource::FLOATING {
            let holders = self.appliance.seat_holders(resource).await;
            let fail = |kind| Err(Violation::new(kind, format!("{resource:?} has {holders:?}")));
            if holders.len() > SEATS {
                return fail("seats are exceeded");
            }
            for user in User::ALL {
                match holders.contains(&user.key()) {
                    true if !self.model.may_hold_seat(user, resource) => {
                        return fail("a seat is held with no sign-on");
                    }
                    false if self.model.must_hold_seat(user, resource) => {
                        return fail("a sign-on holds no seat");
                    }
                    _ => {}
                }
            }
        }
        Ok(())
    }

    /// Notes that the trace must hold this event. `released` are the attributes that it must name.
    pub(super) fn expect_event(
        &mut self,
        kind: &str,
        session: usize,
        (partner, resource): (Partner, Option<Resource>),
        released: &Attributes,
    ) {
        let service = match resource {
            Some(resource) => ark(&resource.name()),
            None => self.appliance.member(partner).service.clone(),
        };
        self.issues.push(Event {
            kind: kind.into(),
            status: "success".into(),
            user: self.model.sessions[session].user.key(),
            partner: self.traced_name(partner),
            service,
            attributes: released.keys().cloned().collect(),
        });
    }

    pub(super) fn traced_name(&self, partner: Partner) -> String {
        if Partner::MEMBERS.contains(&partner) {
            format!("operator:{}", self.appliance.member(partner).entity_id)
        } else {
            format!("platform:{}", partner.name())
        }
    }

    pub(super) fn check_trace(&self, mut events: Vec<Event>) -> Checked {
        // A ticket or a code releases no attribute yet, whatever its event names.
        events.iter_mut().filter(|it| it.kind == "issued").for_each(|it| it.attributes.clear());
        for issue in &self.issues {
            let Some(at) = events.iter().position(|event| event == issue) else {
                let kind = format!("the trace lacks an event `{}`", issue.kind);
                return Err(Violation::new(kind, format!("{issue:?}")));
            };
            events.swap_remove(at);
        }
        Ok(())
    }
}

impl Release<'_> {
    pub fn check(&self, request: &str, given: &Attributes) -> Checked {
        // The platform's policy approves the token, and not the resource's.
        let is_approved =
            |name: &String| name == "ACCESS_TOKEN" || self.approved.contains(&&**name);
        let fault = if !given.keys().all(is_approved) {
            "an attribute is not approved"
        } else if !self.required.iter().all(|name| given.contains_key(*name)) {
            "an approved attribute is missing"
        } else if given.get("UAI").is_some_and(|uai| *uai != [self.school.uai()]) {
            "the attributes are another school's"
        } else {
            return Ok(());
        };
        let (names, uai) = (Vec::from_iter(given.keys()), given.get("UAI"));
        let detail = format!("{names:?} and {uai:?}, for {:?} at {:?}", self.approved, self.school);
        Err(Violation::new(format!("{request}: {fault}"), detail))
    }
}
