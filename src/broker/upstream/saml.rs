//! SAML toward ENTs (GAR §3.4.1) and authentication operators (Interops §2.3).

use super::Vouched;
use crate::{
    broker::{
        Outcome, Step, Visit,
        attempt::{Attempt, Parked},
        refusal::{Code, Refusal},
        request::{Request, Target},
        saml::{Party, Role},
    },
    model::{PartnerId, ProviderKind, Upstream, UpstreamSubject},
    protocol::saml::{
        self, Acceptance, Assertion, Binding, Expected, Inbound, NewAuthnRequest, Signature,
        dialect, metadata::Endpoint, name_id, response,
    },
};

impl Visit {
    /// `/sp/acs`. RelayState is the attempt's handle: opaque, short, and of no use if altered.
    pub async fn assertion_consumer(&self, message: Inbound) -> Outcome {
        if message.claimed_in_response_to().is_none() {
            return self.consume_unsolicited(message).await;
        }
        let handle = message.relay_state().unwrap_or_default().to_owned();
        let attempt = self.pending::<Attempt>(Some(&handle)).await;
        let attempt = attempt.inspect_err(|refusal| self.trace_unread_vi(&message, refusal))?;
        let party = self.party(&attempt.upstream).await?;
        let audience = self.audience_for(&party, &attempt.request.target);
        match self.consume(&party, message, &[audience], Some(&attempt.nonce)).await {
            Ok(assertion) => {
                self.conclude_attempt(&handle).await?;
                self.receive(vouched(&party, assertion), attempt).await
            }
            Err(refusal) if refusal.code == Code::AuthenticationFailed => {
                self.conclude_attempt(&handle).await?;
                self.not_authenticated(&attempt, refusal).await
            }
            Err(refusal) => {
                self.trace_failed_login(&party.id, &refusal);
                Err(refusal)
            }
        }
    }

    pub(super) async fn ask_by_saml(&self, handle: &str, attempt: &mut Attempt) -> Outcome {
        let party = self.party(&attempt.upstream).await?;
        // GAR §3.3.7 posts to an ENT; Interops §3.8.1 redirects.
        let is_ent =
            self.provider(&party.id).is_some_and(|provider| provider.kind == ProviderKind::Ent);
        let bindings = if is_ent {
            [Binding::Post, Binding::Redirect]
        } else {
            [Binding::Redirect, Binding::Post]
        };
        let endpoint = Endpoint::pick(&party.idp()?.sso, &bindings);
        let endpoint = endpoint.ok_or_else(|| party.lacks("sign-on endpoint"))?;
        let names_service = party.rules.target == dialect::Target::RequestAudience;
        let request = NewAuthnRequest {
            acs_url: Some(&self.address("/sp/acs")),
            force_authn: attempt.request.force,
            is_passive: false,
            name_id_format: names_service.then_some(name_id::TRANSIENT),
            audience: names_service.then_some(attempt.request.target.name()),
        }
        .write(&self.heading(Role::Sp, &endpoint.location));
        attempt.nonce = request.id().to_owned();
        self.carry(&party, endpoint.binding, request, Some(handle.to_owned())).await
    }

    /// Interops §2.3.2.1, where the convention allows it. RelayState may be the page to open.
    async fn consume_unsolicited(&self, message: Inbound) -> Outcome {
        let party = self.party(&self.sender(Role::Sp, message.claimed_issuer())?).await?;
        if !party.operator.is_some_and(|operator| operator.allow_unsolicited) {
            let refusal = party.fault("its policy allows no unsolicited response");
            self.trace_unread_vi(&message, &refusal);
            return Err(refusal);
        }
        let wanted = self.application_at(message.relay_state()).ok();
        let audiences: Vec<_> = match party.rules.audience {
            dialect::Audience::Service => {
                self.policies().applications().map(|app| &*app.audience).collect()
            }
            dialect::Audience::EntityId => vec![self.entity_id(Role::Sp)],
        };
        let assertion = self.consume(&party, message, &audiences, None).await?;
        let application = match party.rules.audience {
            dialect::Audience::Service => self.policies().application(&assertion.audience),
            dialect::Audience::EntityId => wanted.as_ref().map(|(application, _)| *application),
        };
        let application = application
            .ok_or_else(|| Code::UnknownService.because("the VI names no application"))?;
        let page = wanted.filter(|(other, _)| other.audience == application.audience);
        let url = page.map_or_else(|| application.url.clone(), |(_, url)| url).into();
        let request =
            Request::new(Target::Application { audience: application.audience.clone(), url });
        let vouched = Box::new(vouched(&party, assertion));
        Ok(Step::Redirect(self.park(Parked::Vouched { vouched, request, browser: None }).await?))
    }

