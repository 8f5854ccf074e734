//! Says which adapter serves each protocol. A new protocol is added here and in `routes.rs`.

use std::sync::Arc;

use async_trait::async_trait;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{
    broker::{
        adapters::{Adapters, Connector, FlowContext, LogoutSender},
        context::RequestContext,
        request::{ResourceResponder, ServiceResponder, SignOnRequest},
        view::{LogoutResult, Outcome},
    },
    config::Policies,
    discovery,
    downstream::{
        cas::{CasLogout, CasRequest},
        oidc::{OidcLogout, OidcRequest},
        saml::{SamlLogout, SamlRequest},
    },
    model::{Link, PartnerId, ProviderProtocol},
    saml_common::slo_inbound,
    upstream::{cas::CasConnector, oidc::OidcConnector, saml::SamlConnector},
};

/// Every adapter that Portique has.
pub struct AllAdapters;

#[async_trait]
impl Adapters for AllAdapters {
    fn connector(&self, policies: &Policies, upstream: &PartnerId) -> Option<&dyn Connector> {
        match upstream {
            PartnerId::Provider(id) => Some(match policies.provider(id)?.protocol {
                ProviderProtocol::Saml(_) => &SamlConnector,
                ProviderProtocol::Oidc(_) => &OidcConnector,
                ProviderProtocol::Cas(_) => &CasConnector,
            }),
            // Interops-S is a profile of SAML.
            PartnerId::Operator(_) => Some(&SamlConnector),
            PartnerId::Platform(_) | PartnerId::Distributor(_) => None,
        }
    }

    fn logout_sender(&self, link: &Link) -> Option<&dyn LogoutSender> {
        match link {
            Link::Cas { .. } => Some(&CasLogout),
            Link::Saml { .. } => Some(&SamlLogout),
            Link::Oidc { .. } => Some(&OidcLogout),
            Link::Application { .. } | Link::ApplicationWithBasis { .. } => None,
        }
    }

    fn resource_responder(&self, tag: &str, stored: Value) -> Option<Arc<dyn ResourceResponder>> {
        match tag {
            CasRequest::TAG => Some(read::<CasRequest>(stored)?),
            SamlRequest::TAG => Some(read::<SamlRequest>(stored)?),
            OidcRequest::TAG => Some(read::<OidcRequest>(stored)?),
            _ => None,
        }
    }

    fn service_responder(&self, stored: Value) -> Option<Arc<dyn ServiceResponder>> {
        Some(read::<SamlRequest>(stored)?)
    }

    async fn answer_logout(
        &self,
        ctx: &RequestContext,
        stored: Value,
        result: LogoutResult,
    ) -> Outcome {
        slo_inbound::answer(ctx, stored, result).await
    }

    async fn discover_operator(&self, ctx: &FlowContext, request: SignOnRequest) -> Outcome {
        discovery::discover_operator(ctx, request).await
    }

    async fn change_common_cookie(&self, ctx: &RequestContext, signed_in: bool) -> Option<String> {
        discovery::change_own_entry(ctx, signed_in).await
    }
}

fn read<T: DeserializeOwned>(stored: Value) -> Option<Arc<T>> {
    serde_json::from_value(stored).ok().map(Arc::new)
}
