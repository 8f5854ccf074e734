//! What the SAML partners have in common: metadata, signatures and single logout.

use anyhow::{Context, Result, ensure};
use http::Method;
use url::form_urlencoded;

use super::{LIFETIME, SKEW, Scene};
use crate::{
    demo::{cast::Role, page::Content},
    model::NameId,
    pki::Digest,
    protocol::saml::{
        Binding, Expected, Heading, Inbound, Kind, LogoutRequest, LogoutResponse, NewLogoutRequest,
        NewLogoutResponse, Outbound, Signature, Signer, Status, Trust, Verified,
        metadata::{self, EncryptionKey, Endpoint, Idp, Keys, Publication, Selection, Sp},
    },
    web::reply::Reply,
};

/// What a LogoutRequest needs of a session.
#[derive(Clone)]
pub struct Link {
    pub peer: String,
    pub name_id: NameId,
    pub session_index: Option<String>,
}

/// An appliance, in the one role that it has toward a partner.
pub struct Peer {
    pub entity_id: String,
    pub keys: Keys,
    pub sso: Vec<Endpoint>,
    slo: Vec<Endpoint>,
}

impl Scene<'_> {
    pub(super) fn metadata(&self, idp: Option<&Idp>, sp: Option<&Sp>) -> Reply {
        let (entity_id, display_name) = (&self.entity_id(), self.partner.name);
        Reply::xml(Publication { entity_id, display_name, idp, sp }.to_xml())
    }

    pub(super) fn own_keys(&self) -> Keys {
        let certificate = self.stage.key.certificate().clone();
        Keys {
            signing: vec![certificate.clone()],
            encryption: vec![EncryptionKey::ours(certificate)],
        }
    }

    /// An appliance's entity id is the address of its metadata. It is read anew each time, so
    /// that `portique certs rotate` can be tried.
    pub(super) async fn peer(&self, entity_id: &str) -> Result<Peer> {
        let is_trusted = match self.partner.role {
            Role::SamlEnt => entity_id == self.map.portique("/sp/metadata"),
            Role::Member if entity_id == self.map.town("/idp/metadata") => true,
            _ => entity_id == self.map.portique("/idp/metadata"),
        };
        ensure!(is_trusted, "there is no convention with {entity_id:.200}");
        let selection =
            Selection { entity_id: Some(entity_id), signed_by: None, schema: None, now: self.now };
        let entity = metadata::parse(&self.get(entity_id).await?, &selection)?;
        let (keys, sso, slo) = match self.partner.role {
            Role::SamlEnt => entity.sp.map(|sp| (sp.keys, Vec::new(), sp.slo)),
            _ => entity.idp.map(|idp| (idp.keys, idp.sso, idp.slo)),
        }
        .context("its metadata lacks the role")?;
        Ok(Peer { entity_id: entity.entity_id, keys, sso, slo })
    }

    /// The message that came, and who claims to have sent it.
    pub(super) async fn receive(&self) -> Result<(Peer, Inbound)> {
        let message = match self.path() {
            "/soap" => Inbound::from_soap(&self.call.body),
            _ if self.call.method == Method::POST => {
                Inbound::from_post(form_urlencoded::parse(&self.call.body))
            }
            _ => Inbound::from_redirect(&self.call.query),
        }?;
        Ok((self.peer(message.claimed_issuer()).await?, message))
    }

    pub(super) async fn receive_signed(&self) -> Result<(Peer, Verified)> {
        let (peer, message) = self.receive().await?;
        let message = message.verify(&peer.trust(), Signature::Required)?;
        Ok((peer, message))
    }

    /// Sends a request by the Redirect binding, and remembers that it awaits an answer.
    pub(super) fn ask(
        &self,
        endpoints: &[Endpoint],
        write: impl FnOnce(&Heading) -> Outbound,
    ) -> Result<Reply> {
        let request = self.write_to(&redirect_endpoint(endpoints)?.location, write);
        self.stage.requests.put(self.partner, request.id(), ());
        Ok(Reply::redirect(&request.redirect(None, &self.signer())?))
    }

    /// Each request is answered once.
    pub(super) fn awaited<'i>(&self, id: Option<&'i str>) -> Result<&'i str> {
        id.filter(|id| self.stage.requests.take(self.partner, id).is_some())
            .context("this answers no request under way")
    }

    /// Asks for a global logout (Interops §3.7.1, GAR §6.5.1).
    pub(super) async fn ask_for_logout(&self, link: &Link) -> Result<Reply> {
        let request = NewLogoutRequest {
            name_id: &link.name_id,
            session_indexes: &Vec::from_iter(link.session_index.as_deref()),
            not_on_or_after: None,
            qualifiers: None,
        };
        self.ask(&self.peer(&link.peer).await?.slo, |heading| request.write(heading))
    }

    /// A LogoutRequest to obey, or the answer to ours.
    pub(super) async fn single_logout(&self) -> Result<Reply> {
        let ((peer, message), here) = (self.receive_signed().await?, self.url(self.path()));
        let expected = self.expected(&peer, &here);
        if message.kind() == Kind::LogoutResponse {
            let response = LogoutResponse::read(&message)?;
            response.check(&expected, self.awaited(response.in_response_to.as_deref())?)?;
            return self.show(&self.logged_out(&response));
        }
        let request = LogoutRequest::read(&message, &[&self.stage.key])?;
        request.check(&expected)?;
        self.end_sessions(&request.name_id.value);

        let in_response_to = Some(request.header.id.as_str());
        let response =
            NewLogoutResponse { in_response_to, status: &Status::SUCCESS, qualifiers: None };
        let response = |destination| self.write_to(destination, |heading| response.write(heading));
        if message.binding() == Binding::Soap {
            return Ok(Reply::xml(response("").soap(&self.signer())?));
        }
        let response = response(redirect_endpoint(&peer.slo)?.response_url());
        Ok(Reply::redirect(&response.redirect(message.relay_state(), &self.signer())?))
    }

    pub(super) fn write_to<T>(&self, destination: &str, write: impl FnOnce(&Heading) -> T) -> T {
        write(&Heading { issuer: &self.entity_id(), destination, now: self.now })
    }

    pub(super) fn expected<'e>(&self, peer: &'e Peer, destination: &'e str) -> Expected<'e> {
        Expected {
            issuer: &peer.entity_id,
            destination,
            now: self.now,
            max_age: LIFETIME,
            skew: SKEW,
        }
    }

    pub(super) fn entity_id(&self) -> String {
        self.url("/metadata")
    }

    pub(super) fn signer(&self) -> Signer<'_> {
        Signer { key: &self.stage.key, digest: Digest::Sha256 }
    }

    fn logged_out(&self, response: &LogoutResponse) -> Content {
        let lead = match response.is_complete() {
            true => self.frame.say(
                "Portique confirme que tous les services ouverts par son entremise sont fermés.",
                "Portique confirms that every service opened through it is closed.",
            ),
            false => self.frame.say(
                "Un service n’a pas confirmé\u{a0}: fermez le navigateur.",
                "A service did not confirm: close the browser.",
            ),
        };
        let warning = (!response.is_complete()).then(|| response.status.to_string());
        let title = self.frame.say("Déconnexion faite", "Logged out").into();
        Content { title, lead, warning, ..self.signed_out() }
    }
}

impl Peer {
    pub fn trust(&self) -> Trust<'_> {
        Trust { certificates: &self.keys.signing, allow_sha1: false }
    }
}

fn redirect_endpoint(endpoints: &[Endpoint]) -> Result<&Endpoint> {
    Endpoint::pick(endpoints, &[Binding::Redirect]).context("its metadata has no Redirect endpoint")
}
