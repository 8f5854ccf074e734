//! A mock OpenID provider, without its HTTP server and its login page.
//!
//! The benchmark includes this file too, so it must use nothing from the `portique` crate.

use std::collections::HashMap;

use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};
use parking_lot::Mutex;
use serde_json::{Value, json};
use url::form_urlencoded;

/// The client id of the appliance, which is the provider's only client.
pub const CLIENT_ID: &str = "portique";
/// The secret that the appliance must send with HTTP Basic authentication.
pub const CLIENT_SECRET: &str = "secret-of-the-appliance";
/// The paths that [`MockProvider::answer`] serves.
pub const PATHS: [&str; 4] = ["/.well-known/openid-configuration", "/jwks", "/token", "/userinfo"];

/// Publishes its configuration and keys, and exchanges authorization codes for tokens.
pub struct MockProvider {
    issuer: String,
    jwks: Value,
    has_optional_endpoints: bool,
    /// The grants by authorization code, which is also the access token.
    grants: Mutex<HashMap<String, Grant>>,
}

/// What the provider gives in exchange for one authorization code.
pub struct Grant {
    pub id_token: String,
    pub userinfo: Value,
    /// The PKCE challenge of the authorization request.
    pub challenge: Option<String>,
}

impl MockProvider {
    /// Makes a provider. Without the optional endpoints (userinfo and end of session), it forgets
    /// each grant once it is used, so that a long run does not fill the memory.
    pub fn new(issuer: &str, jwks: Value, has_optional_endpoints: bool) -> Self {
        Self { issuer: issuer.into(), jwks, has_optional_endpoints, grants: Mutex::default() }
    }

    /// Returns the provider's discovery document.
    pub fn configuration(&self) -> Value {
        let url = |path| format!("{}{path}", self.issuer);
        let required = json!({
            "issuer": self.issuer,
            "authorization_endpoint": url("/authorize"),
            "token_endpoint": url("/token"),
            "jwks_uri": url("/jwks"),
            "response_types_supported": ["code"],
            "subject_types_supported": ["public"],
            "id_token_signing_alg_values_supported": ["RS256"],
            "code_challenge_methods_supported": ["S256"],
        });
        let optional = json!({ "userinfo_endpoint": url("/userinfo"), "end_session_endpoint": url("/logout") });
        if self.has_optional_endpoints { merge(required, optional) } else { required }
    }

    /// Returns the claims of an ID token issued at the Unix time `now`, with those of `person`.
    pub fn claims(&self, now: i64, nonce: &str, person: Value) -> Value {
        let standard = json!({
            "iss": self.issuer, "aud": CLIENT_ID, "nonce": nonce, "iat": now, "exp": now + 300,
        });
        merge(standard, person)
    }

    /// Records an authorization code, as the login page would after a login.
    pub fn issue(&self, code: &str, grant: Grant) {
        self.grants.lock().insert(code.into(), grant);
    }

    /// Returns the status and the body that answer a request to one of [`PATHS`].
    pub fn answer(&self, path: &str, authorization: &str, form: &str) -> (u16, String) {
        let (status, body) = match path {
            "/.well-known/openid-configuration" => (200, self.configuration()),
            "/jwks" => (200, self.jwks.clone()),
            "/token" => match self.redeem(authorization, form) {
                Some(tokens) => (200, tokens),
                None => (400, json!({ "error": "invalid_grant" })),
            },
            "/userinfo" => {
                match self.grants.lock().get(authorization.trim_start_matches("Bearer ")) {
                    Some(grant) => (200, grant.userinfo.clone()),
                    None => (401, json!({ "error": "invalid_token" })),
                }
            }
            _ => (404, Value::Null),
        };
        (status, body.to_string())
    }

    /// Returns the tokens if the code, the PKCE verifier and the client's secret are all right.
    fn redeem(&self, authorization: &str, form: &str) -> Option<Value> {
        let form: HashMap<_, _> = form_urlencoded::parse(form.as_bytes()).collect();
        let code = form.get("code")?.as_ref();
        let challenge = (form.get("code_verifier"))
            .map(|it| BASE64_URL_SAFE_NO_PAD.encode(openssl::sha::sha256(it.as_bytes())));
        let basic =
            format!("Basic {}", BASE64_STANDARD.encode(format!("{CLIENT_ID}:{CLIENT_SECRET}")));

        let mut grants = self.grants.lock();
        let grant =
            grants.get(code).filter(|it| it.challenge == challenge && authorization == basic)?;
        let tokens =
            json!({ "token_type": "Bearer", "access_token": code, "id_token": grant.id_token });
        if !self.has_optional_endpoints {
            grants.remove(code);
        }
        Some(tokens)
    }
}

fn merge(mut object: Value, more: Value) -> Value {
    if let (Some(object), Value::Object(more)) = (object.as_object_mut(), more) {
        object.extend(more);
    }
    object
}
