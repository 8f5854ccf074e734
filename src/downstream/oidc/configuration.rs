//! The discovery document, which tells clients our endpoints and what they support.

use serde_json::json;

use super::oidc_paths;
use crate::{
    broker::{adapters::FlowContext, refusal::Refusal},
    endpoint::{HttpRequest, Reply},
    model::ATTRIBUTE_CODES,
};

/// The claims of the ID token and of userinfo that are not the GAR's attributes.
const PROTOCOL_CLAIMS: [&str; 12] = [
    "iss",
    "sub",
    "aud",
    "exp",
    "iat",
    "auth_time",
    "nonce",
    "acr",
    "sid",
    "id",
    "client_id",
    "service",
];

pub async fn serve(ctx: &FlowContext, _: &HttpRequest) -> Result<Reply, Refusal> {
    let mut configuration = json!({
        "issuer": ctx.url(oidc_paths::ISSUER),
        "authorization_endpoint": ctx.url(oidc_paths::AUTHORIZE),
        "token_endpoint": ctx.url(oidc_paths::TOKEN),
        "userinfo_endpoint": ctx.url(oidc_paths::USERINFO),
        "revocation_endpoint": ctx.url(oidc_paths::REVOKE),
        "end_session_endpoint": ctx.url(oidc_paths::END_SESSION),
        "jwks_uri": ctx.url(oidc_paths::JWKS),
        "scopes_supported": ["openid", "ent.gar", "scope.gar"],
        "response_types_supported": ["code"],
        "response_modes_supported": ["query", "form_post"],
        "grant_types_supported": ["authorization_code", "refresh_token"],
        "subject_types_supported": ["pairwise"],
        "id_token_signing_alg_values_supported": ["RS256"],
        "token_endpoint_auth_methods_supported": ["client_secret_basic", "client_secret_post", "none"],
        "code_challenge_methods_supported": ["S256"],
        "claims_supported": Vec::from_iter(PROTOCOL_CLAIMS.iter().chain(ATTRIBUTE_CODES)),
        "claims_parameter_supported": true,
        "request_parameter_supported": false,
        "request_uri_parameter_supported": false,
        "authorization_response_iss_parameter_supported": true,
        "backchannel_logout_supported": true,
        "backchannel_logout_session_supported": true,
    });
    if let (Some(back), Some(fields)) = (&ctx.settings().backchannel, configuration.as_object_mut())
    {
        // A client with a certificate calls these addresses instead (RFC 8705 §5).
        let aliases = json!({
            "token_endpoint": back.address(oidc_paths::TOKEN),
            "userinfo_endpoint": back.address(oidc_paths::USERINFO),
            "revocation_endpoint": back.address(oidc_paths::REVOKE),
        });
        fields.insert("mtls_endpoint_aliases".to_owned(), aliases);
    }
    Ok(Reply::json(&configuration))
}
