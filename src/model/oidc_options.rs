//! The choices that an OpenID provider's policy makes among those of the standard.

use std::fmt;

/// How we authenticate at a provider's token endpoint (OpenID Connect Core §9).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientAuth {
    SecretBasic,
    SecretPost,
    PrivateKeyJwt,
}

/// An algorithm that may sign a provider's tokens (RFC 7518 §3.1, RFC 8037 §3.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JwsAlgorithm {
    Rs256,
    Rs384,
    Rs512,
    Ps256,
    Ps384,
    Ps512,
    Es256,
    Es384,
    Es512,
    EdDsa,
    Hs256,
    Hs384,
    Hs512,
}

impl ClientAuth {
    pub const ALL: [Self; 3] = [Self::SecretBasic, Self::SecretPost, Self::PrivateKeyJwt];

    pub fn name(self) -> &'static str {
        match self {
            Self::SecretBasic => "client_secret_basic",
            Self::SecretPost => "client_secret_post",
            Self::PrivateKeyJwt => "private_key_jwt",
        }
    }
}

impl JwsAlgorithm {
    /// Those that are accepted when a policy names none.
    pub const PUBLIC_KEY: [Self; 10] = [
        Self::Rs256,
        Self::Rs384,
        Self::Rs512,
        Self::Ps256,
        Self::Ps384,
        Self::Ps512,
        Self::Es256,
        Self::Es384,
        Self::Es512,
        Self::EdDsa,
    ];
    const SHARED_SECRET: [Self; 3] = [Self::Hs256, Self::Hs384, Self::Hs512];

    pub fn all() -> impl Iterator<Item = Self> {
        Self::PUBLIC_KEY.into_iter().chain(Self::SHARED_SECRET)
    }

    /// RFC 9864 gives `EdDSA` on our one curve a second name, `Ed25519`.
    pub fn named(name: &str) -> Option<Self> {
        Self::all().find(|it| it.name() == name).or((name == "Ed25519").then_some(Self::EdDsa))
    }

    /// Whether its key is the client secret (OpenID Connect Core §10.1).
    pub fn uses_secret(self) -> bool {
        Self::SHARED_SECRET.contains(&self)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Rs256 => "RS256",
            Self::Rs384 => "RS384",
            Self::Rs512 => "RS512",
            Self::Ps256 => "PS256",
            Self::Ps384 => "PS384",
            Self::Ps512 => "PS512",
            Self::Es256 => "ES256",
            Self::Es384 => "ES384",
            Self::Es512 => "ES512",
            Self::EdDsa => "EdDSA",
            Self::Hs256 => "HS256",
            Self::Hs384 => "HS384",
            Self::Hs512 => "HS512",
        }
    }
}

impl fmt::Display for JwsAlgorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
