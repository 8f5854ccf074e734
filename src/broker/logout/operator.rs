//! Sessions as the operator sees and ends them.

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
        let mut sessions = Vec::new();
        match user {
            Some(user) => {
                for id in self.sessions().find(Handle::Person(user)).await?.iter().take(limit) {
                    sessions.extend(self.sessions().get(id).await?);
                }
            }
            None => sessions = self.sessions().list(limit).await?,
        }
        sessions.retain(|session| session.is_live(self.now));
        sessions.sort_by_key(|session| session.created_at);
        Ok(sessions.iter().map(|session| SessionSummary::from(&**session)).collect())
    }

    /// Who confirmed, or `None` if there is no such session.
    pub async fn end_session(&self, id: &str) -> Result<Option<Farewell>, Refusal> {
        if self.sessions().get(id).await?.is_none() {
            return Ok(None);
        }
        let dispatches = self.end_unattended(id, Trigger::Operator).await?;
        Ok(Some(self.confirmations(dispatches).await))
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
