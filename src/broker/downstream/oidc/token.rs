//! The token and revocation endpoints (Auth026).

use std::sync::Arc;

use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Client, ClientKind};
use crate::{
    broker::{
        Channel, Visit,
        opaque::{Purpose, Token},
        records::Record,
        refusal::Refusal,
    },
    model::{Link, Session},
    pki,
    protocol::{
        oidc::{ErrorCode, OAuthError, pkce},
        params::Params,
    },
    store::{StoreError, sessions::Shelf},
};

/// The user and password of Basic authentication.
pub type Credentials = Option<(String, String)>;

#[derive(Debug)]
pub enum TokenError {
    Client(OAuthError),
    Server(Refusal),
}

/// What a code is still waiting to prove.
#[derive(Serialize, Deserialize)]
pub(super) struct Grant {
    pub nonce: Option<String>,
    pub challenge: Option<String>,
}

impl Record for Grant {
    const SHELF: Shelf = Shelf::Ticket;
    const KIND: &'static str = "code.1";
}

impl Grant {
    pub fn handle(token: &Token) -> String {
        format!("{} {}", token.session, token.participant)
    }
}

impl Visit {
    pub async fn exchange(&self, params: &Params, basic: Credentials) -> Result<Value, TokenError> {
        let client = self.authenticate_client(params, basic)?;
        let (session, token, nonce) = match required(params, "grant_type")? {
            "authorization_code" => self.redeem_code(&client, params).await?,
            "refresh_token" => self.rotate(&client, params).await?,
            _ => {
                return Err(
                    OAuthError(ErrorCode::UnsupportedGrantType, "unknown grant_type").into()
                );
            }
        };
        Ok(json!({
            "token_type": "Bearer",
            "access_token": self.seal(Purpose::Access, &token),
            "refresh_token": self.seal(Purpose::Refresh, &token),
            "id_token": self.id_token(&client, &session, nonce).await?,
            "expires_in": (session.expires_at - self.now).num_seconds(),
        }))
    }

    /// RFC 7009: an unknown token is no error. Either kind revokes the whole sign-on.
    pub async fn revoke_token(
        &self,
        params: &Params,
        basic: Credentials,
    ) -> Result<(), TokenError> {
        let client = self.authenticate_client(params, basic)?;
        let sealed = required(params, "token")?;
        let token = self.unseal(Purpose::Refresh, sealed).or(self.unseal(Purpose::Access, sealed));
        if let Some(token) = token
            && self.sign_on_of_client(&client, &token).await?.is_some()
        {
            self.revoke(&token).await?;
        }
        Ok(())
    }

    async fn redeem_code(
        &self,
        client: &Client<'_>,
        params: &Params,
    ) -> Result<(Arc<Session>, Token, Option<String>), TokenError> {
        let unknown = || invalid_grant("the code is unknown, used or expired");
        let token = self.unseal(Purpose::Code, required(params, "code")?).ok_or_else(unknown)?;
        let (session, redirect_uri) =
            self.sign_on_of_client(client, &token).await?.ok_or_else(unknown)?;
        let Some(grant) = self.take::<Grant>(&Grant::handle(&token)).await? else {
            // RFC 6749 §4.1.2: a code seen twice has leaked.
            self.revoke(&token).await?;
            return Err(unknown());
        };
        if params.get("redirect_uri") != Some(&redirect_uri) {
            return Err(invalid_grant("redirect_uri is not that of the request"));
        }
        if !pkce::verifies(grant.challenge.as_deref(), params.get("code_verifier")) {
            return Err(invalid_grant("code_verifier does not match"));
        }
        Ok((session, token, grant.nonce))
    }

