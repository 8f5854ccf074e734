//! The OAuth clients that the policies declare, and how they authenticate.

use percent_encoding::percent_decode_str;
use url::Url;

use crate::{
    broker::{
        context::{Channel, RequestContext},
        partners,
    },
    endpoint::HttpRequest,
    model::{PartnerId, Platform, PlatformProtocol, Resource, Secret},
    pki,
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

    /// Finds the client that calls the token or the revocation endpoint, and checks its credentials.
    pub fn authenticate(
        ctx: &'a RequestContext,
        request: &HttpRequest,
    ) -> Result<Self, OAuthError> {
        let params = &request.params;
        if params.has_repeats() {
            return Err(invalid_request("a parameter is repeated"));
        }
        // RFC 6749 §2.3.1 has clients escape their Basic credentials, and many do not. Try both.
        let unescape = |text: &str| {
            percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned()
        };
        let (ids, secrets) = match request.basic() {
            Some((id, secret)) => (vec![unescape(&id), id], vec![unescape(&secret), secret]),
            None => (
                Vec::from_iter(params.owned("client_id")),
                Vec::from_iter(params.owned("client_secret")),
            ),
        };
        let client = ids.iter().find_map(|id| Self::find(ctx, id));
        let client = client.filter(|client| client.is_authentic(ctx, &secrets));
        client.ok_or(OAuthError(ErrorCode::InvalidClient, "client authentication failed"))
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

    /// `secrets` are the possible readings of the secret that was given, if one was.
    fn is_authentic(&self, ctx: &RequestContext, secrets: &[String]) -> bool {
        let on_back_channel = ctx.channel != Channel::Public;
        match self.kind {
            ClientKind::Web { secret } => {
                let by_certificate = on_back_channel && secrets.is_empty();
                let by_secret = secrets.iter().any(|given| pki::same(given, secret.reveal()));
                partners::may_act_as(ctx, &self.partner()) && (by_certificate || by_secret)
            }
            // An app on a pupil's device can keep no secret. PKCE protects its code instead.
            ClientKind::Native { .. } => {
                !on_back_channel || partners::may_act_as(ctx, &self.partner())
            }
        }
    }
}
