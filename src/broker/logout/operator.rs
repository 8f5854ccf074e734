//! Sessions as the operator sees and ends them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Trigger;
use crate::{
    broker::{Visit, refusal::Refusal, view::Farewell},
    model::{Handle, PersonKey, Session, Time},
};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SessionSummary {
    pub id: String,
    pub user: String,
    pub school: Option<String>,
    pub upstream: String,
    pub created_at: Time,
    pub expires_at: Time,
    /// The resources, services and applications signed on to.
    pub participants: Vec<String>,
}

impl Visit {
    pub async fn list_sessions(
        &self,
        user: Option<&PersonKey>,
        limit: usize,
    ) -> Result<Vec<SessionSummary>, Refusal> {
        let mut sessions = match user {
            Some(user) => self.live_sessions_of(user).await?,
            None => self.some_live_sessions(limit).await?,
        };
        sessions.truncate(limit);
        sessions.sort_by_key(|session| session.created_at);
        Ok(sessions.iter().map(|session| SessionSummary::from(&**session)).collect())
    }

    /// Who confirmed, or `None` if there is no such session.
    pub async fn end_session(&self, id: &str) -> Result<Option<Farewell>, Refusal> {
        if self.sessions().get(id).await?.is_none_or(|session| session.ended.is_some()) {
            return Ok(None);
        }
        let dispatches = self.end_unattended(id, Trigger::Operator).await?;
        Ok(Some(self.confirmations(dispatches).await))
    }

    async fn live_sessions_of(&self, user: &PersonKey) -> Result<Vec<Arc<Session>>, Refusal> {
        let mut sessions = Vec::new();
        for id in self.sessions().find(Handle::Person(user)).await? {
            sessions.extend(self.live_session(&id).await?);
        }
        Ok(sessions)
    }

    /// At least `wanted`, or all. The store also lists those that no sweep has ended yet.
    async fn some_live_sessions(&self, wanted: usize) -> Result<Vec<Arc<Session>>, Refusal> {
        let mut asked = wanted;
        loop {
            let mut sessions = self.sessions().list(asked).await?;
            let is_all = sessions.len() < asked;
            sessions.retain(|session| session.is_live(self.now));
            if is_all || sessions.len() >= wanted {
                return Ok(sessions);
            }
            asked = asked.saturating_mul(2);
        }
    }
}

impl From<&Session> for SessionSummary {
    fn from(session: &Session) -> Self {
        let mut participants: Vec<_> =
            session.participants.iter().map(|participant| participant.target.clone()).collect();
        participants.sort();
        participants.dedup();
        Self {
            id: session.id.clone(),
            user: session.identity.person.to_string(),
            school: session.school.clone(),
            upstream: session.identity.upstream.partner.to_string(),
            created_at: session.created_at,
            expires_at: session.expires_at,
            participants,
        }
    }
}
