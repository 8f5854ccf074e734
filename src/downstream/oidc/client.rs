//! The OAuth clients that the policies declare.

use url::Url;

use crate::{
    broker::context::RequestContext,
    model::{PartnerId, Platform, PlatformProtocol, Resource, Secret},
    protocol::oidc::{ErrorCode, OAuthError},
    rules::addresses,
};

/// A platform's web client, or the native app of one resource.
pub struct Client<'a> {
    pub id: &'a str,
    pub platform: &'a Platform,
    pub kind: ClientKind<'a>,
    pub redirect_uris: &'a [Url],
}

/// Whether a client is a platform's server, which has a secret, or a native app, which has none.
pub enum ClientKind<'a> {
    Web { secret: &'a Secret },
    Native { resource: &'a Resource },
}

/// The error for a request that is malformed.
pub fn invalid_request(why: &'static str) -> OAuthError {
    OAuthError(ErrorCode::InvalidRequest, why)
}

impl<'a> Client<'a> {
    /// Finds the native app or the platform that has this client id.
    pub fn find(ctx: &'a RequestContext, id: &str) -> Option<Self> {
        if let Some((resource, native)) = ctx.policies().native_client(id) {
            return Some(Self {
                id: &native.client_id,
                platform: ctx.policies().platform(&resource.platform)?,
                kind: ClientKind::Native { resource },
                redirect_uris: &native.redirect_uris,
            });
        }
        let platform = ctx.policies().platform_by_client(id)?;
        let PlatformProtocol::Oidc(web) = &platform.protocol else { return None };
        Some(Self {
            id: &web.client_id,
            platform,
            kind: ClientKind::Web { secret: &web.client_secret },
            redirect_uris: &web.redirect_uris,
        })
    }

    pub fn partner(&self) -> PartnerId {
        PartnerId::Platform(self.platform.id.clone())
    }

    pub fn is_native(&self) -> bool {
        matches!(self.kind, ClientKind::Native { .. })
    }

    /// Whether this address matches one of the client's registered redirect URIs (GAR §4.4.3.3).
    pub fn has_redirect(&self, uri: &str) -> bool {
        let matches = if self.is_native() {
            addresses::is_native_redirect_of
        } else {
            addresses::is_redirect_of
        };
        addresses::parse(uri).is_some_and(|given| {
            let loose = self.platform.allow_subpaths;
            self.redirect_uris.iter().any(|registered| matches(registered, &given, loose))
        })
    }
}
