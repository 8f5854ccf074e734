//! What a provider's token endpoint answers (RFC 6749 §5).

use serde_json::Value;

use super::{OidcError, error::excerpt, json::object};

/// The tokens that a code was exchanged for.
pub struct TokenResponse {
    pub id_token: String,
    pub access_token: Option<String>,
}

impl TokenResponse {
    pub fn parse(json: &[u8]) -> Result<Self, OidcError> {
        let document = object(json)?;
        let text = |name: &str| document.get(name).and_then(Value::as_str).map(str::to_owned);
        Ok(Self {
            id_token: text("id_token").ok_or(OidcError::Field("id_token"))?,
            access_token: text("access_token"),
        })
    }
}

/// The `error` of an answer. Its description is left out, because it may name the user.
pub fn error_in(json: &[u8]) -> Option<String> {
    object(json).ok()?.get("error")?.as_str().map(excerpt)
}
