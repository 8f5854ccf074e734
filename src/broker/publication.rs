//! Our SAML metadata, and the sphere's.

use std::time::Duration;

use super::{
    Visit,
    refusal::{Code, Refusal},
};
use crate::{
    model::Time,
    pki::Digest,
    protocol::saml::{
        Binding, Signer,
        metadata::{self, Acs, EncryptionKey, Endpoint, Idp, Keys, Publication, Sp},
    },
};

const AGGREGATE_LIFETIME: Duration = Duration::from_secs(14 * 24 * 3600);
const AGGREGATE_REUSE: Duration = Duration::from_secs(3600);

/// The sphere's metadata as last signed: anyone may ask for it, and signing it is dear.
#[derive(Default)]
pub struct Aggregate(tokio::sync::Mutex<Option<Signed>>);

struct Signed {
    entities: Vec<String>,
    at: Time,
    xml: String,
}

impl Visit {
    pub fn idp_metadata(&self) -> String {
        let at = |binding, path: &str| {
            Endpoint::new(binding, self.address(&format!("/idp/profile/SAML2/{path}")))
        };
        let idp = Idp {
            keys: self.published_keys(),
            sso: vec![at(Binding::Redirect, "Redirect/SSO"), at(Binding::Post, "POST/SSO")],
            slo: vec![
                at(Binding::Redirect, "Redirect/SLO"),
                at(Binding::Post, "POST/SLO"),
                at(Binding::Soap, "SOAP/SLO"),
            ],
            // Members must sign, but publishers need not, and one document serves both.
            want_authn_requests_signed: false,
        };
        let (entity_id, display_name) = (&self.settings().entity_id, &self.settings().name);
        Publication { entity_id, display_name, idp: Some(&idp), sp: None }.to_xml()
    }

    pub fn sp_metadata(&self) -> String {
        let at = |binding, path| Endpoint::new(binding, self.address(path));
        let sp = Sp {
            keys: self.published_keys(),
            acs: vec![Acs { location: self.address("/sp/acs"), index: 0, is_default: Some(true) }],
            slo: vec![
                at(Binding::Redirect, "/sp/slo"),
                at(Binding::Post, "/sp/slo"),
                at(Binding::Soap, "/sp/slo/soap"),
            ],
            discovery_responses: vec![self.address("/sp/discovered")],
            authn_requests_signed: true,
            // A signature on the Response serves as well.
            want_assertions_signed: false,
        };
        let (entity_id, display_name) = (&self.settings().sp_entity_id, &self.settings().name);
        Publication { entity_id, display_name, idp: None, sp: Some(&sp) }.to_xml()
    }

    /// The appliance and every member whose metadata is at hand, signed.
    pub async fn sphere_metadata(&self) -> Result<String, Refusal> {
        let mut entities = vec![self.idp_metadata(), self.sp_metadata()];
        for operator in self.policies().operators() {
            // Our signature must not vouch for a key that we have revoked.
            if let Ok(member) = self.party(&operator.partner()).await
                && member.metadata.revoked.is_empty()
            {
                entities.push(member.metadata.entity.xml.clone());
            }
        }
        let mut latest = self.snapshot.aggregate.0.lock().await;
        if let Some(signed) = latest.as_ref()
            && signed.entities == entities
            && self.now < signed.at + AGGREGATE_REUSE
        {
            return Ok(signed.xml.clone());
        }
        let (name, until) = (self.address("/sphere/metadata"), self.now + AGGREGATE_LIFETIME);
        let key = self.snapshot.keys.signing().clone();
        let sign = move || {
            let signer = Signer { key: &key, digest: Digest::Sha256 };
            let xml =
                metadata::aggregate(&name, entities.iter().map(String::as_str), until, &signer);
            (entities, xml)
        };
        let (entities, xml) = self.compute(sign).await?;
        let xml = xml.map_err(|error| Code::Internal.because(error))?;
        Ok(latest.insert(Signed { entities, at: self.now, xml }).xml.clone())
    }

    fn published_keys(&self) -> Keys {
        let keys = &self.snapshot.keys;
        Keys {
            signing: keys.published().iter().map(|key| key.certificate().clone()).collect(),
            encryption: vec![EncryptionKey::ours(keys.signing().certificate().clone())],
        }
    }
}
