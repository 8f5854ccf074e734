//! Simulates a SAML service provider: a publisher (GAR §4.4.3.1) or a member (Interops §2.3).

use anyhow::{Result, ensure};

use super::{
    request::{PartnerRequest, home},
    saml, service,
    state::{PartnerSession, SamlSession},
};
use crate::{
    demo::catalog::Role,
    endpoint::Reply,
    protocol::{
        params::with_params,
        saml::{
            Acceptance, Binding, NewAuthnRequest, Signature,
            metadata::{Acs, Endpoint, Sp},
            name_id, response,
        },
    },
};

/// Answers a request to a SAML service provider.
pub async fn handle(cx: &PartnerRequest<'_>) -> Result<Reply> {
    match (cx.path(), is_member(cx)) {
        ("/metadata", _) => Ok(saml::metadata(cx, None, Some(&sp_descriptor(cx)))),
        ("/enter", false) => request_assertion(cx, &cx.urls.portique("/idp/metadata")).await,
        ("/enter", true) => Ok(discover(cx, true)),
        ("/discovered", true) => {
            let status = cx.param("status")?;
            ensure!(status == "OK", "the discovery service answered {status:.40}");
            match cx.params.get("entityID") {
                Some(operator) => request_assertion(cx, operator).await,
                None => Ok(discover(cx, false)),
            }
        }
        ("/acs", _) => consume_assertion(cx).await,
        ("/soap", false) | ("/slo", true) => saml::single_logout(cx).await,
        ("/logout", true) => match cx.end_own_session().and_then(|session| session.saml) {
            Some(saml_session) => saml::request_logout(cx, &saml_session).await,
            None => Ok(home()),
        },
        (_, true) => service::home_page(cx, "/logout"),
        (_, false) => service::home_page(cx, &cx.urls.portique("/logout")),
    }
}

/// Redirects to the discovery service. The first request is passive, so that the user is asked only
/// when no operator is known (Interops §2.2.2).
fn discover(cx: &PartnerRequest<'_>, passive: bool) -> Reply {
    let query = [
        ("entityID", &*saml::entity_id(cx)),
        ("return", &cx.url("/discovered")),
        ("isPassive", &passive.to_string()),
        ("lang", cx.layout.language.code()),
    ];
    Reply::redirect(&with_params(&cx.urls.common("/discovery"), &query))
}

async fn request_assertion(cx: &PartnerRequest<'_>, operator: &str) -> Result<Reply> {
    let (acs, service) = (cx.url("/acs"), cx.url("/enter"));
    let request = NewAuthnRequest {
        acs_url: Some(&acs),
        name_id_format: Some(name_id::TRANSIENT),
        audience: is_member(cx).then_some(&service),
        ..NewAuthnRequest::default()
    };
    saml::send_request(cx, &saml::peer(cx, operator).await?.sso, |heading| request.write(heading))
}

async fn consume_assertion(cx: &PartnerRequest<'_>) -> Result<Reply> {
    let ((peer, message), acs) = (saml::receive(cx).await?, cx.url("/acs"));
    let request = match message.claimed_in_response_to() {
        // A member accepts an unsolicited Response, which the appliance's portal sends.
        None if is_member(cx) => None,
        claimed => Some(saml::take_pending_request(cx, claimed)?.to_owned()),
    };
    // For a member, the audience is its service and the recipient is its entity id (Interops
    // §3.6.1.2).
    let (audience, recipient) = match is_member(cx) {
        true => (cx.url("/enter"), saml::entity_id(cx)),
        false => (saml::entity_id(cx), acs.clone()),
    };
    let acceptance = Acceptance {
        expected: saml::expected(cx, &peer, &acs),
        trust: peer.trust(),
        response_signature: Signature::Required,
        decryption_keys: &[&cx.state.key],
        audiences: &[&audience],
        recipients: &[&recipient],
        in_response_to: request.as_deref(),
    };
    let assertion = response::accept(message, &acceptance)?;
    ensure!(is_member(cx) || assertion.decrypted_xml.is_some(), "it is not encrypted");
    let seen = &cx.state.assertions;
    ensure!(seen.get(cx.partner, &assertion.id).is_none(), "this assertion is a replay");
    seen.put(cx.partner, &assertion.id, ());

    let (name_id, session_index) = (assertion.name_id, assertion.session_index);
    let session = PartnerSession {
        logout_key: name_id.value.clone(),
        received: assertion.attributes,
        saml: Some(SamlSession { peer: peer.entity_id, name_id, session_index }),
        ..PartnerSession::default()
    };
    Ok(cx.open_session(session, home()))
}

fn sp_descriptor(cx: &PartnerRequest<'_>) -> Sp {
    let (binding, path) =
        if is_member(cx) { (Binding::Redirect, "/slo") } else { (Binding::Soap, "/soap") };
    Sp {
        keys: saml::own_keys(cx),
        acs: vec![Acs { location: cx.url("/acs"), index: 0, is_default: None }],
        slo: vec![Endpoint::new(binding, cx.url(path))],
        discovery_responses: Vec::from_iter(is_member(cx).then(|| cx.url("/discovered"))),
        authn_requests_signed: true,
        want_assertions_signed: false,
        ..Sp::default()
    }
}

fn is_member(cx: &PartnerRequest<'_>) -> bool {
    cx.partner.role == Role::Member
}
