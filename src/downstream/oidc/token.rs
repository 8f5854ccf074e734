//! The token endpoint and the revocation endpoint (GAR Auth026).

use std::sync::Arc;

use serde_json::{Value, json};

use super::{
    client::{Client, invalid_request},
    client_authentication::authenticate,
    code::PendingCode,
    jwt,
    token_error::TokenError,
};
use crate::{
    broker::{
        access,
        adapters::FlowContext,
        context::RequestContext,
        records,
        refusal::Refusal,
        release, session,
        tokens::{self, Purpose, Token},
    },
    endpoint::{HttpRequest, Reply},
    model::{Link, Session},
    protocol::{
        oidc::{ErrorCode, OAuthError, pkce},
        params::Params,
    },
    store::StoreError,
};

const ENDED: &str = "belongs to a sign-on that has ended or was revoked";

/// The sign-on that a valid code or refresh token belongs to.
struct Redeemed {
    session: Arc<Session>,
    token: Token,
    /// `None` after a refresh.
    code: Option<PendingCode>,
}

/// Gives tokens in exchange for a code or a refresh token.
pub async fn exchange(ctx: &FlowContext, request: &HttpRequest) -> Result<Reply, Refusal> {
    let exchanging = async {
        let client = authenticate(ctx, request)?;
        issue_tokens(ctx, &client, &request.params).await.map_err(|error| error.of(&client))
    };
    Ok(exchanging.await.map_or_else(|error| error.into_reply(ctx), |tokens| Reply::json(&tokens)))
}

/// Revokes every token of the sign-on that a token belongs to. An unknown token is no error
/// (RFC 7009 §2.2).
pub async fn revoke(ctx: &FlowContext, request: &HttpRequest) -> Result<Reply, Refusal> {
    let revoking = async {
        let client = authenticate(ctx, request)?;
        revoke_token(ctx, &client, &request.params).await.map_err(|error| error.of(&client))
    };
    Ok(revoking.await.map_or_else(|error| error.into_reply(ctx), |()| Reply::empty()))
}

async fn revoke_token(
    ctx: &RequestContext,
    client: &Client<'_>,
    params: &Params,
) -> Result<(), TokenError> {
    let sealed = params.get("token").ok_or(invalid_request("token is required"))?;
    let unseal = |purpose| tokens::unseal(ctx, purpose, sealed);
    if let Some(token) = unseal(Purpose::Refresh).or(unseal(Purpose::Access))
        && sign_on_of(ctx, client, &token).await?.is_ok()
    {
        revoke_sign_on(ctx, &token).await?;
    }
    Ok(())
}

async fn issue_tokens(
    ctx: &RequestContext,
    client: &Client<'_>,
    params: &Params,
) -> Result<Value, TokenError> {
    let grant_type = params.get("grant_type").ok_or(invalid_request("grant_type is required"))?;
    // A code or a refresh token must not be spent on an answer that cannot be given.
    ctx.check_trace()?;
    let Redeemed { session, token, code } = match grant_type {
        "authorization_code" => redeem_code(ctx, client, params).await?,
        "refresh_token" => rotate_refresh_token(ctx, client, params).await?,
        _ => return Err(OAuthError(ErrorCode::UnsupportedGrantType, "unknown grant_type").into()),
    };
    let resource =
        session.participant(&token.participant).map(|it| access::approved_resource(ctx, it));
    let Some(Ok(resource)) = resource else {
        return Err(invalid_grant("the resource is no longer approved"));
    };
    let (nonce, with_acr) = code.map_or((None, false), |code| (code.nonce, code.wants_acr));
    let id_token = jwt::id_token(ctx, client, &session, nonce, with_acr).await?;
    ctx.trace(release::issue_event(ctx, &session.identity.person, resource, "OIDC tokens"))?;
    Ok(json!({
        "token_type": "Bearer",
        "access_token": tokens::seal(ctx, Purpose::Access, &token),
        "refresh_token": tokens::seal(ctx, Purpose::Refresh, &token),
        "id_token": id_token,
        "expires_in": (session.expires_at - ctx.now).num_seconds(),
    }))
}

