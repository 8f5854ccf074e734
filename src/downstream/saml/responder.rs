//! Answers a SAML request with a signed Response, which holds an assertion or an error.

use async_trait::async_trait;
use serde::{Deserialize, Serialize};

use super::assertion::{self, AssertionContent};
use crate::{
    broker::{
        access::{self, AccessGrant},
        context::RequestContext,
        refusal::{Code, Refusal},
        release,
        request::{PreparedAnswer, ResourceResponder, Responder, ServiceResponder},
        view::{Outcome, Step},
    },
    model::{Link, NameId, PartnerId, Session},
    protocol::saml::{Binding, Heading, NewAssertion, Signer, Status, dialect, response},
    saml_common::{
        messages,
        partner::{Party, Role},
    },
    trace::{Event, Kind},
};

/// What we need to remember of an AuthnRequest in order to answer it.
#[derive(Clone, Serialize, Deserialize)]
pub struct SamlRequest {
    pub(super) partner: PartnerId,
    /// Which of the partner's SPs asked. `None` is the partner's own entity.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) entity_id: Option<String>,
    /// The address for the Response, which comes from the partner's metadata.
    pub(super) acs: String,
    pub(super) in_response_to: Option<String>,
    pub(super) relay_state: Option<String>,
    /// The person that the request names. The assertion may be about nobody else.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) subject: Option<NameId>,
}

#[async_trait]
impl Responder for SamlRequest {
    fn protocol(&self) -> &'static str {
        "saml"
    }

    async fn decline(
        &self,
        ctx: &RequestContext,
        code: Code,
        passive: bool,
    ) -> Result<Option<Step>, Refusal> {
        let status = match code {
            Code::NoSession if passive => Status::NO_PASSIVE,
            Code::NoSession | Code::AuthenticationFailed | Code::UnknownPerson => {
                Status::AUTHN_FAILED
            }
            Code::AuthnContextNotMet => Status::NO_AUTHN_CONTEXT,
            code if code.http_status() == 403 => Status::REQUEST_DENIED,
            _ => Status::RESPONDER,
        };
        self.error_response(ctx, &self.party(ctx).await?, &status).await.map(Some)
    }
}

#[async_trait]
impl ResourceResponder for SamlRequest {
    fn tag(&self) -> &'static str {
        Self::TAG
    }

    async fn prepare(
        &self,
        ctx: &RequestContext,
        grant: &AccessGrant<'_>,
        _: bool,
    ) -> Result<PreparedAnswer, Refusal> {
        if self.partner != grant.resource.partner() {
            return Err(access::moved_resource());
        }
        let party = self.party(ctx).await?;
        let content = assertion::for_resource(ctx, &party, grant).await?;
        let event =
            release::release_event(ctx, &grant.user.key, grant.resource, &content.attributes);
        self.success(ctx, &party, grant.session, content, event).await
    }
}

#[async_trait]
impl ServiceResponder for SamlRequest {
    fn partner(&self) -> &PartnerId {
        &self.partner
    }

    async fn prepare(
        &self,
        ctx: &RequestContext,
        session: &Session,
        audience: &str,
    ) -> Result<PreparedAnswer, Refusal> {
        let party = self.party(ctx).await?;
        let content = assertion::for_service(ctx, &party, session, audience).await?;
        let event = (ctx.event(Kind::ViIssued).user(&session.identity.person).partner(&party.id))
            .service(audience)
            .issuer(&party.our_issuer)
            .attributes(content.attributes.keys());
        self.success(ctx, &party, session, content, event).await
    }
}

impl SamlRequest {
    pub const TAG: &str = "Saml";

    async fn party<'a>(&self, ctx: &'a RequestContext) -> Result<Party<'a>, Refusal> {
        Party::load_entity(ctx, &self.partner, self.entity_id.as_deref()).await
    }

    pub(super) async fn error_response(
        &self,
        ctx: &RequestContext,
        party: &Party<'_>,
        status: &Status,
    ) -> Outcome {
        let heading = messages::heading(ctx, party, Role::Idp, &self.acs);
        let response = response::error(&heading, self.in_response_to.as_deref(), status);
        messages::send_by_browser(ctx, party, Binding::Post, response, self.relay_state.clone())
            .await
    }

    /// Writes, encrypts and signs the Response, in the partner's dialect.
    async fn success(
        &self,
        ctx: &RequestContext,
        party: &Party<'_>,
        session: &Session,
        content: AssertionContent,
        event: Event,
    ) -> Result<PreparedAnswer, Refusal> {
        if self.subject.as_ref().is_some_and(|wanted| !content.is_about(wanted)) {
            return Err(
                Code::AuthenticationFailed.because("the request's Subject is another person")
            );
        }
        let link =
            Link::Saml { name_id: content.name_id.clone(), session_index: content.id.clone() };
        let event = event.vi_id(&content.id);

        let (sp, rules, lifetimes) = (party.sp()?, party.rules, &ctx.settings().lifetimes);
        let lacking = || party.lacks("encryption key on RSA-2048 or more, and `encrypt` is on");
        let key = || sp.keys.usable_for_encryption().cloned().ok_or_else(lacking);
        let encrypt_for = content.encrypt.then(key).transpose()?;
        let audience = match rules.audience {
            dialect::Audience::EntityId => party.entity_id.to_owned(),
            dialect::Audience::Service => content.target.clone(),
        };
        let recipient = match rules.recipient {
            dialect::Recipient::AcsUrl => self.acs.clone(),
            dialect::Recipient::EntityId => party.entity_id.to_owned(),
        };
        let lifetime = party.operator.and_then(|operator| operator.assertion_lifetime);
        let (lifetime, skew) = (lifetime.unwrap_or(lifetimes.assertion), lifetimes.clock_skew);
        let (issuer, now, request) = (party.our_issuer.to_string(), ctx.now, self.clone());
        let (identity, ends_at, sign_assertion) =
            (session.identity.clone(), session.ends_at, sp.want_assertions_signed);

        let sign = move |signer: &Signer| {
            let assertion = NewAssertion {
                id: &content.id,
                in_response_to: request.in_response_to.as_deref(),
                name_id: &content.name_id,
                audience: &audience,
                recipient: &recipient,
                lifetime,
                skew,
                authn_instant: identity.authenticated_at,
                authn_class: Some(&identity.method),
                session_not_on_or_after: Some(ends_at),
                attributes: &content.attributes,
                attribute_names: rules.attribute_names,
                signer: sign_assertion.then_some(Signer { ..*signer }),
                encrypt_for: encrypt_for.as_ref(),
            };
            let heading = Heading { issuer: &issuer, destination: &request.acs, now };
            response::success(&heading, &assertion)?.post(request.relay_state.as_deref(), signer)
        };
        Ok(PreparedAnswer { step: messages::sign_for(ctx, party, sign).await?.into(), link, event })
    }
}
