//! The errors that we find in a provider's messages, and those that we return to a client.

use crate::model::JwsAlgorithm;

/// Why a provider's token or document is refused. The message never quotes a token.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum OidcError {
    #[error("not the expected JSON: {0}")]
    Malformed(String),
    #[error("`{0}` is missing or invalid")]
    Field(&'static str),
    #[error("the token's algorithm, {0}, is never accepted")]
    UnknownAlgorithm(String),
    #[error("the token's algorithm, {0}, is not in `id_token_algorithms`")]
    Algorithm(JwsAlgorithm),
    #[error("the token is encrypted, and must only be signed")]
    Encrypted,
    #[error("the token's header has `{0}`, and no extension is supported")]
    Extension(&'static str),
    #[error("the token's {algorithm} key ({id}) is not among the provider's usable keys")]
    UnknownKey { algorithm: JwsAlgorithm, id: String },
    #[error("`keys` holds no usable signing key ({0})")]
    NoKey(String),
    #[error("the token's signature was not made with our `client_secret`")]
    Secret,
    #[error("the token's signature is wrong")]
    Signature,
    #[error("the token's `{claim}` is {seconds} s from our clock")]
    Time { claim: &'static str, seconds: i64 },
}

/// An error of RFC 6749 or OpenID Connect Core §3.1.2.6, and its description.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OAuthError(pub ErrorCode, pub &'static str);

/// The `error` codes that we return to clients.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorCode {
    InvalidRequest,
    InvalidClient,
    InvalidGrant,
    InvalidScope,
    UnsupportedGrantType,
    UnsupportedResponseType,
    RequestNotSupported,
    RequestUriNotSupported,
    AccessDenied,
    LoginRequired,
    UnmetAuthenticationRequirements,
    TemporarilyUnavailable,
}

/// Makes a name that a provider chose short and plain enough for the log.
pub fn excerpt(name: &str) -> String {
    name.chars().take(64).map(|c| if c.is_ascii_graphic() { c } else { '?' }).collect()
}

impl OAuthError {
    /// The error and its HTTP status, for a failure that has this status on our own pages.
    pub fn for_status(status: u16, description: &'static str) -> (Self, u16) {
        match status {
            500.. => (Self(ErrorCode::TemporarilyUnavailable, description), status),
            _ => (Self(ErrorCode::InvalidRequest, description), 400),
        }
    }

    /// The body of an error response (RFC 6749 §5.2).
    pub fn to_json(self) -> serde_json::Value {
        serde_json::json!({ "error": self.0.as_str(), "error_description": self.1 })
    }
}

impl ErrorCode {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::InvalidRequest => "invalid_request",
            Self::InvalidClient => "invalid_client",
            Self::InvalidGrant => "invalid_grant",
            Self::InvalidScope => "invalid_scope",
            Self::UnsupportedGrantType => "unsupported_grant_type",
            Self::UnsupportedResponseType => "unsupported_response_type",
            Self::RequestNotSupported => "request_not_supported",
            Self::RequestUriNotSupported => "request_uri_not_supported",
            Self::AccessDenied => "access_denied",
            Self::LoginRequired => "login_required",
            Self::UnmetAuthenticationRequirements => "unmet_authentication_requirements",
            Self::TemporarilyUnavailable => "temporarily_unavailable",
        }
    }
}