    /// A refresh token serves once, and counts as a use of the session (GAR §2.2.3).
    async fn rotate(
        &self,
        client: &Client<'_>,
        params: &Params,
    ) -> Result<(Arc<Session>, Token, Option<String>), TokenError> {
        let unknown = || invalid_grant("the refresh token is unknown, used or expired");
        let sealed = required(params, "refresh_token")?;
        let token = self.unseal(Purpose::Refresh, sealed).ok_or_else(unknown)?;
        self.sign_on_of_client(client, &token).await?.ok_or_else(unknown)?;
        let serial = token.serial.checked_add(1).ok_or_else(unknown)?;
        let advance = |session: &mut Session| {
            let participant = session.participant_mut(&token.participant).filter(|p| !p.revoked);
            match participant.map(|participant| &mut participant.link) {
                Some(Link::Oidc { refreshes, .. }) if *refreshes == token.serial => {
                    *refreshes = serial
                }
                _ => return false,
            }
            self.slide(session);
            true
        };
        match self.sessions().update_durably(&token.session, &advance).await? {
            Some(session) => Ok((session, Token { serial, ..token }, None)),
            None => {
                self.revoke(&token).await?;
                Err(unknown())
            }
        }
    }

    async fn revoke(&self, token: &Token) -> Result<(), StoreError> {
        let revoke = |session: &mut Session| {
            let participant = session.participant_mut(&token.participant);
            participant.map(|participant| participant.revoked = true).is_some()
        };
        self.sessions().update_durably(&token.session, &revoke).await.map(drop)
    }

    /// The session and the redirect URI, if the token's sign-on stands and is this client's.
    async fn sign_on_of_client(
        &self,
        client: &Client<'_>,
        token: &Token,
    ) -> Result<Option<(Arc<Session>, String)>, Refusal> {
        Ok(self.sign_on_of(token).await?.and_then(|(session, participant)| {
            match participant.link {
                Link::Oidc { client_id, redirect_uri, .. } if client_id == client.id => {
                    Some((session, redirect_uri))
                }
                _ => None,
            }
        }))
    }

    fn authenticate_client(
        &self,
        params: &Params,
        basic: Credentials,
    ) -> Result<Client<'_>, OAuthError> {
        if params.has_repeats() {
            return Err(OAuthError(ErrorCode::InvalidRequest, "a parameter is repeated"));
        }
        // RFC 6749 §2.3.1 escapes Basic credentials, and many clients do not.
        let unescape = |text: &str| {
            percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned()
        };
        let (ids, secrets) = match basic {
            Some((id, secret)) => (vec![unescape(&id), id], vec![unescape(&secret), secret]),
            None => (
                Vec::from_iter(params.owned("client_id")),
                Vec::from_iter(params.owned("client_secret")),
            ),
        };
        let client =
            ids.iter().find_map(|id| self.oidc_client(id)).filter(|client| match client.kind {
                ClientKind::Web { secret } => {
                    let by_certificate = self.channel != Channel::Public && secrets.is_empty();
                    self.may_act_as(&client.partner())
                        && (by_certificate
                            || secrets.iter().any(|given| pki::same(given, secret.reveal())))
                }
                // An app on a pupil's device holds no secret and no certificate: PKCE stands in.
                ClientKind::Native { .. } => {
                    self.channel == Channel::Public || self.may_act_as(&client.partner())
                }
            });
        client.ok_or(OAuthError(ErrorCode::InvalidClient, "client authentication failed"))
    }
}

fn required<'a>(params: &'a Params, name: &'static str) -> Result<&'a str, OAuthError> {
    params.get(name).ok_or(OAuthError(ErrorCode::InvalidRequest, "a required parameter is missing"))
}

fn invalid_grant(why: &'static str) -> TokenError {
    OAuthError(ErrorCode::InvalidGrant, why).into()
}

impl From<OAuthError> for TokenError {
    fn from(error: OAuthError) -> Self {
        Self::Client(error)
    }
}

impl From<Refusal> for TokenError {
    fn from(refusal: Refusal) -> Self {
        Self::Server(refusal)
    }
}

impl From<StoreError> for TokenError {
    fn from(error: StoreError) -> Self {
        Self::Server(error.into())
    }
}
