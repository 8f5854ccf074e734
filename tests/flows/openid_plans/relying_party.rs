//! A client that knows only the standard: it finds the endpoints by discovery, sends none of the
//! GAR's parameters, and has OpenSSL verify the signatures.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use openssl::{
    bn::BigNum,
    hash::MessageDigest,
    pkey::{PKey, Public},
    rsa::Rsa,
    sign::Verifier,
};
use serde_json::Value;

use crate::flows::harness::*;

pub const STATE: &str = "state ~!$&'()*+,;=:@/?";
pub const NONCE: &str = "nonce-of-the-plan";

pub struct RelyingParty {
    pub world: World,
    pub browser: Browser,
    pub configuration: Value,
    pub keys: Vec<Value>,
}

/// A sign-on that has passed the checks that every case makes.
pub struct Verified {
    pub tokens: Tokens,
    pub claims: Value,
    pub userinfo: Value,
}

impl RelyingParty {
    pub async fn start() -> Self {
        let world = World::with(|it| it.amend("oidc", "standard_userinfo = true")).await;
        let browser = Browser::new();
        let discovery = format!("{}/.well-known/openid-configuration", world.oidc.issuer);
        let configuration = browser.get(&discovery).await.json();
        let key_set = browser.get(configuration["jwks_uri"].as_str().unwrap()).await.json();
        Self { world, browser, configuration, keys: key_set["keys"].as_array().unwrap().clone() }
    }

    pub fn endpoint(&self, name: &str) -> &str {
        self.configuration[format!("{name}_endpoint")].as_str().unwrap()
    }

    /// The parameters of an authorization request. A change to an empty value removes one.
    pub fn request<'a>(&'a self, changes: &[(&'a str, &'a str)]) -> Vec<(&'a str, &'a str)> {
        let mut request = vec![
            ("client_id", self.world.oidc.id.as_str()),
            ("redirect_uri", self.world.oidc.redirect_uri.as_str()),
            ("scope", "openid"),
            ("state", STATE),
            ("nonce", NONCE),
            ("response_type", "code"),
        ];
        request.retain(|(name, _)| changes.iter().all(|(changed, _)| changed != name));
        request.extend(changes.iter().copied().filter(|(_, value)| !value.is_empty()));
        request
    }

    /// Sends an authorization request, and stops at the first page.
    pub async fn ask(&self, changes: &[(&str, &str)]) -> Page {
        self.browser.get(&with_params(self.endpoint("authorization"), &self.request(changes))).await
    }

    /// Does what the pages ask of the user, if there are any.
    pub async fn sign_in(&self, page: Page) -> Page {
        match page.url.path() {
            "/wayf" => through_wayf(&self.world, &self.browser, &page, ZOE).await,
            _ => self.world.authenticate(&self.browser, page, ZOE).await,
        }
    }

    pub async fn sign_on(&self, changes: &[(&str, &str)]) -> Verified {
        self.finish(&self.sign_in(self.ask(changes).await).await).await
    }

    /// Exchanges the code that a page came back with.
    pub async fn finish(&self, back: &Page) -> Verified {
        let verified = self.verify(&self.exchange(&self.world.oidc, back, &[]).await).await;
        assert_eq!(verified.claims["nonce"], NONCE);
        verified
    }

    pub async fn exchange(&self, client: &OidcClient, back: &Page, more: &[(&str, &str)]) -> Page {
        self.check_answer(back);
        let code = back.need("code");
        let grant = [
            ("grant_type", "authorization_code"),
            ("code", code.as_str()),
            ("redirect_uri", client.redirect_uri.as_str()),
        ];
        let endpoint = self.endpoint("token").strip_prefix(&format!("{}/", client.issuer)).unwrap();
        client.call(endpoint, &[&grant[..], more].concat()).await
    }

    /// Checks an answer of the token endpoint, and uses its access token.
    pub async fn verify(&self, answer: &Page) -> Verified {
        assert_eq!(answer.status, 200, "{}", answer.body);
        assert_eq!(answer.header("content-type"), Some("application/json"));
        assert!(answer.header("cache-control").unwrap().contains("no-store"));
        assert_eq!(answer.json()["token_type"], "Bearer");
        let tokens: Tokens = serde_json::from_value(answer.json()).unwrap();
        assert!(tokens.expires_in > 0 && tokens.access_token.len() >= 32);

        let claims = self.read_token(&tokens.id_token);
        assert!(claims["auth_time"].as_i64().unwrap() <= claims["iat"].as_i64().unwrap());
        let subject = claims["sub"].as_str().unwrap();
        assert!(subject.is_ascii() && (1..=255).contains(&subject.len()));
        let userinfo = self.userinfo(&tokens).await;
        assert_eq!(userinfo.header("content-type"), Some("application/json"));
        assert_eq!(userinfo.json()["sub"], subject);
        Verified { tokens, claims, userinfo: userinfo.json() }
    }

    pub async fn userinfo(&self, tokens: &Tokens) -> Page {
        let bearer = format!("Bearer {}", tokens.access_token);
        Browser::new().fetch(self.endpoint("userinfo"), &[("authorization", &bearer)]).await
    }

    /// The error that an authorization request comes back with, without showing a page.
    pub async fn error(&self, changes: &[(&str, &str)]) -> String {
        let back = self.ask(changes).await;
        self.check_answer(&back);
        assert_eq!(back.param("code"), None);
        back.need("error")
    }

    /// The claims of an ID token or a logout token, once its signature, issuer, audience and times hold.
    pub fn read_token(&self, token: &str) -> Value {
        assert!(self.is_signed(token));
        let (claims, now) = (claims_of(token), self.world.clock.now().timestamp());
        assert_eq!(claims["iss"], self.configuration["issuer"]);
        assert_eq!(claims["aud"], self.world.oidc.id);
        assert!(claims["iat"] == now && claims["exp"].as_i64().unwrap() > now);
        claims
    }

    pub fn is_signed(&self, token: &str) -> bool {
        let (header, (signed, signature)) = (header_of(token), token.rsplit_once('.').unwrap());
        assert_eq!(header["alg"], "RS256");
        let key = public_key(self.keys.iter().find(|key| key["kid"] == header["kid"]).unwrap());
        let mut verifier = Verifier::new(MessageDigest::sha256(), &key).unwrap();
        let signature = URL_SAFE_NO_PAD.decode(signature).unwrap();
        verifier.verify_oneshot(&signature, signed.as_bytes()).unwrap_or(false)
    }

    fn check_answer(&self, back: &Page) {
        assert_eq!(back.place(), self.world.oidc.redirect_uri, "{}", self.world.logs());
        assert_eq!(back.need("state"), STATE);
        assert_eq!(self.configuration["issuer"], back.need("iss"));
    }
}

pub fn header_of(token: &str) -> Value {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(token.split('.').next().unwrap()).unwrap())
        .unwrap()
}

pub fn public_key(jwk: &Value) -> PKey<Public> {
    let number = |name: &str| {
        BigNum::from_slice(&URL_SAFE_NO_PAD.decode(jwk[name].as_str().unwrap()).unwrap()).unwrap()
    };
    PKey::from_rsa(Rsa::from_public_components(number("n"), number("e")).unwrap()).unwrap()
}

/// A token with the algorithm `none`.
pub fn unsigned_token(claims: &Value) -> String {
    let [header, claims] = [r#"{"alg":"none"}"#.to_owned(), claims.to_string()];
    format!("{}.{}.", URL_SAFE_NO_PAD.encode(header), URL_SAFE_NO_PAD.encode(claims))
}
