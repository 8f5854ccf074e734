//! A publisher's OIDC client, on its web server or in its app.

use serde_json::Value;

use super::{
    browser::{Browser, Page},
    district::ark,
    platforms::SignOn,
    stub::Stub,
};
use crate::{
    model::Attributes,
    protocol::{base64, params::with_params},
};

/// With its challenge, the example of RFC 7636, appendix B.
pub const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";
const PROTOCOL_CLAIMS: [&str; 5] = ["sub", "id", "auth_time", "client_id", "service"];

/// Logout tokens come to its `/logout`.
#[derive(Clone)]
pub struct OidcClient {
    pub stub: Stub,
    pub id: String,
    /// An app has none.
    pub secret: Option<String>,
    pub redirect_uri: String,
    pub issuer: String,
}

#[derive(Clone, Debug, serde::Deserialize)]
pub struct Tokens {
    pub access_token: String,
    pub refresh_token: String,
    pub id_token: String,
    pub expires_in: u64,
}

impl OidcClient {
    /// Builds an authorization URL with PKCE, the state `état 1` and the nonce `nonce-1`.
    pub fn login_url(&self, resource: &str) -> String {
        let query = [
            ("response_type", "code"),
            ("client_id", &self.id),
            ("redirect_uri", &self.redirect_uri),
            ("scope", "openid ent.gar"),
            ("state", "état 1"),
            ("nonce", "nonce-1"),
            ("code_challenge", CHALLENGE),
            ("code_challenge_method", "S256"),
            ("idRessource", &ark(resource)),
        ];
        with_params(&format!("{}/oidcAuthorize", self.issuer), &query)
    }

    pub async fn code(&self, browser: &Browser, resource: &str) -> String {
        browser.get(&self.login_url(resource)).await.need("code")
    }

    /// The error is the protocol's code.
    pub async fn redeem(&self, code: &str) -> Result<Tokens, String> {
        let proof =
            [("code", code), ("redirect_uri", &self.redirect_uri), ("code_verifier", VERIFIER)];
        self.grant("authorization_code", &proof).await
    }

    pub async fn refresh(&self, tokens: &Tokens) -> Result<Tokens, String> {
        self.grant("refresh_token", &[("refresh_token", &tokens.refresh_token)]).await
    }

    pub async fn grant(&self, kind: &str, fields: &[(&str, &str)]) -> Result<Tokens, String> {
        let page = self.call("oidcAccessToken", &[&[("grant_type", kind)], fields].concat()).await;
        match page.status {
            200 => Ok(serde_json::from_value(page.json()).unwrap()),
            _ => Err(page.json()["error"].as_str().unwrap().into()),
        }
    }

    /// Posts to an endpoint as this client.
    pub async fn call(&self, endpoint: &str, fields: &[(&str, &str)]) -> Page {
        let (url, server) = (format!("{}/{endpoint}", self.issuer), Browser::new());
        let Some(secret) = &self.secret else {
            return server.post(&url, &[], &[fields, &[("client_id", &self.id)]].concat()).await;
        };
        let basic = format!("Basic {}", base64::encode(format!("{}:{secret}", self.id).as_bytes()));
        server.post(&url, &[("authorization", &basic)], fields).await
    }

    pub async fn tokens(&self, browser: &Browser, resource: &str) -> Tokens {
        self.redeem(&self.code(browser, resource).await).await.unwrap()
    }

    pub async fn userinfo(&self, access_token: &str, resource: &str, mode: &str) -> Page {
        let query = [("idRessource", &*ark(resource)), ("access_mode", mode)];
        let url = with_params(&format!("{}/oidcProfile", self.issuer), &query);
        Browser::new().fetch(&url, &[("authorization", &format!("Bearer {access_token}"))]).await
    }

    pub async fn sign_on(&self, browser: &Browser, resource: &str) -> SignOn {
        self.finish(&self.code(browser, resource).await, resource).await
    }

    /// Exchanges the code for tokens, and gets the attributes.
    pub async fn finish(&self, code: &str, resource: &str) -> SignOn {
        let tokens = self.redeem(code).await.unwrap();
        let mode = if self.secret.is_some() { "web" } else { "appnat" };
        let userinfo = self.userinfo(&tokens.access_token, resource, mode).await.json();
        let claims = claims_of(&tokens.id_token);
        assert_eq!(userinfo["sub"], claims["sub"], "{userinfo}");
        let text = |value: &Value| value.as_str().unwrap().to_owned();
        let mut attributes = Attributes::new();
        for (name, value) in userinfo.as_object().unwrap() {
            if !PROTOCOL_CLAIMS.contains(&name.as_str()) {
                let values = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
                attributes.insert(name.clone(), values.iter().map(text).collect());
            }
        }
        SignOn { user: text(&claims["sub"]), session: text(&claims["sid"]), attributes }
    }
}

/// Reads a token's claims without checking its signature.
pub fn claims_of(token: &str) -> Value {
    let payload = token.split('.').nth(1).unwrap().replace('-', "+").replace('_', "/");
    serde_json::from_slice(&base64::decode(&payload).unwrap()).unwrap()
}
