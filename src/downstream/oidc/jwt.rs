//! The ID tokens and logout tokens that we sign for a client.

use serde_json::{Map, Value, json};

use super::{client::Client, oidc_paths};
use crate::{
    broker::{
        context::RequestContext,
        opaque_ids,
        refusal::{Code, Refusal},
    },
    model::{Identity, Notice, PartnerId, PersonKey, Session},
    pki::random,
    protocol::oidc::{self, Claims, KeySet, OidcError},
};

/// Our key set. The next key is published before it signs anything.
pub fn published_keys(ctx: &RequestContext) -> Value {
    oidc::published_keys(ctx.snapshot.keys.published().iter().map(|key| &**key))
}

/// The `sub` of a person at a platform. It is different at each platform.
pub fn subject(ctx: &RequestContext, platform: &PartnerId, person: &PersonKey) -> String {
    opaque_ids::pseudonym(ctx, person, &platform.to_string())
}

/// Signs an ID token, with the claims that the authorization request asked for.
pub async fn id_token(
    ctx: &RequestContext,
    client: &Client<'_>,
    session: &Session,
    nonce: Option<String>,
    with_acr: bool,
) -> Result<String, Refusal> {
    let Identity { person, authenticated_at, method, .. } = &*session.identity;
    let mut claims = common_claims(ctx, client.id, &client.partner(), person, &session.id);
    claims.insert("auth_time".to_owned(), authenticated_at.timestamp().into());
    claims.extend(nonce.map(|nonce| ("nonce".to_owned(), nonce.into())));
    claims.extend(with_acr.then(|| ("acr".to_owned(), method.as_str().into())));
    sign(ctx, "JWT", claims.into()).await
}

/// Signs the logout token for a notice (GAR §6.6.3).
pub async fn logout_token(
    ctx: &RequestContext,
    notice: &Notice,
    client_id: &str,
) -> Result<String, Refusal> {
    let mut claims =
        common_claims(ctx, client_id, &notice.partner, &notice.person, &notice.session);
    claims.insert("jti".to_owned(), random::uuid().into());
    claims.insert("events".to_owned(), json!({ oidc::LOGOUT_EVENT: {} }));
    sign(ctx, "logout+jwt", claims.into()).await
}

/// Reads an `id_token_hint`. It must have our signature, and it may have expired.
pub fn read_hint(ctx: &RequestContext, hint: &str) -> Result<Claims, OidcError> {
    KeySet::parse(published_keys(ctx).to_string().as_bytes())?.verify(hint)
}

fn common_claims(
    ctx: &RequestContext,
    client_id: &str,
    platform: &PartnerId,
    person: &PersonKey,
    session: &str,
) -> Map<String, Value> {
    let claims: [(_, Value); 6] = [
        ("iss", ctx.url(oidc_paths::ISSUER).into()),
        ("aud", client_id.into()),
        ("sub", subject(ctx, platform, person).into()),
        ("sid", opaque_ids::session_alias(ctx, session, platform).into()),
        ("iat", ctx.now.timestamp().into()),
        ("exp", (ctx.now + ctx.settings().lifetimes.assertion).timestamp().into()),
    ];
    claims.into_iter().map(|(name, value)| (name.to_owned(), value)).collect()
}

async fn sign(ctx: &RequestContext, kind: &'static str, claims: Value) -> Result<String, Refusal> {
    let keys = ctx.snapshot.keys.clone();
    let signed = ctx.compute(move || oidc::sign(keys.signing(), kind, &claims)).await?;
    signed.map_err(|error| Code::Internal.because(error))
}
