//! The errors of SAML messages. They are logged, so none quotes a NameID or an attribute, and any
//! text from the sender is truncated.

use super::{Kind, Status};
use crate::protocol::xml;

/// Why a SAML message is refused, or cannot be written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Xml(#[from] xml::Error),
    #[error("{0} is missing")]
    Missing(&'static str),
    #[error("{0} appears more than once")]
    Repeated(&'static str),
    #[error("{0} is not valid")]
    Invalid(&'static str),
    #[error("the message is malformed: {0:.200}")]
    Malformed(String),
    #[error("RelayState is longer than {0} characters")]
    RelayStateTooLong(usize),
    #[error("expected {expected:?}, found {found:?}")]
    WrongKind { expected: Kind, found: Kind },
    #[error("a Response travels by HTTP-POST only")]
    UnsupportedBinding,

    #[error("a signature is required, and there is none")]
    Unsigned,
    #[error("the partner has no signing key to check the signature with")]
    NoTrustedKey,
    #[error("the signature does not match the content under any of the partner's keys")]
    BadSignature,
    #[error(
        "the signature does not match the partner's keys: it shows the certificate with SHA-256 {0}"
    )]
    UnknownKey(String),
    #[error(
        "the partner's key cannot verify an XML signature, which needs RSA-2048 or more, P-256, P-384 or P-521"
    )]
    UnusableKey,
    #[error("the signature is not of the form that SAML allows: {0}")]
    SignatureForm(&'static str),
    #[error("the algorithm {0:.200} is not allowed")]
    Algorithm(String),
    #[error("the signature uses SHA-1, which is not allowed for this partner")]
    Sha1,
    /// This error and the next two are for the log. The sender must get one same answer to all, or
    /// they would serve as a decryption oracle.
    #[error("the encrypted content does not decrypt, with our keys, to what the partner signed")]
    Decryption,
    #[error(
        "the content does not decrypt: it is for the certificate with SHA-256 {0}, which is not ours"
    )]
    OtherEncryptionKey(String),
    #[error("the assertion decrypts, but {0}")]
    Decrypted(Box<Self>),

    #[error("the SAML version is not 2.0")]
    Version,
    #[error("the issuer is {0:.200}, not the expected partner")]
    Issuer(String),
    #[error("the message is addressed to {0:.200}")]
    Destination(String),
    #[error("the message was issued {seconds} s ago, which is too old")]
    Stale { seconds: i64 },
    #[error("{what} is {seconds} s ahead of our clock")]
    Early { what: &'static str, seconds: i64 },
    #[error("{what} passed {seconds} s ago by our clock")]
    Expired { what: &'static str, seconds: i64 },
    #[error("InResponseTo does not match the request")]
    InResponseTo,
    /// The partner refused our request, in an answer that is signed and fresh.
    #[error("the partner answered {0}")]
    Status(Status),
    #[error("the answer is {0}, but a signature is required, and there is none")]
    UnsignedStatus(Status),
    #[error("a Response must hold exactly one assertion, as its own child")]
    AssertionCount,
    #[error("the assertion is for another audience: {0:.200}")]
    Audience(String),
    #[error("the assertion is for another recipient: {0:.200}")]
    Recipient(String),
    #[error("the assertion has a condition that is not understood: {0:.200}")]
    UnknownCondition(String),

    #[error("cannot sign: {0}")]
    Signing(String),
    #[error("cannot encrypt for the partner's key: {0}")]
    Encrypting(String),
}

impl Error {
    /// What to answer a verified request that failed with this error (Interops §3.6.2, §3.7.3).
    pub fn status(&self) -> Status {
        match self {
            Self::Version => Status::VERSION_MISMATCH,
            Self::UnsupportedBinding => Status::UNSUPPORTED_BINDING,
            Self::Signing(_) | Self::Encrypting(_) => Status::RESPONDER,
            _ => Status::REQUESTER,
        }
    }

    /// Whether the partner may have signed with a key that is newer than our copy of its metadata.
    /// Every failure to decrypt counts, so that the time of a fetch does not tell them apart.
    pub fn may_come_from_new_key(&self) -> bool {
        matches!(
            self,
            Self::NoTrustedKey
                | Self::BadSignature
                | Self::UnknownKey(_)
                | Self::UnusableKey
                | Self::Decryption
                | Self::OtherEncryptionKey(_)
                | Self::Decrypted(_)
        )
    }

    /// Builds an error that quotes a sender's text, escaped so that it cannot add lines to the
    /// logs.
    pub(super) fn quoting(variant: fn(String) -> Self, found: &str) -> Self {
        variant(found.escape_debug().collect())
    }
}
