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
    model::{Handle, PartnerId, Session, Upstream},
    protocol::saml::{
        Binding, Inbound, Kind, LogoutRequest, NewLogoutResponse, Outbound, Signature, Status,
        Verified, dialect, name_id,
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

impl Visit {
    /// A LogoutRequest or LogoutResponse that a browser brought to `path`.
    pub async fn saml_logout(&self, role: Role, message: Inbound, path: &str) -> Outcome {
        if message.kind() == Kind::LogoutResponse {
            return self.member_answered(message, path).await;
        }
        let (party, message, question) = self.open_logout(role, message).await?;
        let ids = match self.sessions_named(&party, role, &message, path).await {
            Ok(ids) => ids,
            Err(refusal) => {
                return self.reply_by_browser(&question, &self.blame(refusal)?, None).await;
            }
        };
        let mut ended = Vec::new();
        for id in ids {
            ended.extend(self.end(&id, Trigger::Partner(&party.id)).await?);
        }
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
            Ok(ids) => {
                let mut dispatches = Vec::new();
                for id in ids {
                    dispatches.extend(self.end_unattended(&id, Trigger::Partner(&party.id)).await?);
                }
                status_of(&party, &self.confirmations(dispatches).await)
            }
            Err(refusal) => self.blame(refusal)?,
        };
        let reply = self.logout_response(&party, &question, &status, "");
        self.sign_for(&party, move |signer| reply.soap(signer)).await
    }

    pub(super) async fn answer_logout(&self, question: &Question, farewell: Farewell) -> Outcome {
        let status = status_of(&self.party(&question.partner).await?, &farewell);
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
    ) -> Result<Vec<String>, Refusal> {
        let request = LogoutRequest::read(message, &self.snapshot.decryption_keys())
            .map_err(|error| party.fault(error))?;
        let destination = self.destination(path, &request.header);
        let expected = self.expected(party, &destination);
        request.check(&expected).map_err(|error| party.fault(error))?;
        self.refuse_replay(&party.id, &request.header.id, request.header.replay_until(&expected))
            .await?;

        let found =
            self.sessions().find(Handle::Subject(&party.id, &request.name_id.value)).await?;
        let mut named = Vec::new();
        for id in &found {
            if self
                .sessions()
                .get(id)
                .await?
                .is_some_and(|session| names(&request, &party.id, role, &session))
            {
                named.push(id.clone());
            }
        }
        // Interops §2.4. Under a lasting NameID the index may be that of a session now over.
        let is_transient = request.name_id.format.as_deref() == Some(name_id::TRANSIENT);
        if named.is_empty() && !found.is_empty() && is_transient && role == Role::Idp {
            return Err(party.fault("the SessionIndex is not that of the NameID's session"));
        }
        Ok(named)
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

fn names(request: &LogoutRequest, sender: &PartnerId, role: Role, session: &Session) -> bool {
    let shared: Vec<_> = match role {
        Role::Idp => (session.participants.iter())
            .filter(|participant| participant.partner.as_ref() == Some(sender))
            .filter_map(|participant| participant.link.saml_session())
            .collect(),
        Role::Sp => session
            .upstreams()
            .filter(|upstream| upstream.partner == *sender)
            .filter_map(Upstream::saml_session)
            .collect(),
    };
    shared.into_iter().any(|(name_id, index)| {
        let asked = &request.session_indexes;
        name_id.value == request.name_id.value
            && (asked.is_empty()
                || index.is_none_or(|index| asked.iter().any(|asked| asked == index)))
    })
}