async fn redeem_code(
    ctx: &RequestContext,
    client: &Client<'_>,
    params: &Params,
) -> Result<Redeemed, TokenError> {
    let answer = OAuthError(ErrorCode::InvalidGrant, "the code is unknown, used or expired");
    let refused = |cause: &str| TokenError::explained(answer, format_args!("the code {cause}"));
    let sealed = params.get("code").ok_or(invalid_request("code is required"))?;
    let token =
        tokens::unseal(ctx, Purpose::Code, sealed).ok_or_else(|| refused("is not one of ours"))?;
    let (session, redirect_uri) = sign_on_of(ctx, client, &token).await?.map_err(refused)?;
    let Some(code) = records::take::<PendingCode>(ctx, &PendingCode::handle(&token)).await? else {
        // A code that is used twice has leaked, so its tokens are revoked (RFC 6749 §4.1.2).
        revoke_sign_on(ctx, &token).await?;
        return Err(refused("was used already, or came too late"));
    };
    if params.get("redirect_uri") != Some(&redirect_uri) {
        return Err(invalid_grant("redirect_uri is not that of the request"));
    }
    if !pkce::verifies(code.challenge.as_deref(), params.get("code_verifier")) {
        return Err(invalid_grant("code_verifier does not match"));
    }
    Ok(Redeemed { session, token, code: Some(code) })
}

/// A refresh token serves once, and it restarts the session's idle time (GAR §2.2.3).
async fn rotate_refresh_token(
    ctx: &RequestContext,
    client: &Client<'_>,
    params: &Params,
) -> Result<Redeemed, TokenError> {
    let answer =
        OAuthError(ErrorCode::InvalidGrant, "the refresh token is unknown, used or expired");
    let refused =
        |cause: &str| TokenError::explained(answer, format_args!("the refresh token {cause}"));
    let sealed = params.get("refresh_token").ok_or(invalid_request("refresh_token is required"))?;
    let token = tokens::unseal(ctx, Purpose::Refresh, sealed)
        .ok_or_else(|| refused("is not one of ours"))?;
    let (session, _) = sign_on_of(ctx, client, &token).await?.map_err(refused)?;
    // An app can go on refreshing for hours, and an import may have withdrawn the licence.
    let sign_on = session.participant(&token.participant).ok_or_else(|| refused(ENDED))?;
    match access::check_still_entitled(ctx, &session, sign_on).await {
        Err(refusal) if refusal.code.is_our_fault() => return Err(refusal.into()),
        Err(_) => return Err(invalid_grant("the user may no longer open the resource")),
        Ok(()) => {}
    }
    let serial = token.serial.checked_add(1).ok_or_else(|| refused("is the last of its line"))?;
    let advance = |session: &mut Session| {
        if !session.is_live(ctx.now) {
            return false;
        }
        let participant = session.participant_mut(&token.participant).filter(|it| !it.revoked);
        match participant.map(|participant| &mut participant.link) {
            Some(Link::Oidc { refreshes, .. }) if *refreshes == token.serial => *refreshes = serial,
            _ => return false,
        }
        session::prolong(ctx, session);
        true
    };
    match ctx.sessions().update_durably(&token.session, &advance).await? {
        Some(session) => Ok(Redeemed { session, token: Token { serial, ..token }, code: None }),
        None => {
            revoke_sign_on(ctx, &token).await?;
            Err(refused("was used already"))
        }
    }
}

async fn revoke_sign_on(ctx: &RequestContext, token: &Token) -> Result<(), StoreError> {
    let revoke = |session: &mut Session| {
        let participant = session.participant_mut(&token.participant);
        participant.map(|participant| participant.revoked = true).is_some()
    };
    ctx.sessions().update_durably(&token.session, &revoke).await.map(drop)
}

/// The session and the redirect URI, if the token's sign-on is valid and belongs to this client.
/// The outer error is a store failure, and the inner one says what is wrong with the token.
async fn sign_on_of(
    ctx: &RequestContext,
    client: &Client<'_>,
    token: &Token,
) -> Result<Result<(Arc<Session>, String), &'static str>, Refusal> {
    let Some((session, participant)) = session::of_token(ctx, token).await? else {
        return Ok(Err(ENDED));
    };
    Ok(match &participant.link {
        Link::Oidc { client_id, redirect_uri, .. } if client_id == client.id => {
            Ok((session, redirect_uri.clone()))
        }
        _ => Err("was issued to another client"),
    })
}

fn invalid_grant(why: &'static str) -> TokenError {
    OAuthError(ErrorCode::InvalidGrant, why).into()
}
