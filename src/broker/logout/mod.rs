//! One logout, whatever set it off (GAR §6, Interops §2.4).
//!
//! The session ends first, and the same step queues a notice for each participant. The `courier`
//! delivers those that go from server to server; a `tour` has the browser carry the others.

mod browser;
mod courier;
pub mod operator;
mod provider;
mod saml_asked;
mod saml_asking;
mod saml_sessions;
mod tour;

use std::{fmt, sync::Arc};

pub use self::courier::Courier;
use self::courier::Dispatch;
use super::{Visit, refusal::Refusal, session::is_same_person};
use crate::{
    model::{Notice, Participant, PartnerId, Session, Unconfirmed},
    trace::{Event, Kind},
};

/// Starts the id of a notice that is sent from a live session, and so is in no queue.
const EVICTION: &str = "evicted.";

#[derive(Clone, Copy, Debug)]
pub enum Trigger<'a> {
    /// An identity provider, an authentication operator or a member. It is not told in return.
    Partner(&'a PartnerId),
    Application,
    NativeApp,
    Operator,
    Expiry,
    OtherPerson,
    /// The policies no longer trust the provider or the operator that the session came from.
    UpstreamRemoved,
}

struct Ended {
    /// As it was just before, which may be as an ended record already.
    session: Arc<Session>,
    notices: Vec<Notice>,
    initiator: Option<PartnerId>,
}

impl Visit {
    /// Ends a session with no browser to carry anything. The notices go on by themselves.
    pub(super) async fn end_unattended(
        &self,
        id: &str,
        trigger: Trigger<'_>,
    ) -> Result<Vec<Dispatch>, Refusal> {
        let Some(ended) = self.end(id, trigger).await? else { return Ok(Vec::new()) };
        let earlier = self.unconfirmed_earlier(&ended);
        Ok(ended.notices.into_iter().map(|notice| self.dispatch(notice)).chain(earlier).collect())
    }

    /// Logs out the oldest sign-on to a target that has too many. The participant stays in the
    /// session until its partner answers, so a crash leaves it to the session's own logout.
    pub(super) fn log_out_evicted(&self, session: &Session, participant: &Arc<Participant>) {
        if let Some(partner) = &participant.partner {
            let notice = session.notice(partner, participant);
            self.dispatch(Notice { id: format!("{EVICTION}{}", notice.id), ..notice });
        }
    }

    /// `None` if it has already ended, which is no error.
    async fn end(&self, id: &str, trigger: Trigger<'_>) -> Result<Option<Ended>, Refusal> {
        let initiator = if let Trigger::Partner(partner) = trigger { Some(partner) } else { None };
        let is_housekeeping = matches!(trigger, Trigger::Expiry | Trigger::UpstreamRemoved);
        let ending = |session: &Session| {
            let is_done = is_housekeeping && session.ended.is_some();
            let notices = if is_done { Vec::new() } else { session.notices(initiator) };
            (notices, self.record_to_keep(session, initiator))
        };
        let Some((session, notices)) =
            self.sessions().end(id, &ending, self.notice_lease()).await?
        else {
            return Ok(None);
        };
        if session.ended.is_none() {
            let event = self.event(Kind::Logout).user(&session.identity.person).detail(trigger);
            self.trace_anyway(initiator.into_iter().fold(event, Event::partner));
        }
        Ok(Some(Ended { session, notices, initiator: initiator.cloned() }))
    }

    /// Ends these sessions, and then the same person's earlier ones that this browser remembers.
    async fn end_in_browser(
        &self,
        ids: &[String],
        trigger: Trigger<'_>,
    ) -> Result<Vec<Ended>, Refusal> {
        let mut ended = Vec::new();
        let remembered = self.ended_sessions().await?;
        for id in ids {
            ended.extend(self.end(id, trigger).await?);
        }
        for earlier in remembered.iter().filter(|earlier| !ids.contains(&earlier.id)) {
            if ended.iter().any(|it| is_same_person(&it.session.identity, &earlier.identity)) {
                ended.extend(self.end(&earlier.id, trigger).await?);
            }
        }
        Ok(ended)
    }

    /// Only a browser can reach some members, and the provider that the session came from. So a
    /// record is kept for a later logout, until the session's maximum age. The usual pupil's
    /// session, with no member and no native app, leaves none.
    fn record_to_keep(&self, session: &Session, initiator: Option<&PartnerId>) -> Option<Session> {
        let may_go_upstream =
            session.identity.asserted.is_some() || session.ended.is_some() || session.has_app(None);
        if self.now >= session.ends_at || !(may_go_upstream || session.has_members()) {
            return None;
        }
        Some(session.ended_record(initiator))
    }

    /// The services that failed to confirm a notice before this logout, as failed dispatches.
    fn unconfirmed_earlier(&self, Ended { session, initiator, .. }: &Ended) -> Vec<Dispatch> {
        let others =
            session.unconfirmed.iter().filter(|it| Some(&it.partner) != initiator.as_ref());
        let name = |Unconfirmed { partner, target }: &Unconfirmed| {
            let resource = self.policies().resource(target);
            resource.map_or_else(|| self.name_of(partner), |resource| resource.title.clone())
        };
        others.map(name).map(Dispatch::failed).collect()
    }

    /// Takes a notice off the queue, and records what became of it.
    async fn settle(&self, notice: &Notice, result: Result<(), &str>) -> Result<(), Refusal> {
        let record = |session: &mut Session| session.record_notice(notice, result.is_ok());
        self.sessions().update(&notice.session, &record).await?;
        if notice.id.starts_with(EVICTION) || self.sessions().settle_notice(&notice.id).await? {
            let event =
                self.event(Kind::LogoutNotice).user(&notice.person).partner(&notice.partner);
            self.trace_anyway(match result {
                Ok(()) => event,
                Err(cause) => event.failed(format_args!("not reached: {cause}")),
            });
        }
        Ok(())
    }

    /// As the user knows it: by a resource's title rather than its platform's name.
    fn service_name(&self, notice: &Notice) -> String {
        let resources = notice
            .participants
            .iter()
            .filter_map(|participant| self.policies().resource(&participant.target));
        let mut titles: Vec<_> = resources.map(|resource| resource.title.as_str()).collect();
        titles.sort_unstable();
        titles.dedup();
        if titles.is_empty() { self.name_of(&notice.partner) } else { titles.join(", ") }
    }
}

impl fmt::Display for Trigger<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Partner(_) => "asked by a partner",
            Self::Application => "asked at /logout",
            Self::NativeApp => "asked by a native app",
            Self::Operator => "ended by the operator",
            Self::Expiry => "expired",
            Self::UpstreamRemoved => "its identity provider left the policies",
            Self::OtherPerson => "another person signed in",
        })
    }
}
