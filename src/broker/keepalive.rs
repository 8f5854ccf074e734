//! The keep-alive pixel (Interops §2.5).

use super::{
    Visit,
    opaque::{Purpose, Token},
    refusal::Refusal,
};
use crate::protocol::params::{self, Params};

/// The VI attribute that carries a pixel URL with its token.
pub const ATTRIBUTE: &str = "KEEPALIVE_URL";

impl Visit {
    /// Restarts the idle time of the token's session, or else the cookie's. It tells nothing
    /// and sets no cookie, whether or not there is a session.
    pub async fn keep_alive(&self, params: &Params) -> Result<(), Refusal> {
        let id = match params.get("token") {
            Some(token) => self.unseal(Purpose::Keepalive, token).map(|token| token.session),
            None => self.session_id(),
        };
        let Some(id) = id else { return Ok(()) };
        match self.live_session(&id).await? {
            Some(session) => self.touch(&session).await,
            None => Ok(()),
        }
    }

    pub(super) fn keepalive_url(&self, session: &str) -> String {
        let token = self.seal(Purpose::Keepalive, &Token::new(session, ""));
        params::with_params(&self.address("/keepalive.gif"), &[("token", &token)])
    }
}
