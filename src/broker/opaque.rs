//! Identifiers and tokens that tell a partner nothing, and that two partners cannot match.

use super::Visit;
use crate::{
    model::{PartnerId, PersonKey},
    pki,
};

/// What a sealed token is good for. One kind never opens as another.
#[derive(Clone, Copy, Debug)]
pub enum Purpose {
    Code,
    Access,
    Refresh,
    Keepalive,
    Application,
}

/// What a token holds. Its life is that of its session, and of its sign-on within it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Token {
    pub session: String,
    pub participant: String,
    /// Which of a sign-on's refresh tokens this is.
    pub serial: u32,
}

impl Visit {
    /// IDO. Publishers file pupils' work under it: it must never change.
    pub(super) fn ido(&self, person: &PersonKey, resource: &str) -> String {
        hex::encode(
            self.snapshot.keys.secret().mac("ido", &[&person.project, &person.id, resource]),
        )
    }

    /// A lasting name for a person, for one audience alone. It must never change either.
    pub(super) fn pseudonym(&self, person: &PersonKey, audience: &str) -> String {
        self.short_mac("pseudonym", &[&person.project, &person.id, audience])
    }

    /// One partner's name for a session: a transient NameID, or a `sid`.
    pub(super) fn session_alias(&self, session: &str, partner: &PartnerId) -> String {
        self.short_mac("session", &[session, &partner.to_string()])
    }

    pub(super) fn seal(&self, purpose: Purpose, token: &Token) -> String {
        let plain = format!("{} {} {}", token.session, token.participant, token.serial);
        self.snapshot.keys.secret().seal(purpose.name(), plain.as_bytes())
    }

    pub(super) fn unseal(&self, purpose: Purpose, sealed: &str) -> Option<Token> {
        let plain = self.snapshot.keys.secret().open(purpose.name(), sealed)?;
        let mut parts = std::str::from_utf8(&plain).ok()?.split(' ');
        Some(Token {
            session: parts.next()?.to_owned(),
            participant: parts.next()?.to_owned(),
            serial: parts.next()?.parse().ok()?,
        })
    }

    pub(super) fn short_mac(&self, purpose: &str, parts: &[&str]) -> String {
        hex::encode(&self.snapshot.keys.secret().mac(purpose, parts)[..20])
    }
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

/// The key under which a bearer secret is stored, so that the store never holds the secret.
pub fn digest(secret: &str) -> String {
    hex::encode(&pki::sha256(secret.as_bytes())[..20])
}
