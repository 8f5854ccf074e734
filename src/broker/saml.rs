//! What every SAML flow shares: who the partner is, how we sign for it, what we expect of it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Channel, Step, Visit,
    refusal::{Code, Refusal},
    view::View,
};
use crate::{
    metadata::SamlPartner,
    model::{Dialect, Operator, PartnerId},
    pki::Digest,
    protocol::saml::{
        self, Binding, Expected, Header, Heading, Outbound, Signer,
        dialect::{self, Rules},
        metadata::{Endpoint, Idp, Sp},
    },
};

/// Which side the appliance plays in an exchange.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    Idp,
    Sp,
}

/// A SAML partner, with its policy and its metadata.
pub struct Party<'a> {
    pub id: PartnerId,
    pub entity_id: &'a str,
    pub rules: &'static Rules,
    pub operator: Option<&'a Operator>,
    pub metadata: Arc<SamlPartner>,
}

impl Visit {
    pub(super) async fn party(&self, id: &PartnerId) -> Result<Party<'_>, Refusal> {
        let peer = self.policies().saml_peer(id);
        let peer = peer
            .ok_or_else(|| Code::UnknownPartner.because(format_args!("{id} has no SAML policy")))?;
        let operator = self.operator(id);
        let metadata = self.broker.metadata.saml(self.policies(), &self.snapshot.http, id).await?;
        Ok(Party {
            id: id.clone(),
            entity_id: &peer.entity_id,
            rules: dialect::rules(self.dialect_of(id)),
            operator,
            metadata,
        })
    }

    pub(super) fn dialect_of(&self, partner: &PartnerId) -> Dialect {
        match partner {
            PartnerId::Platform(_) => Dialect::Gar,
            _ => self.operator(partner).map_or(Dialect::Saml2, |operator| operator.dialect),
        }
    }

    /// The partner that an Issuer names, among those that may speak to this side of ours.
    pub(super) fn sender(&self, role: Role, issuer: &str) -> Result<PartnerId, Refusal> {
        let policies = self.policies();
        let operator = policies.operator(issuer);
        let sender = match role {
            Role::Idp => (operator.filter(|operator| operator.is_service).map(Operator::partner))
                .or_else(|| {
                    Some(PartnerId::Platform(policies.platform_by_entity(issuer)?.id.clone()))
                }),
            Role::Sp => {
                (operator.filter(|operator| operator.is_authentication).map(Operator::partner))
                    .or_else(|| Some(policies.provider_by_entity(issuer)?.partner()))
            }
        };
        sender.ok_or_else(|| {
            Code::UnknownPartner.because(format_args!("no policy names the issuer {issuer:.200}"))
        })
    }

    pub(super) fn operator(&self, partner: &PartnerId) -> Option<&Operator> {
        let PartnerId::Operator(entity_id) = partner else { return None };
        self.policies().operator(entity_id)
    }

    pub(super) fn entity_id(&self, role: Role) -> &str {
        match role {
            Role::Idp => &self.settings().entity_id,
            Role::Sp => &self.settings().sp_entity_id,
        }
    }

    pub(super) fn heading<'a>(&'a self, role: Role, destination: &'a str) -> Heading<'a> {
        Heading { issuer: self.entity_id(role), destination, now: self.now }
    }

    pub(super) fn expected<'a>(&self, party: &Party<'a>, destination: &'a str) -> Expected<'a> {
        let lifetimes = &self.settings().lifetimes;
        let (max_age, skew) = (lifetimes.assertion, lifetimes.clock_skew);
        Expected { issuer: party.entity_id, destination, now: self.now, max_age, skew }
    }

    /// Our address for a path. On the back channel a message may name either listener.
    pub(super) fn destination(&self, path: &str, header: &Header) -> String {
        let back = self.settings().backchannel.as_ref().filter(|_| self.channel != Channel::Public);
        let back = back.map(|back| back.address(path));
        back.filter(|back| header.destination.as_ref() == Some(back))
            .unwrap_or_else(|| self.address(path))
    }

    /// Runs `sign` with our key and this partner's algorithm.
    pub(super) async fn sign_for<T: Send + 'static>(
        &self,
        party: &Party<'_>,
        sign: impl FnOnce(&Signer) -> Result<T, saml::Error> + Send + 'static,
    ) -> Result<T, Refusal> {
        let key = self.snapshot.keys.signing().clone();
        let sha1 = party.operator.is_some_and(|operator| operator.sign_sha1);
        let digest = if sha1 { Digest::Sha1 } else { Digest::Sha256 };
        let signed = self.compute(move || sign(&Signer { key: &key, digest })).await?;
        signed.map_err(|error| Code::Internal.because(error))
    }

    /// Signs a message and hands it to the browser.
    pub(super) async fn carry(
        &self,
        party: &Party<'_>,
        binding: Binding,
        message: Outbound,
        relay_state: Option<String>,
    ) -> Result<Step, Refusal> {
        self.sign_for(party, move |signer| match binding {
            Binding::Redirect => {
                message.redirect(relay_state.as_deref(), signer).map(Step::Redirect)
            }
            _ => message.post(relay_state.as_deref(), signer).map(Step::from),
        })
        .await
    }
}

impl Party<'_> {
    pub fn sp(&self) -> Result<&Sp, Refusal> {
        self.metadata.entity.sp.as_ref().ok_or_else(|| self.lacks("service provider role"))
    }

    pub fn idp(&self) -> Result<&Idp, Refusal> {
        self.metadata.entity.idp.as_ref().ok_or_else(|| self.lacks("identity provider role"))
    }

    /// The logout endpoint that faces this side of ours, with the first binding that it has.
    pub fn logout_endpoint(&self, role: Role, bindings: &[Binding]) -> Option<&Endpoint> {
        let entity = &self.metadata.entity;
        let endpoints = match role {
            Role::Idp => &entity.sp.as_ref()?.slo,
            Role::Sp => &entity.idp.as_ref()?.slo,
        };
        Endpoint::pick(endpoints, bindings)
    }

    pub fn lacks(&self, what: &str) -> Refusal {
        Code::PartnerUnavailable.because(format_args!("{}'s metadata has no {what}", self.id))
    }

    pub fn fault(&self, error: impl std::fmt::Display) -> Refusal {
        Code::InvalidMessage.because(format_args!("{}: {error}", self.id))
    }
}

impl From<saml::Form> for Step {
    fn from(saml::Form { action, fields }: saml::Form) -> Self {
        Self::Show(View::AutoPost { action, fields })
    }
}

impl From<saml::Error> for Refusal {
    fn from(error: saml::Error) -> Self {
        Code::InvalidMessage.because(error)
    }
}
