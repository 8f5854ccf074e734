//! A partner's LogoutRequest, and our answer (GAR §6.5.1, Interops §3.7).

use serde::{Deserialize, Serialize};

use super::{
    Trigger,
    tour::{Finish, Upward},
};
use crate::{
    broker::{
        Channel, Outcome, Step, Visit,
        refusal::{Code, Refusal},
        saml::{Party, Role},
        view::{Farewell, View},
    },
    model::{PartnerId, Time},
    protocol::saml::{
        Binding, Inbound, Kind, LogoutRequest, NewLogoutResponse, OpenSessions, Outbound,
        Signature, Status, Verified, dialect,
    },
};

/// A partner's LogoutRequest, reduced to what its answer needs.
#[derive(Clone, Serialize, Deserialize)]
pub struct Question {
    partner: PartnerId,
    role: Role,
    id: Option<String>,
    relay_state: Option<String>,
}

/// A LogoutRequest that passed every check, and the ids of the sessions that it ends.
struct Named {
    sessions: Vec<String>,
    request_id: String,
    replay_until: Time,
}

impl Visit {
    /// A LogoutRequest or LogoutResponse that a browser brought to `path`.
    pub async fn saml_logout(&self, role: Role, message: Inbound, path: &str) -> Outcome {
        if message.kind() == Kind::LogoutResponse {
            return self.member_answered(message, path).await;
        }
        let (party, message, question) = self.open_logout(role, message).await?;
        let named = match self.sessions_named(&party, role, &message, path).await {
            Ok(named) => named,
            Err(refusal) => {
                return self.reply_by_browser(&question, &self.blame(refusal)?, None).await;
            }
        };
        let ended = self.end_in_browser(&named.sessions, Trigger::Partner(&party.id)).await?;
        self.record_as_done(&party.id, &named.request_id, named.replay_until).await;
        let upward = if role == Role::Sp { Upward::No } else { Upward::WithinTheSphere };
        self.set_off(ended, upward, Finish::Answer(question)).await
    }

    /// A LogoutRequest by SOAP. Gives the body of the reply.
    pub async fn soap_logout(
        &self,
        role: Role,
        message: Inbound,
        path: &str,
    ) -> Result<String, Refusal> {
        let (party, message, question) = self.open_logout(role, message).await?;
        let status = match self.sessions_named(&party, role, &message, path).await {
            Ok(named) => {
                let mut dispatches = Vec::new();
                for id in &named.sessions {
                    dispatches.extend(self.end_unattended(id, Trigger::Partner(&party.id)).await?);
                }
                self.record_as_done(&party.id, &named.request_id, named.replay_until).await;
                status_of(&party, &self.confirmations(dispatches).await)
            }
            Err(refusal) => self.blame(refusal)?,
        };
        let reply = self.logout_response(&party, &question, &status, "");
        self.sign_for(&party, move |signer| reply.soap(signer)).await
    }

    pub(super) async fn answer_logout(&self, question: &Question, farewell: Farewell) -> Outcome {
        let party = self.party(&question.partner).await?;
        let mut status = status_of(&party, &farewell);
        // A member shows the last page, so it must learn what is still open here.
        if party.operator.is_some() {
            let (services, providers) =
                (farewell.unconfirmed.clone(), Vec::from_iter(farewell.still_open_at.clone()));
            status = status.with_open_sessions(OpenSessions { services, providers });
        }
        self.reply_by_browser(question, &status, Some(farewell)).await
    }

    /// Checks who sent a request. Until that is known, there is nobody to answer.
    async fn open_logout(
        &self,
        role: Role,
        message: Inbound,
    ) -> Result<(Party<'_>, Verified, Question), Refusal> {
        let sender = self.sender(role, message.claimed_issuer())?;
        if !dialect::rules(self.dialect_of(&sender)).accepts_logout {
            return Err(Code::LogoutNotOffered.because(format_args!("{sender} is a web resource")));
        }
        if message.binding() == Binding::Soap {
            self.check_caller(&sender)?;
        }
        let party = self.party(&sender).await?;
        // On the back channel the client certificate does a signature's work.
        let signature = if self.channel == Channel::Mutual(sender) {
            Signature::Optional
        } else {
            Signature::Required
        };
        let message = message
            .verify(&party.metadata.trust(), signature)
            .map_err(|error| party.fault(error))?;
        let relay_state = message.relay_state().map(str::to_owned);
        let question = Question { partner: party.id.clone(), role, id: message.id(), relay_state };
        Ok((party, message, question))
    }

    /// The sessions that a request names, among those that its sender takes part in.
    async fn sessions_named(
        &self,
        party: &Party<'_>,
        role: Role,
        message: &Verified,
        path: &str,
    ) -> Result<Named, Refusal> {
        let request = LogoutRequest::read(message, &self.snapshot.decryption_keys())
            .map_err(|error| party.fault(error))?;
        let destination = self.destination(path, &request.header);
        let expected = self.expected(party, &destination);
        request.check(&expected).map_err(|error| party.fault(error))?;
        self.refuse_if_done(&party.id, &request.header.id).await?;
        Ok(Named {
            sessions: self.sessions_named_by(&request, &party.id, role).await?,
            replay_until: request.header.replay_until(&expected),
            request_id: request.header.id,
        })
    }

    /// The status for a faulty request. A fault of ours stays an error.
    fn blame(&self, refusal: Refusal) -> Result<Status, Refusal> {
        if refusal.code.is_our_fault() {
            return Err(refusal);
        }
        self.log(&refusal);
        Ok(Status::REQUESTER)
    }

    /// A partner with nowhere to be answered leaves the user on our page.
    async fn reply_by_browser(
        &self,
        question: &Question,
        status: &Status,
        farewell: Option<Farewell>,
    ) -> Outcome {
        let party = self.party(&question.partner).await?;
        let Some(endpoint) =
            party.logout_endpoint(question.role, &[Binding::Redirect, Binding::Post])
        else {
            let page = farewell.map(|farewell| Step::Show(View::LoggedOut(farewell)));
            return page.ok_or_else(|| party.fault("its LogoutRequest is refused"));
        };
        let response = self.logout_response(&party, question, status, endpoint.response_url());
        self.carry(&party, endpoint.binding, response, question.relay_state.clone()).await
    }

    fn logout_response(
        &self,
        party: &Party,
        question: &Question,
        status: &Status,
        destination: &str,
    ) -> Outbound {
        let qualifiers = self.qualifiers(party, question.role);
        NewLogoutResponse { in_response_to: question.id.as_deref(), status, qualifiers }
            .write(&self.heading(question.role, destination))
    }
}

fn status_of(party: &Party, farewell: &Farewell) -> Status {
    if farewell.unconfirmed.is_empty() {
        Status::SUCCESS
    } else {
        party.rules.partial_logout.clone()
    }
}