    /// Checks a Response, and traces it if it is an operator's.
    async fn consume(
        &self,
        party: &Party<'_>,
        message: Inbound,
        audiences: &[&str],
        in_response_to: Option<&str>,
    ) -> Result<Assertion, Refusal> {
        let claimed = party
            .operator
            .map(|_| self.claimed_vi(&party.id, &message).service(audiences.join(" ")));
        let checked = self.check_response(party, message, audiences, in_response_to).await;
        match (claimed, &checked) {
            (Some(claimed), Ok(assertion)) => self.trace_accepted_vi(claimed, assertion)?,
            (Some(claimed), Err(refusal)) => self.trace_faulty_vi(claimed, refusal),
            (None, _) => {}
        }
        checked
    }

    /// Every check, replay included. Decrypting is private-key work, which anyone can ask for.
    async fn check_response(
        &self,
        party: &Party<'_>,
        message: Inbound,
        audiences: &[&str],
        in_response_to: Option<&str>,
    ) -> Result<Assertion, Refusal> {
        let Expected { now, max_age, skew, .. } = self.expected(party, "");
        let (snapshot, metadata) = (self.snapshot.clone(), party.metadata.clone());
        let must_sign = party.rules.always_signs_responses;
        let audiences: Vec<_> = audiences.iter().map(ToString::to_string).collect();
        let in_response_to = in_response_to.map(str::to_owned);
        let accept = move || {
            let acs = snapshot.settings.address("/sp/acs");
            let acceptance = Acceptance {
                expected: Expected {
                    issuer: &metadata.entity.entity_id,
                    destination: &acs,
                    now,
                    max_age,
                    skew,
                },
                trust: metadata.trust(),
                response_signature: if must_sign {
                    Signature::Required
                } else {
                    Signature::Optional
                },
                decryption_keys: &snapshot.decryption_keys(),
                audiences: &Vec::from_iter(audiences.iter().map(String::as_str)),
                recipients: &[&acs, &snapshot.settings.sp_entity_id],
                in_response_to: in_response_to.as_deref(),
            };
            response::accept(message, &acceptance)
        };
        let assertion = self.compute(accept).await?.map_err(|error| match error {
            saml::Error::Status(status) => {
                Code::AuthenticationFailed.because(format_args!("{} answered {status}", party.id))
            }
            error => party.fault(error),
        })?;
        self.refuse_replay(&party.id, &assertion.id, assertion.replay_until).await?;
        Ok(assertion)
    }

    fn audience_for<'a>(&'a self, party: &Party, target: &'a Target) -> &'a str {
        match (&party.id, party.rules.audience) {
            (PartnerId::Operator(_), dialect::Audience::Service) => target.name(),
            _ => self.entity_id(Role::Sp),
        }
    }
}

fn vouched(party: &Party, assertion: Assertion) -> Vouched {
    let Assertion { name_id, session_index, .. } = assertion;
    Vouched {
        upstream: Upstream {
            partner: party.id.clone(),
            subject: UpstreamSubject::Saml { name_id, session_index },
        },
        authenticated_at: assertion.authn_instant,
        ends_at: assertion.session_not_on_or_after,
        method: assertion.authn_class,
        attributes: assertion.attributes,
    }
}
