//! Simulates an ENT that is a SAML identity provider.

use anyhow::Result;

use super::{
    provider,
    request::{PartnerRequest, home},
    saml, saml_assertion,
    state::{AuthenticationRequest, PendingLogin, SamlRequest},
};
use crate::{
    demo::catalog::SMART_CARD,
    endpoint::Reply,
    protocol::saml::{
        AuthnRequest, Binding,
        metadata::{Endpoint, Idp},
    },
};

/// Answers a request to the SAML ENT.
pub async fn handle(cx: &PartnerRequest<'_>) -> Result<Reply> {
    match cx.path() {
        "/metadata" => {
            let idp = Idp {
                keys: saml::own_keys(cx),
                sso: vec![Endpoint::new(Binding::Post, cx.url("/sso"))],
                slo: vec![Endpoint::new(Binding::Redirect, cx.url("/slo"))],
                want_authn_requests_signed: true,
            };
            Ok(saml::metadata(cx, Some(&idp), None))
        }
        "/sso" => receive_authn_request(cx).await,
        "/slo" => saml::single_logout(cx).await,
        "/logout" => match cx.end_own_session() {
            Some(session) => {
                saml::request_logout(cx, &saml_assertion::saml_session(cx, &session.logout_key))
                    .await
            }
            None => Ok(home()),
        },
        _ => provider::handle(cx).await,
    }
}

async fn receive_authn_request(cx: &PartnerRequest<'_>) -> Result<Reply> {
    let (peer, message) = saml::receive_signed(cx).await?;
    let request = AuthnRequest::read(&message)?;
    request.check(&saml::expected(cx, &peer, &cx.url("/sso")))?;
    let relay_state = message.relay_state().map(Into::into);
    let wants_card =
        request.authn_context.is_some_and(|asked| asked.classes.iter().any(|it| it == SMART_CARD));
    let pending = AuthenticationRequest::Saml(SamlRequest { id: request.header.id, relay_state });
    Ok(provider::start_login(
        cx,
        PendingLogin { force: request.force_authn, wants_card, request: pending },
    ))
}
