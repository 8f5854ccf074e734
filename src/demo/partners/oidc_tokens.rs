//! Issues the authorization codes and tokens of the simulated OpenID providers.

use anyhow::Result;
use serde_json::{Value, json};

use super::{
    request::{LIFETIME, PartnerRequest},
    state::{AuthorizationCode, OidcRequest, PartnerSession},
};
use crate::{
    demo::catalog::{Role, SMART_CARD},
    endpoint::Reply,
    model::Attributes,
    pki::random,
    protocol::{oidc, params::with_params},
};

/// The appliance's client id at every simulated provider.
pub const CLIENT_ID: &str = "portique";

/// Redirects to the appliance with an authorization code for the authenticated user.
pub fn respond(
    cx: &PartnerRequest<'_>,
    request: &OidcRequest,
    session: &PartnerSession,
    claims: &Attributes,
) -> Result<Reply> {
    let claims = claims.iter().map(|(name, values)| (name.as_str(), json!(values.concat())));
    let auth_time = json!(session.authenticated_at.timestamp());
    let claims = (claims.chain([("nonce", json!(request.nonce)), ("auth_time", auth_time)]))
        .chain(session.used_card.then(|| ("acr", json!(SMART_CARD))));
    let id_token = sign_token(cx, "JWT", &session.logout_key, claims)?;
    let code = random::token();
    cx.state.codes.put(
        cx.partner,
        &code,
        AuthorizationCode { id_token, challenge: request.challenge.clone() },
    );
    let answer = [("code", &*code), ("state", &request.state)];
    Ok(Reply::redirect(&with_params(&redirect_uri(cx), &answer)))
}

/// Returns the appliance's callback URL, which ends with this provider's id in the policies.
pub fn redirect_uri(cx: &PartnerRequest<'_>) -> String {
    let id = match cx.partner.role {
        Role::OidcEnt => "Z1",
        Role::TownProvider => "agents",
        _ => cx.partner.id,
    };
    cx.appliance(&format!("/rp/callback/{id}"))
}

/// Signs an ID token or a logout token for the session `sid`.
pub fn sign_token<'c>(
    cx: &PartnerRequest<'_>,
    kind: &str,
    sid: &str,
    claims: impl IntoIterator<Item = (&'c str, Value)>,
) -> Result<String> {
    let common = [
        ("iss", json!(cx.url(""))),
        ("aud", json!(CLIENT_ID)),
        ("sub", json!(sid)),
        ("sid", json!(sid)),
        ("iat", json!(cx.now.timestamp())),
        ("exp", json!((cx.now + LIFETIME).timestamp())),
    ];
    Ok(oidc::sign(&cx.state.key, kind, &Value::from_iter(common.into_iter().chain(claims)))?)
}
