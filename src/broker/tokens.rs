//! Opaque tokens. Each is an encrypted reference to a sign-on, so it needs no storage and stops
//! working when its session ends.

use super::context::RequestContext;
use crate::pki;

/// What a token is good for. A token made for one purpose is refused for any other.
#[derive(Clone, Copy, Debug)]
pub enum Purpose {
    Code,
    Access,
    Refresh,
    Keepalive,
    Application,
}

/// What a token holds.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Token {
    pub session: String,
    /// The id of the sign-on within the session. Empty for a token about the whole session.
    pub participant: String,
    /// Which of the sign-on's refresh tokens this is.
    pub serial: u32,
}

/// Encrypts a token for its holder.
pub fn seal(ctx: &RequestContext, purpose: Purpose, token: &Token) -> String {
    let plain = format!("{} {} {}", token.session, token.participant, token.serial);
    ctx.snapshot.keys.secret().seal(purpose.name(), plain.as_bytes())
}

/// Decrypts a token. `None` if we did not make it, or made it for another purpose.
pub fn unseal(ctx: &RequestContext, purpose: Purpose, sealed: &str) -> Option<Token> {
    let plain = ctx.snapshot.keys.secret().open(purpose.name(), sealed)?;
    let mut parts = std::str::from_utf8(&plain).ok()?.split(' ');
    Some(Token {
        session: parts.next()?.to_owned(),
        participant: parts.next()?.to_owned(),
        serial: parts.next()?.parse().ok()?,
    })
}

/// The key under which a secret is stored, so that the store never holds the secret itself.
pub(super) fn digest(secret: &str) -> String {
    hex::encode(&pki::sha256(secret.as_bytes())[..20])
}

impl Token {
    pub fn new(session: &str, participant: &str) -> Self {
        Self { session: session.to_owned(), participant: participant.to_owned(), serial: 0 }
    }
}

impl Purpose {
    fn name(self) -> &'static str {
        match self {
            Self::Code => "code",
            Self::Access => "access token",
            Self::Refresh => "refresh token",
            Self::Keepalive => "keepalive",
            Self::Application => "application",
        }
    }
}
