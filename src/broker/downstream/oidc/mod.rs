//! The OpenID provider toward publishers (GAR §2.2.3, §4.4.6.3).

mod authorize;
mod jwt;
pub mod token;
pub mod userinfo;

use serde_json::{Value, json};
use url::Url;

use crate::{
    broker::Visit,
    model::{PartnerId, Platform, PlatformProtocol, Resource, Secret},
    protocol::oidc::{self, ErrorCode, OAuthError},
    rules::addresses,
};

pub(in crate::broker) struct Client<'a> {
    pub id: &'a str,
    pub platform: &'a Platform,
    pub kind: ClientKind<'a>,
    redirect_uris: &'a [Url],
}

pub(in crate::broker) enum ClientKind<'a> {
    Web { secret: &'a Secret },
    Native { resource: &'a Resource },
}

impl Visit {
    /// `/oidc/.well-known/openid-configuration`.
    pub fn oidc_configuration(&self) -> Value {
        let at = |path| format!("{}/{path}", self.oidc_issuer());
        let mut configuration = json!({
            "issuer": self.oidc_issuer(),
            "authorization_endpoint": at("oidcAuthorize"),
            "token_endpoint": at("oidcAccessToken"),
            "userinfo_endpoint": at("oidcProfile"),
            "revocation_endpoint": at("revoke"),
            "end_session_endpoint": at("oidcLogout"),
            "jwks_uri": at("jwks"),
            "scopes_supported": ["openid", "ent.gar", "scope.gar"],
            "response_types_supported": ["code"],
            "response_modes_supported": ["query"],
            "grant_types_supported": ["authorization_code", "refresh_token"],
            "subject_types_supported": ["pairwise"],
            "id_token_signing_alg_values_supported": ["RS256"],
            "token_endpoint_auth_methods_supported": ["client_secret_basic", "client_secret_post", "none"],
            "code_challenge_methods_supported": ["S256"],
            "request_uri_parameter_supported": false,
            "authorization_response_iss_parameter_supported": true,
            "backchannel_logout_supported": true,
            "backchannel_logout_session_supported": true,
        });
        if let (Some(back), Some(fields)) =
            (&self.settings().backchannel, configuration.as_object_mut())
        {
            let at = |path| back.address(&format!("/oidc/{path}"));
            // RFC 8705 §5.
            let aliases = json!({
                "token_endpoint": at("oidcAccessToken"),
                "userinfo_endpoint": at("oidcProfile"),
                "revocation_endpoint": at("revoke"),
            });
            fields.insert("mtls_endpoint_aliases".to_owned(), aliases);
        }
        configuration
    }

    /// `/oidc/jwks`. The next key is there before it signs anything.
    pub fn oidc_keys(&self) -> Value {
        oidc::published_keys(self.snapshot.keys.published().iter().map(|key| &**key))
    }

    fn oidc_issuer(&self) -> String {
        self.address("/oidc")
    }

    pub(in crate::broker) fn oidc_client(&self, id: &str) -> Option<Client<'_>> {
        if let Some((resource, native)) = self.policies().native_client(id) {
            return Some(Client {
                id: &native.client_id,
                platform: self.policies().platform(&resource.platform)?,
                kind: ClientKind::Native { resource },
                redirect_uris: &native.redirect_uris,
            });
        }
        let platform = self.policies().platform_by_client(id)?;
        let PlatformProtocol::Oidc(web) = &platform.protocol else { return None };
        Some(Client {
            id: &web.client_id,
            platform,
            kind: ClientKind::Web { secret: &web.client_secret },
            redirect_uris: &web.redirect_uris,
        })
    }
}

impl Client<'_> {
    pub fn partner(&self) -> PartnerId {
        PartnerId::Platform(self.platform.id.clone())
    }

    pub fn is_native(&self) -> bool {
        matches!(self.kind, ClientKind::Native { .. })
    }

    /// GAR §4.4.3.3.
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

fn invalid(why: &'static str) -> OAuthError {
    OAuthError(ErrorCode::InvalidRequest, why)
}
