//! Single logout with SAML publishers and service operators.

use async_trait::async_trait;

use crate::{
    broker::{
        adapters::{FlowContext, LogoutRedirect, LogoutSender},
        context::RequestContext,
        partners,
        refusal::Refusal,
        view::Outcome,
    },
    endpoint::{HttpRequest, Reply},
    model::{Notice, PartnerId},
    protocol::saml::Binding,
    saml_common::{
        partner::{Party, Role},
        slo_inbound, slo_outbound,
    },
};

/// Sends LogoutRequests by SOAP, or through the browser to the members that take them that way.
pub struct SamlLogout;

pub async fn by_browser(ctx: &FlowContext, request: &HttpRequest) -> Outcome {
    slo_inbound::by_browser(ctx, request, Role::Idp).await
}

pub async fn by_soap(ctx: &FlowContext, request: &HttpRequest) -> Result<Reply, Refusal> {
    slo_inbound::by_soap(ctx, request, Role::Idp).await
}

#[async_trait]
impl LogoutSender for SamlLogout {
    async fn send_notice(&self, ctx: &RequestContext, notice: &Notice) -> Result<(), Refusal> {
        slo_outbound::send_by_soap(ctx, notice).await
    }

    async fn uses_front_channel(&self, ctx: &RequestContext, partner: &PartnerId) -> bool {
        let Some(operator) = partners::operator(ctx, partner) else { return false };
        let Ok(party) = Party::load(ctx, partner).await else { return false };
        let bindings = if operator.logout_by_soap {
            &[Binding::Soap, Binding::Redirect]
        } else {
            party.rules.logout_bindings
        };
        party.logout_endpoint(Role::Idp, bindings).is_some_and(|it| it.binding == Binding::Redirect)
    }

    async fn logout_redirect(
        &self,
        ctx: &RequestContext,
        notice: &Notice,
        state: &str,
    ) -> Result<LogoutRedirect, Refusal> {
        slo_outbound::redirect(
            ctx,
            Role::Idp,
            &notice.partner,
            &notice.saml_sessions(),
            Some(state),
        )
        .await
    }
}
