//! Reads a CAS login request, and answers it with a service ticket.

use async_trait::async_trait;
use serde::{Deserialize, Serialize};

use super::ticket::{self, Ticket};
use crate::{
    broker::{
        access::{self, AccessGrant},
        adapters::FlowContext,
        context::RequestContext,
        opaque_ids, records,
        refusal::{Code, Refusal},
        release,
        request::{PreparedAnswer, ResourceResponder, Responder, SignOnRequest, Target},
        sign_on,
        stored_request::Login,
        view::{Outcome, Step},
    },
    endpoint::HttpRequest,
    model::Link,
    pki::random,
    protocol::{cas::Principal, params},
    rules::addresses,
};

/// A platform's request for a ticket.
#[derive(Serialize, Deserialize)]
pub struct CasRequest {
    service: String,
    /// The client speaks SAML 1.1, and looks for its ticket in `SAMLart`.
    #[serde(default)]
    wants_artifact: bool,
}

impl CasRequest {
    pub const TAG: &str = "Cas";
}

/// Serves `/login`. Clients of `/samlValidate` send the service as `TARGET`.
pub async fn login(ctx: &FlowContext, HttpRequest { params, .. }: &HttpRequest) -> Outcome {
    let service = params.get("service").or(params.get("TARGET"));
    let service = service.ok_or_else(|| Code::UnknownService.because("no service is given"))?;
    let (service, resource) = ticket::service_resource(ctx, service)?;
    // When both are set, `renew` wins over `gateway` (CAS §2.1.1).
    let force = ticket::is_set(params, "renew");
    let passive = ticket::is_set(params, "gateway") && !force;
    let login = Login::for_platform(access::platform_of(ctx, resource)?, passive);
    let wants_artifact = params.get("service").is_none();
    let target =
        Target::sign_on_to(resource, CasRequest { service: service.into(), wants_artifact });
    sign_on::start(ctx, SignOnRequest { login, force, ..SignOnRequest::new(target) }).await
}

#[async_trait]
impl Responder for CasRequest {
    fn protocol(&self) -> &'static str {
        "cas"
    }

    /// CAS has no error redirect. Only a `gateway` request goes back, without a ticket.
    async fn decline(
        &self,
        _: &RequestContext,
        _: Code,
        passive: bool,
    ) -> Result<Option<Step>, Refusal> {
        Ok(passive.then(|| Step::Redirect(self.service.clone())))
    }
}

#[async_trait]
impl ResourceResponder for CasRequest {
    fn tag(&self) -> &'static str {
        Self::TAG
    }

    /// Stores a ticket, and redirects to the service with it (GAR Auth021, Auth022).
    async fn prepare(
        &self,
        ctx: &RequestContext,
        grant: &AccessGrant<'_>,
        reauthenticated: bool,
    ) -> Result<PreparedAnswer, Refusal> {
        let (url, resource) = ticket::service_resource(ctx, &self.service)?;
        if resource.id != grant.resource.id {
            return Err(access::moved_resource());
        }
        let record = Ticket {
            session: grant.session.id.clone(),
            participant: grant.participant.clone(),
            service: addresses::normal_service(&url),
            platform: Some(resource.partner()),
            place: Some(ticket::place(&url)),
            fresh: reauthenticated,
            principal: Principal {
                user: opaque_ids::pseudonym(ctx, &grant.user.key, &resource.id),
                attributes: release::with_access_token(ctx, grant).await?,
                authenticated_at: grant.session.identity.authenticated_at,
                from_new_login: None,
            },
        };
        // The ticket is in hex because clients reject `_`.
        let ticket = format!("ST-{}", random::hex(24));
        records::put(ctx, &ticket, &record, ctx.settings().lifetimes.ticket).await?;
        let name = if self.wants_artifact { "SAMLart" } else { "ticket" };
        Ok(PreparedAnswer {
            step: Step::Redirect(params::with_params(&self.service, &[(name, &ticket)])),
            link: Link::Cas { ticket },
            event: release::issue_event(ctx, &grant.user.key, resource, "CAS ticket"),
        })
    }
}
