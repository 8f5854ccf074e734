//! An ENT, a guichet or a directory that speaks OIDC. Its one client is an appliance.

use anyhow::{Context, Result, ensure};
use http::Method;
use serde_json::{Value, json};

use super::{
    LIFETIME, Scene, home,
    provider::{self, Asked},
};
use crate::{
    demo::cast::{CLIENT_SECRET, Role},
    model::Attributes,
    pki::random,
    protocol::{
        oidc::{self, pkce},
        params::with_params,
    },
    web::reply::Reply,
};

const CLIENT_ID: &str = "portique";

#[derive(Clone)]
pub struct Question {
    state: String,
    nonce: String,
    challenge: String,
}

/// What a code stands for.
#[derive(Clone)]
pub struct Grant {
    id_token: String,
    challenge: String,
}

impl Scene<'_> {
    pub(super) async fn oidc_provider(&self) -> Result<Reply> {
        match self.path() {
            "/.well-known/openid-configuration" => Ok(Reply::json(&json!({
                "issuer": self.url(""),
                "authorization_endpoint": self.url("/authorize"),
                "token_endpoint": self.url("/token"),
                "jwks_uri": self.url("/jwks"),
                "end_session_endpoint": self.url("/end-session"),
                "response_types_supported": ["code"],
                "subject_types_supported": ["pairwise"],
                "id_token_signing_alg_values_supported": ["RS256"],
                "code_challenge_methods_supported": ["S256"],
            }))),
            "/jwks" => Ok(Reply::json(&oidc::published_keys([&self.stage.key]))),
            "/authorize" => self.authorize(),
            "/token" => self.token(),
            "/end-session" => self.end_session(),
            "/logout" => self.tell_of_logout().await,
            _ => self.provider().await,
        }
    }

    pub(super) fn answer_by_oidc(
        &self,
        asked: &Question,
        sid: &str,
        claims: &Attributes,
    ) -> Result<Reply> {
        let claims = claims.iter().map(|(name, values)| (name.as_str(), json!(values.concat())));
        let id_token =
            self.sign_token("JWT", sid, claims.chain([("nonce", json!(asked.nonce))]))?;
        let code = random::token();
        self.stage.codes.put(
            self.partner,
            &code,
            Grant { id_token, challenge: asked.challenge.clone() },
        );
        let answer = [("code", &*code), ("state", &asked.state)];
        Ok(Reply::redirect(&with_params(&self.redirect_uri(), &answer)))
    }

    /// It ends with this provider's id in the appliance's policies.
    fn redirect_uri(&self) -> String {
        let id = match self.partner.role {
            Role::OidcEnt => "Z1",
            Role::TownDirectory => "agents",
            _ => self.partner.id,
        };
        self.appliance(&format!("/rp/callback/{id}"))
    }

    fn authorize(&self) -> Result<Reply> {
        ensure!(self.param("client_id")? == CLIENT_ID, "unknown client_id");
        ensure!(self.param("redirect_uri")? == self.redirect_uri(), "unknown redirect_uri");
        let question = provider::Question::Oidc(Question {
            state: self.param("state")?.into(),
            nonce: self.param("nonce")?.into(),
            challenge: self.param("code_challenge")?.into(),
        });
        Ok(self.authenticate(Asked { force: self.params.get("prompt") == Some("login"), question }))
    }

    fn token(&self) -> Result<Reply> {
        ensure!(
            self.call.basic() == Some((CLIENT_ID.into(), CLIENT_SECRET.into())),
            "unknown client"
        );
        let grant =
            self.stage.codes.take(self.partner, self.param("code")?).context("unknown code")?;
        let verifier = self.params.get("code_verifier");
        ensure!(pkce::verifies(Some(&grant.challenge), verifier), "wrong code_verifier");
        Ok(Reply::json(&json!({
            "token_type": "Bearer",
            "access_token": random::token(),
            "id_token": grant.id_token,
        })))
    }

    /// The appliance passes a logout on (GAR §6.7.2).
    fn end_session(&self) -> Result<Reply> {
        self.end_sessions(self.param("sid")?);
        Ok(self.params.get("state").map_or_else(home, |state| {
            Reply::redirect(&with_params(&self.appliance("/rp/logout/done"), &[("state", state)]))
        }))
    }

    /// A guichet shows the back channel of GAR §6.5.2, and the others the front channel.
    async fn tell_of_logout(&self) -> Result<Reply> {
        let Some(visitor) = self.end_own_session() else { return Ok(home()) };
        if self.partner.role != Role::Guichet {
            let query = [("iss", &*self.url("")), ("sid", &visitor.handle)];
            return Ok(Reply::redirect(&with_params(&self.appliance("/rp/logout/front"), &query)));
        }
        let claims =
            [("jti", json!(random::uuid())), ("events", json!({ oidc::LOGOUT_EVENT: {} }))];
        let token = self.sign_token("logout+jwt", &visitor.handle, claims)?;
        let request = self.request(Method::POST, &self.appliance("/rp/logout/back"))?;
        self.send(request.form(&[("logout_token", token)])).await.map(|_| home())
    }

    fn sign_token<'c>(
        &self,
        kind: &str,
        sid: &str,
        claims: impl IntoIterator<Item = (&'c str, Value)>,
    ) -> Result<String> {
        let common = [
            ("iss", json!(self.url(""))),
            ("aud", json!(CLIENT_ID)),
            ("sub", json!(sid)),
            ("sid", json!(sid)),
            ("iat", json!(self.now.timestamp())),
            ("exp", json!((self.now + LIFETIME).timestamp())),
        ];
        Ok(oidc::sign(&self.stage.key, kind, &Value::from_iter(common.into_iter().chain(claims)))?)
    }
}
