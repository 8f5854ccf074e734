//! What the simulated SAML partners share: metadata, signatures and single logout.

use anyhow::{Context, Result, ensure};
use http::Method;
use url::form_urlencoded;

use super::{
    request::{LIFETIME, PartnerRequest, SKEW},
    service,
    state::SamlSession,
};
use crate::{
    demo::{catalog::Role, page::Content},
    endpoint::Reply,
    pki::Digest,
    protocol::saml::{
        Binding, Expected, Heading, Inbound, Kind, LogoutRequest, LogoutResponse, NewLogoutRequest,
        NewLogoutResponse, Outbound, Signature, Signer, Status, Trust, Verified,
        metadata::{self, EncryptionKey, Endpoint, Idp, Keys, Publication, Selection, Sp},
    },
};

/// An appliance's SAML metadata, for the role that it has toward this partner.
pub struct Peer {
    pub entity_id: String,
    pub keys: Keys,
    pub sso: Vec<Endpoint>,
    slo: Vec<Endpoint>,
}

/// Serves this partner's metadata.
pub fn metadata(cx: &PartnerRequest<'_>, idp: Option<&Idp>, sp: Option<&Sp>) -> Reply {
    let (entity_id, display_name) = (&entity_id(cx), cx.partner.name);
    Reply::xml(Publication { entity_id, display_name, idp, sp }.to_xml())
}

/// Returns the certificates that this partner publishes.
pub fn own_keys(cx: &PartnerRequest<'_>) -> Keys {
    let certificate = cx.state.key.certificate().clone();
    Keys { signing: vec![certificate.clone()], encryption: vec![EncryptionKey::ours(certificate)] }
}

/// Fetches an appliance's metadata from its entity id, which is a URL. There is no cache, so that
/// `portique certs rotate` can be tried.
pub async fn peer(cx: &PartnerRequest<'_>, entity_id: &str) -> Result<Peer> {
    let is_trusted = match cx.partner.role {
        Role::SamlEnt => entity_id == cx.urls.portique("/sp/metadata"),
        Role::Member if entity_id == cx.urls.town("/idp/metadata") => true,
        _ => entity_id == cx.urls.portique("/idp/metadata"),
    };
    ensure!(is_trusted, "there is no convention with {entity_id:.200}");
    let selection =
        Selection { entity_id: Some(entity_id), signed_by: None, schema: None, now: cx.now };
    let entity = metadata::parse(&cx.get(entity_id).await?, &selection)?;
    let (keys, sso, slo) = match cx.partner.role {
        Role::SamlEnt => entity.sp.map(|sp| (sp.keys, Vec::new(), sp.slo)),
        _ => entity.idp.map(|idp| (idp.keys, idp.sso, idp.slo)),
    }
    .context("its metadata lacks the role")?;
    Ok(Peer { entity_id: entity.entity_id, keys, sso, slo })
}

/// Decodes the incoming message and finds its claimed issuer. The signature is not checked.
pub async fn receive(cx: &PartnerRequest<'_>) -> Result<(Peer, Inbound)> {
    let message = match cx.path() {
        "/soap" => Inbound::from_soap(&cx.call.body),
        _ if cx.call.method == Method::POST => {
            Inbound::from_post(form_urlencoded::parse(&cx.call.body))
        }
        _ => Inbound::from_redirect(&cx.call.query),
    }?;
    Ok((peer(cx, message.claimed_issuer()).await?, message))
}

/// Decodes the incoming message and verifies its signature.
pub async fn receive_signed(cx: &PartnerRequest<'_>) -> Result<(Peer, Verified)> {
    let (peer, message) = receive(cx).await?;
    let message = message.verify(&peer.trust(), Signature::Required)?;
    Ok((peer, message))
}

/// Sends a request by the HTTP-Redirect binding, and records its id until the response comes.
pub fn send_request(
    cx: &PartnerRequest<'_>,
    endpoints: &[Endpoint],
    write: impl FnOnce(&Heading) -> Outbound,
) -> Result<Reply> {
    let request = write_to(cx, &redirect_endpoint(endpoints)?.location, write);
    cx.state.requests.put(cx.partner, request.id(), ());
    Ok(Reply::redirect(&request.redirect(None, &signer(cx))?))
}

