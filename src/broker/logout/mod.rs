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
mod tour;

use std::{fmt, sync::Arc};

pub use self::courier::Courier;
use self::courier::Dispatch;
use super::{Visit, refusal::Refusal};
use crate::{
    model::{Notice, PartnerId, Session},
    trace::Kind,
};

#[derive(Clone, Copy, Debug)]
pub enum Trigger<'a> {
    /// An identity provider, an authentication operator or a member. It is not told in return.
    Partner(&'a PartnerId),
    Application,
    NativeApp,
    Operator,
    Expiry,
    OtherPerson,
}

struct Ended {
    session: Arc<Session>,
    notices: Vec<Notice>,
}

impl Visit {
    /// Ends a session with no browser to carry anything. The notices go on by themselves.
    pub(super) async fn end_unattended(
        &self,
        id: &str,
        trigger: Trigger<'_>,
    ) -> Result<Vec<Dispatch>, Refusal> {
        let notices = self.end(id, trigger).await?.into_iter().flat_map(|ended| ended.notices);
        Ok(notices.map(|notice| self.dispatch(notice)).collect())
    }

    /// `None` if it has already ended, which is no error.
    async fn end(&self, id: &str, trigger: Trigger<'_>) -> Result<Option<Ended>, Refusal> {
        let initiator = if let Trigger::Partner(partner) = trigger { Some(partner) } else { None };
        let Some((session, notices)) =
            self.sessions().end(id, initiator, self.notice_lease()).await?
        else {
            return Ok(None);
        };
        let event = self.event(Kind::Logout).user(&session.identity.person).detail(trigger);
        self.trace_anyway(
            initiator.into_iter().fold(event, |event, partner| event.partner(partner)),
        );
        Ok(Some(Ended { session, notices }))
    }

    /// Takes a notice off the queue, and traces what became of it.
    async fn settle(&self, notice: &Notice, result: Result<(), &str>) -> Result<(), Refusal> {
        if self.sessions().settle_notice(&notice.id).await? {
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
            Self::OtherPerson => "another person signed in",
        })
    }
}
