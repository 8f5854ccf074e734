//! A SAML partner, with its policy and its metadata.

use std::{borrow::Cow, fmt, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{
    broker::{
        context::RequestContext,
        partners,
        refusal::{Code, Refusal},
    },
    metadata::{Owner, SamlPartner},
    model::{Dialect, Operator, PartnerId},
    protocol::saml::{
        self, Binding, Inbound, Signature, Skipped, Verified,
        dialect::{self, Rules},
        metadata::{Endpoint, Idp, Sp},
    },
};

/// The side that we play in an exchange.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// Identity provider, toward publishers and service operators.
    Idp,
    /// Service provider, toward ENTs and authentication operators.
    Sp,
}

/// The other party to a SAML exchange.
pub struct Party<'a> {
    pub id: PartnerId,
    pub entity_id: &'a str,
    /// The Issuer of its assertions: its entity id, with the version of our agreement if any.
    pub issuer: Cow<'a, str>,
    /// The Issuer of the messages that we send it as its identity provider.
    pub our_issuer: Cow<'a, str>,
    /// The rules of its dialect.
    pub rules: &'static Rules,
    /// Its convention, if it is a member of the sphere.
    pub operator: Option<&'a Operator>,
    pub metadata: Arc<SamlPartner>,
}

/// Finds the partner that an Issuer names, among those that may send messages to this role of ours.
pub fn sender(ctx: &RequestContext, role: Role, issuer: &str) -> Result<PartnerId, Refusal> {
    let policies = ctx.policies();
    let operator = policies.operator(issuer);
    let under_version = || {
        let mut operators = policies.operators().filter(|operator| operator.is_authentication);
        operators.find(|operator| operator.issuer() == issuer).map(Operator::partner)
    };
    let sender = match role {
        Role::Idp => (operator.filter(|operator| operator.is_service).map(Operator::partner))
            .or_else(|| Some(PartnerId::Platform(policies.platform_by_entity(issuer)?.id.clone()))),
        Role::Sp => (operator.filter(|operator| operator.is_authentication).map(Operator::partner))
            .or_else(|| Some(policies.provider_by_entity(issuer)?.partner()))
            .or_else(under_version),
    };
    sender.ok_or_else(|| {
        Code::UnknownPartner.because(format_args!("no policy names the issuer {issuer:.200}"))
    })
}

/// The rules of the dialect that a partner speaks.
pub fn rules_of(ctx: &RequestContext, partner: &PartnerId) -> &'static Rules {
    dialect::rules(match partner {
        PartnerId::Platform(_) | PartnerId::Distributor(_) => Dialect::Gar,
        PartnerId::Provider(_) | PartnerId::Operator(_) => {
            partners::operator(ctx, partner).map_or(Dialect::Saml2, |operator| operator.dialect)
        }
    })
}

impl Role {
    /// Our entity id in this role.
    pub fn entity_id(self, ctx: &RequestContext) -> &str {
        match self {
            Self::Idp => &ctx.settings().entity_id,
            Self::Sp => &ctx.settings().sp_entity_id,
        }
    }
}

impl<'a> Party<'a> {
    /// Looks up a partner's policy and its cached metadata.
    pub async fn load(ctx: &'a RequestContext, id: &PartnerId) -> Result<Self, Refusal> {
        Self::of(ctx, id.into()).await
    }

    /// Works like [`load`](Self::load) for one entity of the partner, as a platform may have
    /// several SPs. `None` is the partner's own entity.
    pub async fn load_entity(
        ctx: &'a RequestContext,
        id: &PartnerId,
        entity_id: Option<&str>,
    ) -> Result<Self, Refusal> {
        let owner =
            entity_id.map_or_else(|| id.into(), |it| Owner::of_entity(ctx.policies(), id, it));
        Self::of(ctx, owner).await
    }

    async fn of(ctx: &'a RequestContext, owner: Owner) -> Result<Self, Refusal> {
        let (policies, id) = (ctx.policies(), owner.partner.clone());
        let peer = owner.saml_peer(policies).ok_or_else(|| {
            Code::UnknownPartner.because(format_args!("{owner} has no SAML policy"))
        })?;
        let operator = partners::operator(ctx, &id);
        Ok(Self {
            entity_id: &peer.entity_id,
            issuer: operator.map_or(Cow::Borrowed(peer.entity_id.as_str()), Operator::issuer),
            our_issuer: partners::our_issuer(ctx, &id),
            rules: rules_of(ctx, &id),
            operator,
            metadata: ctx.services.metadata.saml(policies, &ctx.snapshot.http, owner).await?,
            id,
        })
    }

    /// Checks a message's signature, if need be with keys that the partner has just published.
    pub async fn verify(
        &self,
        ctx: &RequestContext,
        message: Inbound,
        signature: Signature,
    ) -> Result<Verified, Refusal> {
        let error = match message.clone().verify(&self.metadata.trust(), signature) {
            Ok(verified) => return Ok(verified),
            Err(error) => error,
        };
        let renewed = self.with_new_keys(ctx, &error).await.ok_or_else(|| self.fault(error))?;
        message.verify(&renewed.trust(), signature).map_err(|error| self.fault(error))
    }

    /// Fetches the metadata again, at a limited rate, if a new key would explain this error.
    /// Returns it if its keys have changed.
    pub async fn with_new_keys(
        &self,
        ctx: &RequestContext,
        error: &saml::Error,
    ) -> Option<Arc<SamlPartner>> {
        if !error.may_come_from_new_key() {
            return None;
        }
        let (policies, http) = (ctx.policies(), &ctx.snapshot.http);
        let owner = Owner::of_entity(policies, &self.id, self.entity_id);
        // Boxed, so that every sign-on's future does not carry a fetch.
        let renewed =
            Box::pin(ctx.services.metadata.refetch_saml(policies, http, owner)).await.ok()?;
        let has_changed = renewed.trust().certificates != self.metadata.trust().certificates;
        has_changed.then_some(renewed)
    }

    /// Logs the parts of an accepted message that are not used.
    pub fn log_skipped(&self, ctx: &RequestContext, skipped: &Skipped) {
        if !skipped.is_empty() {
            let (request_id, partner) = (&ctx.id, &self.id);
            tracing::info!(request_id, %partner, %skipped, "parts of a SAML message skipped");
        }
    }

    pub fn sp(&self) -> Result<&Sp, Refusal> {
        self.metadata.entity.sp.as_ref().ok_or_else(|| self.lacks("service provider role"))
    }

    pub fn idp(&self) -> Result<&Idp, Refusal> {
        self.metadata.entity.idp.as_ref().ok_or_else(|| self.lacks("identity provider role"))
    }

    /// The partner's logout endpoint toward this role of ours, with the first binding that it has.
    pub fn logout_endpoint(&self, role: Role, bindings: &[Binding]) -> Option<&Endpoint> {
        let entity = &self.metadata.entity;
        let endpoints = match role {
            Role::Idp => &entity.sp.as_ref()?.slo,
            Role::Sp => &entity.idp.as_ref()?.slo,
        };
        Endpoint::pick(endpoints, bindings)
    }

    /// The refusal for something that is missing from the partner's metadata.
    pub fn lacks(&self, what: &str) -> Refusal {
        Code::PartnerUnavailable.because(format_args!("{}'s metadata has no {what}", self.id))
    }

    /// The refusal for a faulty message from this partner.
    pub fn fault(&self, error: impl fmt::Display) -> Refusal {
        Code::InvalidMessage.because(format_args!("{}: {error}", self.id))
    }
}