/// Checks that `InResponseTo` names a pending request, and removes it so that it is answered only
/// once.
pub fn take_pending_request<'i>(cx: &PartnerRequest<'_>, id: Option<&'i str>) -> Result<&'i str> {
    id.filter(|id| cx.state.requests.take(cx.partner, id).is_some())
        .context("this answers no request under way")
}

/// Sends a LogoutRequest to the appliance, to start a global logout (Interops §3.7.1, GAR §6.5.1).
pub async fn request_logout(cx: &PartnerRequest<'_>, saml_session: &SamlSession) -> Result<Reply> {
    let request = NewLogoutRequest {
        name_id: &saml_session.name_id,
        session_indexes: &Vec::from_iter(saml_session.session_index.as_deref()),
        not_on_or_after: None,
        qualifiers: None,
    };
    send_request(cx, &peer(cx, &saml_session.peer).await?.slo, |heading| request.write(heading))
}

/// Handles a LogoutRequest from the appliance, or its LogoutResponse to our request.
pub async fn single_logout(cx: &PartnerRequest<'_>) -> Result<Reply> {
    let ((peer, message), here) = (receive_signed(cx).await?, cx.url(cx.path()));
    let expected = expected(cx, &peer, &here);
    if message.kind() == Kind::LogoutResponse {
        let response = LogoutResponse::read(&message)?;
        response.check(&expected, take_pending_request(cx, response.in_response_to.as_deref())?)?;
        return cx.show(&logged_out(cx, &response));
    }
    let request = LogoutRequest::read(&message, &[&cx.state.key])?;
    request.check(&expected)?;
    cx.end_sessions(&request.name_id.value);

    let in_response_to = Some(request.header.id.as_str());
    let response = NewLogoutResponse { in_response_to, status: &Status::SUCCESS, qualifiers: None };
    let response = |destination| write_to(cx, destination, |heading| response.write(heading));
    if message.binding() == Binding::Soap {
        return Ok(Reply::xml(response("").soap(&signer(cx))?));
    }
    let response = response(redirect_endpoint(&peer.slo)?.response_url());
    Ok(Reply::redirect(&response.redirect(message.relay_state(), &signer(cx))?))
}

/// Writes a message from this partner to `destination`.
pub fn write_to<T>(
    cx: &PartnerRequest<'_>,
    destination: &str,
    write: impl FnOnce(&Heading) -> T,
) -> T {
    write(&Heading { issuer: &entity_id(cx), destination, now: cx.now })
}

/// Returns the issuer, destination and times that a message from `peer` must have.
pub fn expected<'e>(cx: &PartnerRequest<'_>, peer: &'e Peer, destination: &'e str) -> Expected<'e> {
    Expected { issuer: &peer.entity_id, destination, now: cx.now, max_age: LIFETIME, skew: SKEW }
}

/// Returns this partner's entity id, which is the URL of its metadata.
pub fn entity_id(cx: &PartnerRequest<'_>) -> String {
    cx.url("/metadata")
}

/// Returns the key and digest with which this partner signs.
pub fn signer<'a>(cx: &PartnerRequest<'a>) -> Signer<'a> {
    Signer { key: &cx.state.key, digest: Digest::Sha256 }
}

fn logged_out(cx: &PartnerRequest<'_>, response: &LogoutResponse) -> Content {
    let lead = match response.is_complete() {
        true => cx.layout.translate(
            "Portique confirme que tous les services ouverts par son entremise sont fermés.",
            "Portique confirms that every service opened through it is closed.",
        ),
        false => cx.layout.translate(
            "Un service n’a pas confirmé\u{a0}: fermez le navigateur.",
            "A service did not confirm: close the browser.",
        ),
    };
    let warning = (!response.is_complete()).then(|| response.status.to_string());
    let title = cx.layout.translate("Déconnexion faite", "Logged out").into();
    Content { title, lead, warning, ..service::signed_out(cx) }
}

impl Peer {
    /// Returns the certificates that may sign this appliance's messages.
    pub fn trust(&self) -> Trust<'_> {
        Trust { certificates: &self.keys.signing, allow_sha1: false }
    }
}

fn redirect_endpoint(endpoints: &[Endpoint]) -> Result<&Endpoint> {
    Endpoint::pick(endpoints, &[Binding::Redirect]).context("its metadata has no Redirect endpoint")
}
