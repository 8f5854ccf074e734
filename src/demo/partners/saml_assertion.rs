//! Issues the assertions of the simulated SAML ENT. They are signed, then encrypted.

use anyhow::{Context, Result};

use super::{
    request::{LIFETIME, PartnerRequest, SKEW},
    saml,
    state::{PartnerSession, SamlRequest, SamlSession},
};
use crate::{
    broker::view::View,
    demo::catalog::SMART_CARD,
    endpoint::Reply,
    model::{Attributes, NameId},
    protocol::saml::{Form, NewAssertion, dialect::AttributeNames, name_id, new_id, response},
};

/// Answers an AuthnRequest with a page that posts the Response to the appliance.
pub async fn respond(
    cx: &PartnerRequest<'_>,
    request: &SamlRequest,
    login: &PartnerSession,
    attributes: &Attributes,
) -> Result<Reply> {
    let (session, acs) = (saml_session(cx, &login.logout_key), cx.appliance("/sp/acs"));
    let peer = saml::peer(cx, &session.peer).await?;
    let assertion = NewAssertion {
        id: &new_id(),
        in_response_to: Some(&request.id),
        name_id: &session.name_id,
        audience: &peer.entity_id,
        recipient: &acs,
        lifetime: LIFETIME,
        skew: SKEW,
        authn_instant: cx.now,
        authn_class: login.used_card.then_some(SMART_CARD),
        session_not_on_or_after: None,
        attributes,
        attribute_names: AttributeNames::Standard,
        signer: Some(saml::signer(cx)),
        encrypt_for: Some(peer.keys.encryption.first().context("no key to encrypt for")?),
    };
    let response = saml::write_to(cx, &acs, |heading| response::success(heading, &assertion))?;
    let Form { action, fields } =
        response.post(request.relay_state.as_deref(), &saml::signer(cx))?;
    Ok(Reply::from(cx.state.pages.view(&View::AutoPost { action, fields }, cx.layout.language)))
}

/// Describes an ENT session as the appliance knows it, with a transient NameID.
pub fn saml_session(cx: &PartnerRequest<'_>, logout_key: &str) -> SamlSession {
    let name_id = NameId {
        value: logout_key.into(),
        format: Some(name_id::TRANSIENT.into()),
        name_qualifier: None,
        sp_name_qualifier: None,
        sp_provided_id: None,
    };
    SamlSession { peer: cx.appliance("/sp/metadata"), name_id, session_index: None }
}
