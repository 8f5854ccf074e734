//! The token and revocation endpoints (Auth026).

use std::sync::Arc;

use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Client, ClientKind, invalid};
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
    store::{StoreError, sessions::RecordKind},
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
    #[serde(default)]
    pub wants_acr: bool,
}

/// What a good code or refresh token yields, to make new tokens from.
struct Redeemed {
    session: Arc<Session>,
    token: Token,
    /// A refresh has none.
    grant: Option<Grant>,
}

impl Record for Grant {
    const SHELF: RecordKind = RecordKind::Ticket;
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
        let grant_type = params.get("grant_type").ok_or(invalid("grant_type is required"))?;
        // A code or a refresh token must not be spent on an answer that cannot be given.
        self.check_trace()?;
        let Redeemed { session, token, grant } = match grant_type {
            "authorization_code" => self.redeem_code(&client, params).await?,
            "refresh_token" => self.rotate(&client, params).await?,
            _ => {
                return Err(
                    OAuthError(ErrorCode::UnsupportedGrantType, "unknown grant_type").into()
                );
            }
        };
        let resource = session.participant(&token.participant).map(|it| self.approved_resource(it));
        let Some(Ok(resource)) = resource else {
            return Err(invalid_grant("the resource is no longer approved"));
        };
        let id_token = self.id_token(&client, &session, grant).await?;
        self.trace(self.issue_event(&session.identity.person, resource, "OIDC tokens"))?;
        Ok(json!({
            "token_type": "Bearer",
            "access_token": self.seal(Purpose::Access, &token),
            "refresh_token": self.seal(Purpose::Refresh, &token),
            "id_token": id_token,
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
        let sealed = params.get("token").ok_or(invalid("token is required"))?;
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
    ) -> Result<Redeemed, TokenError> {
        let unknown = || invalid_grant("the code is unknown, used or expired");
        let sealed = params.get("code").ok_or(invalid("code is required"))?;
        let token = self.unseal(Purpose::Code, sealed).ok_or_else(unknown)?;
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
        Ok(Redeemed { session, token, grant: Some(grant) })
    }

    /// A refresh token serves once, and counts as a use of the session (GAR §2.2.3).
    async fn rotate(&self, client: &Client<'_>, params: &Params) -> Result<Redeemed, TokenError> {
        let unknown = || invalid_grant("the refresh token is unknown, used or expired");
        let sealed = params.get("refresh_token").ok_or(invalid("refresh_token is required"))?;
        let token = self.unseal(Purpose::Refresh, sealed).ok_or_else(unknown)?;
        self.sign_on_of_client(client, &token).await?.ok_or_else(unknown)?;
        let serial = token.serial.checked_add(1).ok_or_else(unknown)?;
        let advance = |session: &mut Session| {
            if !session.is_live(self.now) {
                return false;
            }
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
            Some(session) => {
                Ok(Redeemed { session, token: Token { serial, ..token }, grant: None })
            }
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
            match &participant.link {
                Link::Oidc { client_id, redirect_uri, .. } if client_id == client.id => {
                    Some((session, redirect_uri.clone()))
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
            return Err(invalid("a parameter is repeated"));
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
        let client = ids.iter().find_map(|id| self.oidc_client(id));
        let client = client.filter(|client| self.is_authentic(client, &secrets));
        client.ok_or(OAuthError(ErrorCode::InvalidClient, "client authentication failed"))
    }

    /// `secrets` are the readings of the secret that was given, if any was.
    fn is_authentic(&self, client: &Client, secrets: &[String]) -> bool {
        let on_back_channel = self.channel != Channel::Public;
        match client.kind {
            ClientKind::Web { secret } => {
                let by_certificate = on_back_channel && secrets.is_empty();
                let by_secret = secrets.iter().any(|given| pki::same(given, secret.reveal()));
                self.may_act_as(&client.partner()) && (by_certificate || by_secret)
            }
            // An app on a pupil's device holds no secret and no certificate: PKCE stands in.
            ClientKind::Native { .. } => !on_back_channel || self.may_act_as(&client.partner()),
        }
    }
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
