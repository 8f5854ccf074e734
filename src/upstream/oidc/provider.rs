//! An OpenID provider, with its policy and its published documents.

use std::sync::Arc;

use crate::{
    broker::{
        context::RequestContext,
        partners,
        refusal::{Code, Refusal},
    },
    metadata::OidcProvider,
    model::{IdentityProvider, OidcUpstream, PartnerId, ProviderProtocol},
    protocol::{
        oidc::{Claims, Expected, OidcError},
        params,
    },
};

/// The redirect URI that providers share. A provider with `own_callback` has its own below it.
pub const CALLBACK: &str = "/rp/callback";

/// Joins an OpenID provider's policy to the documents that it publishes.
pub struct Provider<'a> {
    pub policy: &'a IdentityProvider,
    /// Our registration as a client of this provider.
    pub client: &'a OidcUpstream,
    pub published: Arc<OidcProvider>,
}

/// Our client registration at a provider, if the provider speaks OpenID Connect.
pub fn client_of(policy: &IdentityProvider) -> Option<&OidcUpstream> {
    if let ProviderProtocol::Oidc(client) = &policy.protocol { Some(client) } else { None }
}

impl<'a> Provider<'a> {
    /// Looks up a provider's policy and its cached documents.
    pub async fn load(ctx: &'a RequestContext, partner: &PartnerId) -> Result<Self, Refusal> {
        let Some((policy, client)) =
            partners::provider(ctx, partner).and_then(|it| Some((it, client_of(it)?)))
        else {
            return Err(Code::UnknownPartner.because(format_args!("{partner} has no OIDC policy")));
        };
        let published =
            ctx.services.metadata.oidc(ctx.policies(), &ctx.snapshot.http, &policy.id).await?;
        Ok(Self { policy, client, published })
    }

    pub fn issuer(&self) -> &str {
        &self.published.configuration.issuer
    }

    /// The path at which this provider's codes must arrive.
    pub fn callback_path(&self) -> String {
        if self.client.own_callback {
            format!("{CALLBACK}/{}", params::escape(&self.policy.id))
        } else {
            CALLBACK.to_owned()
        }
    }

    /// Verifies a token's signature. An unknown key may be a new one, so the key set is then
    /// fetched again, at a limited rate.
    pub async fn verify(&self, ctx: &RequestContext, token: &str) -> Result<Claims, Refusal> {
        let verified = match self.published.keys.verify(token) {
            Err(OidcError::UnknownKey) => {
                let (policies, http) = (ctx.policies(), &ctx.snapshot.http);
                ctx.services
                    .metadata
                    .refetch_oidc_keys(policies, http, &self.policy.id)
                    .await?
                    .keys
                    .verify(token)
            }
            verified => verified,
        };
        verified.map_err(|error| self.fault(error))
    }

    /// What the provider's tokens must say about their issuer, their audience and their time.
    pub fn expected(&self, ctx: &RequestContext) -> Expected<'_> {
        let lifetimes = &ctx.settings().lifetimes;
        Expected {
            issuer: self.issuer(),
            client_id: &self.client.client_id,
            now: ctx.now,
            skew: lifetimes.clock_skew,
            max_age: lifetimes.assertion,
        }
    }

    /// The refusal for a faulty message from this provider.
    pub fn fault(&self, error: OidcError) -> Refusal {
        Code::InvalidMessage.because(format_args!("{}: {error}", self.policy.partner()))
    }
}
