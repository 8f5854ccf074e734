//! Our LogoutRequests, and partners' answers (GAR §6.6.1, §6.7.1, Interops §3.7).

use http::Method;

use super::tour::Call;
use crate::{
    broker::{
        Outcome, Visit,
        refusal::{Code, Refusal},
        saml::{Party, Role},
    },
    model::{Notice, PartnerId, SamlSession},
    protocol::saml::{
        Binding, Inbound, LogoutResponse, NewLogoutRequest, Outbound, Qualifiers, Signature,
    },
};

impl Visit {
    pub(super) async fn is_told_by_browser(&self, partner: &PartnerId) -> bool {
        let Some(operator) = self.operator(partner) else { return false };
        let Ok(party) = self.party(partner).await else { return false };
        let bindings = if operator.logout_by_soap {
            &[Binding::Soap, Binding::Redirect]
        } else {
            party.rules.logout_bindings
        };
        party
            .logout_endpoint(Role::Idp, bindings)
            .is_some_and(|endpoint| endpoint.binding == Binding::Redirect)
    }

    /// The signed address of a LogoutRequest, and the request's id.
    pub(super) async fn redirect_logout(
        &self,
        role: Role,
        partner: &PartnerId,
        sessions: Vec<SamlSession<'_>>,
        relay_state: &str,
    ) -> Result<(String, String), Refusal> {
        let party = self.party(partner).await?;
        let (request, _) = self.logout_request(&party, role, Binding::Redirect, &sessions)?;
        let (id, relay_state) = (request.id().to_owned(), relay_state.to_owned());
        let url = self.sign_for(&party, move |signer| request.redirect(Some(&relay_state), signer));
        Ok((url.await?, id))
    }

    /// TLS has named the server, so its answer need not be signed.
    pub(super) async fn send_by_soap(&self, notice: &Notice) -> Result<(), Refusal> {
        let party = self.party(&notice.partner).await?;
        let (request, url) =
            self.logout_request(&party, Role::Idp, Binding::Soap, &notice.saml_sessions())?;
        let url = url.parse().map_err(|_| party.lacks("valid SOAP address"))?;
        let id = request.id().to_owned();
        let request = (self.snapshot.http.request(Method::POST, &url))
            .header("content-type", "text/xml; charset=utf-8")
            .header("soapaction", "\"http://www.oasis-open.org/committees/security\"")
            .body(self.sign_for(&party, move |signer| request.soap(signer)).await?);
        let answer = Inbound::from_soap(&self.post_notice(request).await?)?;
        let answer =
            LogoutResponse::read(&answer.verify(&party.metadata.trust(), Signature::Optional)?)?;
        // It came back on our own connection, whatever Destination it names.
        answer.check(
            &self.expected(&party, answer.header.destination.as_deref().unwrap_or_default()),
            &id,
        )?;
        completeness(&party.id, &answer)
    }

    /// An answer that fails a check confirms nothing, and the tour goes on.
    pub(super) async fn member_answered(&self, message: Inbound, path: &str) -> Outcome {
        let handle = message.relay_state().unwrap_or_default().to_owned();
        let mut call = self.open_call(&handle).await?;
        let checked = self.check_answer(&call, message, path).await.and_then(|answer| {
            call.open = answer.status.open_sessions();
            completeness(&call.partner, &answer)
        });
        let confirmed = checked.inspect_err(|refusal| self.log(refusal)).is_ok();
        self.answered(&handle, call, confirmed).await
    }

    pub(super) fn qualifiers<'a>(
        &'a self,
        party: &Party<'a>,
        role: Role,
    ) -> Option<Qualifiers<'a>> {
        party.rules.qualifies_logout_issuer.then(|| match role {
            Role::Idp => Qualifiers { idp: self.entity_id(role), sp: party.entity_id },
            Role::Sp => Qualifiers { idp: party.entity_id, sp: self.entity_id(role) },
        })
    }

    async fn check_answer(
        &self,
        call: &Call,
        message: Inbound,
        path: &str,
    ) -> Result<LogoutResponse, Refusal> {
        let party = self.party(&call.partner).await?;
        let destination = self.address(path);
        let answer = message
            .verify(&party.metadata.trust(), Signature::Required)
            .and_then(|message| LogoutResponse::read(&message))
            .map_err(|error| party.fault(error))?;
        let request_id = call.request_id.as_deref().unwrap_or_default();
        let expected = self.expected(&party, &destination);
        answer.check(&expected, request_id).map_err(|error| party.fault(error))?;
        self.refuse_replay(&party.id, &answer.header.id, answer.header.replay_until(&expected))
            .await?;
        Ok(answer)
    }

    /// The request, and where it goes. It names the first session's NameID.
    fn logout_request<'a>(
        &self,
        party: &'a Party,
        role: Role,
        binding: Binding,
        sessions: &[SamlSession],
    ) -> Result<(Outbound, &'a str), Refusal> {
        let endpoint = party.logout_endpoint(role, &[binding]);
        let endpoint =
            endpoint.ok_or_else(|| party.lacks(&format!("{binding:?} logout endpoint")))?;
        let (name_id, _) =
            *sessions.first().ok_or_else(|| Code::Internal.because("nothing to log out"))?;
        let indexes =
            sessions.iter().filter(|(other, _)| *other == name_id).filter_map(|(_, index)| *index);
        let request = NewLogoutRequest {
            name_id,
            session_indexes: &Vec::from_iter(indexes),
            not_on_or_after: None,
            qualifiers: self.qualifiers(party, role),
        };
        Ok((request.write(&self.heading(role, &endpoint.location)), &endpoint.location))
    }
}

fn completeness(partner: &PartnerId, answer: &LogoutResponse) -> Result<(), Refusal> {
    let incomplete = || Code::InvalidMessage.because(format_args!("{partner}: {}", answer.status));
    answer.is_complete().then_some(()).ok_or_else(incomplete)
}
