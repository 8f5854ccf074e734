//! The tokens that we sign for a client, and that it may show us again as a hint.

use serde_json::{Map, Value, json};

use super::{Client, token::Grant};
use crate::{
    broker::{
        Visit,
        refusal::{Code, Refusal},
    },
    model::{Identity, Notice, PartnerId, PersonKey, Session},
    pki::random,
    protocol::oidc::{self, Claims, KeySet, OidcError},
};

impl Visit {
    /// GAR §6.6.3.
    pub(in crate::broker) async fn logout_token(
        &self,
        notice: &Notice,
        client_id: &str,
    ) -> Result<String, Refusal> {
        let mut claims =
            self.session_claims(client_id, &notice.partner, &notice.person, &notice.session);
        claims.insert("jti".to_owned(), random::uuid().into());
        claims.insert("events".to_owned(), json!({ oidc::LOGOUT_EVENT: {} }));
        self.sign_jwt("logout+jwt", claims.into()).await
    }

    /// An `id_token_hint` must bear our signature, and may have expired.
    pub(in crate::broker) fn read_hint(&self, hint: &str) -> Result<Claims, OidcError> {
        KeySet::parse(self.oidc_keys().to_string().as_bytes())?.verify(hint)
    }

    pub(super) fn hinted_subject(&self, hint: &str) -> Option<String> {
        Some(self.read_hint(hint).ok()?.text("sub")?.to_owned())
    }

    pub(super) async fn id_token(
        &self,
        client: &Client<'_>,
        session: &Session,
        grant: Option<Grant>,
    ) -> Result<String, Refusal> {
        let Identity { person, authenticated_at, method, .. } = &*session.identity;
        let mut claims = self.session_claims(client.id, &client.partner(), person, &session.id);
        claims.insert("auth_time".to_owned(), authenticated_at.timestamp().into());
        if let Some(Grant { nonce, wants_acr, .. }) = grant {
            claims.extend(nonce.map(|nonce| ("nonce".to_owned(), nonce.into())));
            claims.extend(wants_acr.then(|| ("acr".to_owned(), method.as_str().into())));
        }
        self.sign_jwt("JWT", claims.into()).await
    }

    /// What an ID token and a logout token have in common.
    fn session_claims(
        &self,
        client_id: &str,
        platform: &PartnerId,
        person: &PersonKey,
        session: &str,
    ) -> Map<String, Value> {
        let claims: [(_, Value); 6] = [
            ("iss", self.oidc_issuer().into()),
            ("aud", client_id.into()),
            ("sub", self.subject_at(platform, person).into()),
            ("sid", self.session_alias(session, platform).into()),
            ("iat", self.now.timestamp().into()),
            ("exp", (self.now + self.settings().lifetimes.assertion).timestamp().into()),
        ];
        claims.into_iter().map(|(name, value)| (name.to_owned(), value)).collect()
    }

    pub(super) fn subject_at(&self, platform: &PartnerId, person: &PersonKey) -> String {
        self.pseudonym(person, &platform.to_string())
    }

    async fn sign_jwt(&self, kind: &'static str, claims: Value) -> Result<String, Refusal> {
        let keys = self.snapshot.keys.clone();
        let signed = self.compute(move || oidc::sign(keys.signing(), kind, &claims)).await?;
        signed.map_err(|error| Code::Internal.because(error))
    }
}
