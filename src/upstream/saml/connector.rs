//! Sends the user to a SAML identity provider, to sign in or to log out.

use async_trait::async_trait;

use crate::{
    broker::{
        adapters::{Connector, LogoutRedirect},
        context::RequestContext,
        partners,
        pending_login::PendingLogin,
        refusal::{Code, Refusal},
        view::Outcome,
    },
    model::{ProviderKind, Upstream},
    protocol::saml::{Binding, NewAuthnRequest, dialect, metadata::Endpoint, name_id},
    saml_common::{
        messages,
        partner::{Party, Role},
        saml_paths, slo_outbound,
    },
};

/// Starts logins and logouts at SAML identity providers for the broker.
pub struct SamlConnector;

#[async_trait]
impl Connector for SamlConnector {
    /// RelayState is the login's handle: it is short, opaque, and of no use if it is altered.
    async fn start_login(
        &self,
        ctx: &RequestContext,
        handle: &str,
        login: &mut PendingLogin,
    ) -> Outcome {
        let party = Party::load(ctx, &login.upstream).await?;
        // An ENT gets its request by POST (GAR §3.3.7), and a member by redirect (Interops §3.8.1).
        let is_ent =
            partners::provider(ctx, &party.id).is_some_and(|it| it.kind == ProviderKind::Ent);
        let bindings = if is_ent {
            [Binding::Post, Binding::Redirect]
        } else {
            [Binding::Redirect, Binding::Post]
        };
        let endpoint = Endpoint::pick(&party.idp()?.sso, &bindings);
        let endpoint = endpoint.ok_or_else(|| party.lacks("sign-on endpoint"))?;
        let names_service = party.rules.target == dialect::Target::RequestAudience;
        let agreed_format = party.operator.and_then(|it| it.require_name_id.as_deref());
        let request = NewAuthnRequest {
            acs_url: Some(&ctx.url(saml_paths::SP_ACS)),
            force_authn: login.request.force,
            is_passive: false,
            name_id_format: agreed_format.or(names_service.then_some(name_id::TRANSIENT)),
            authn_context: login.request.authn_context_to_ask(),
            audience: names_service.then_some(login.request.target.name()),
        }
        .write(&messages::heading(ctx, &party, Role::Sp, &endpoint.location));
        login.nonce = request.id().to_owned();
        messages::send_by_browser(ctx, &party, endpoint.binding, request, Some(handle.to_owned()))
            .await
    }

    async fn logout_redirect(
        &self,
        ctx: &RequestContext,
        upstream: &Upstream,
        earlier: &[Upstream],
        state: Option<&str>,
    ) -> Result<LogoutRedirect, Refusal> {
        let sign_ins =
            std::iter::once(upstream).chain(earlier).filter(|it| it.partner == upstream.partner);
        let mut sessions = Vec::from_iter(sign_ins.filter_map(Upstream::saml_session));
        sessions.retain(|(name, _)| !name_id::is_substitute(name));
        if sessions.is_empty() {
            let partner = &upstream.partner;
            return Err(Code::PartnerUnavailable
                .because(format_args!("{partner} sent no NameID, which a LogoutRequest needs")));
        }
        slo_outbound::redirect(ctx, Role::Sp, &upstream.partner, &sessions, state).await
    }

    /// Our metadata gives the provider our logout endpoint.
    fn always_returns_from_logout(&self) -> bool {
        true
    }
}
