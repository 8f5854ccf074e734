//! A publisher that speaks OIDC, and a native app played in the browser.

use anyhow::{Context, Result, bail, ensure};
use http::Method;
use serde::Deserialize;

use super::{LIFETIME, SKEW, Scene, Visitor, home};
use crate::{
    demo::cast::{self, CLIENT_SECRET, Role},
    pki::random,
    protocol::{
        oidc::{Claims, Expected, KeySet, pkce},
        params::with_params,
    },
    web::reply::Reply,
};

/// Holds the PKCE verifier, whose challenge is also the state and the nonce.
const LOGIN_COOKIE: &str = "DEMO_LOGIN";

#[derive(Deserialize)]
struct Tokens {
    id_token: String,
    access_token: String,
}

impl Scene<'_> {
    pub(super) async fn oidc_client(&self) -> Result<Reply> {
        match self.path() {
            "/enter" => Ok(self.ask_for_code()),
            "/callback" => self.redeem_code().await,
            "/notice" => {
                let issuer = self.map.portique("/oidc");
                let claims = self.verify_token(self.param("logout_token")?).await?;
                let sid = claims.into_logout_token(&self.expected_from(&issuer))?.sid;
                self.end_sessions(&sid.context("the logout token has no sid")?);
                Ok(Reply::empty())
            }
            "/logout" if self.is_native() => {
                // Whoever starts a logout gets no notice of it.
                self.end_own_session();
                let query =
                    [("client_id", self.partner.id), ("post_logout_redirect_uri", &self.url("/"))];
                Ok(Reply::redirect(&with_params(&self.map.portique("/oidc/oidcLogout"), &query)))
            }
            _ if self.is_native() => self.service("/logout"),
            _ => self.service(&self.map.portique("/logout")),
        }
    }

    fn ask_for_code(&self) -> Reply {
        let verifier = random::token();
        let challenge = pkce::challenge(&verifier);
        let query = [
            ("response_type", "code"),
            ("scope", "openid"),
            ("client_id", self.partner.id),
            ("redirect_uri", &self.url("/callback")),
            ("idRessource", &cast::resource_id(self.partner.id)),
            ("state", &challenge),
            ("nonce", &challenge),
            ("code_challenge", &challenge),
            ("code_challenge_method", "S256"),
        ];
        let url = with_params(&self.map.portique("/oidc/oidcAuthorize"), &query);
        self.set_cookie(Reply::redirect(&url), LOGIN_COOKIE, &verifier)
    }

    async fn redeem_code(&self) -> Result<Reply> {
        let verifier = self.call.cookie(LOGIN_COOKIE).context("no sign-on is under way")?;
        let challenge = pkce::challenge(verifier);
        ensure!(self.param("state")? == challenge, "the state is another sign-on's");
        if let Some(error) = self.params.get("error") {
            bail!("{error}: {}", self.params.get("error_description").unwrap_or_default());
        }
        let callback = self.url("/callback");
        let mut form = vec![
            ("grant_type", "authorization_code"),
            ("client_id", self.partner.id),
            ("code", self.param("code")?),
            ("redirect_uri", &callback),
            ("code_verifier", verifier),
        ];
        form.extend((!self.is_native()).then_some(("client_secret", CLIENT_SECRET)));
        let request = self.request(Method::POST, &self.map.portique("/oidc/oidcAccessToken"))?;
        let tokens: Tokens = serde_json::from_slice(&self.send(request.form(&form)).await?)?;

        let (issuer, claims) =
            (self.map.portique("/oidc"), self.verify_token(&tokens.id_token).await?);
        let sid = claims.into_id_token(&self.expected_from(&issuer), &challenge)?.sid;
        let mode = if self.is_native() { "appnat" } else { "web" };
        let visitor = Visitor {
            handle: sid.context("the ID token has no sid")?,
            received: self.userinfo(&tokens.access_token, mode).await?,
            ..Visitor::default()
        };
        Ok(self.admit(visitor, home()))
    }

    async fn verify_token(&self, token: &str) -> Result<Claims> {
        Ok(KeySet::parse(&self.get(&self.map.portique("/oidc/jwks")).await?)?.verify(token)?)
    }

    fn expected_from<'a>(&self, issuer: &'a str) -> Expected<'a> {
        Expected {
            issuer,
            client_id: self.partner.id,
            now: self.now,
            skew: SKEW,
            max_age: LIFETIME,
        }
    }

    fn is_native(&self) -> bool {
        self.partner.role == Role::NativeApp
    }
}
