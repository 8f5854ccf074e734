//! The errors of the token and revocation endpoints: what the client is told, and what is logged.

use super::client::Client;
use crate::{
    broker::{
        context::RequestContext,
        refusal::{Code, Refusal},
    },
    endpoint::Reply,
    protocol::oidc::{ErrorCode, OAuthError},
    store::StoreError,
};

pub struct TokenError {
    answer: OAuthError,
    status: u16,
    logged: Refusal,
}

impl TokenError {
    /// A fault of the client's, with a cause that only the log gets.
    pub fn explained(answer: OAuthError, cause: impl std::fmt::Display) -> Self {
        let OAuthError(code, _) = answer;
        let status = if code == ErrorCode::InvalidClient { 401 } else { 400 };
        let logged = Code::BadRequest.because(format_args!("{}: {cause}", code.as_str()));
        Self { answer, status, logged }
    }

    /// Names the client in the log.
    pub fn of(mut self, client: &Client) -> Self {
        self.logged.cause =
            format!("{}, client {}: {}", client.partner(), client.id, self.logged.cause);
        self
    }

    /// Logs the error, and gives its OAuth form.
    pub fn into_reply(self, ctx: &RequestContext) -> Reply {
        ctx.log(&self.logged);
        let reply = Reply::json(&self.answer.to_json()).status(self.status);
        match self.status {
            401 => reply.header("www-authenticate", "Basic realm=\"oidc\""),
            _ => reply,
        }
    }
}

impl From<OAuthError> for TokenError {
    fn from(error: OAuthError) -> Self {
        Self::explained(error, error.1)
    }
}

impl From<Refusal> for TokenError {
    fn from(logged: Refusal) -> Self {
        let (answer, status) =
            OAuthError::for_status(logged.code.http_status(), logged.code.name());
        Self { answer, status, logged }
    }
}

impl From<StoreError> for TokenError {
    fn from(error: StoreError) -> Self {
        Refusal::from(error).into()
    }
}
