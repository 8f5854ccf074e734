//! Keys, certificates, TLS, and the `certs/` folder that holds them.

mod authority;
mod certificate;
pub mod chain;
mod clients;
mod extensions;
mod files;
mod first_contact;
mod issuer;
mod key_pair;
mod keys;
mod member_authority;
mod pem;
mod public_key;
pub mod random;
mod revoked;
mod rollover;
mod secret;
mod servers;
mod template;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;
mod tls;

use std::path::PathBuf;

use aws_lc_rs::{constant_time, digest};

pub use authority::{Authority, Rejection};
pub use certificate::Certificate;
pub use clients::{Caller, ClientVerifier};
pub use files::{AUTHORITY as AUTHORITY_FILE, give_to_folder_owner, write_private};
pub use first_contact::first_contact_tls;
pub use issuer::{Issued, Issuer, Profile};
pub use key_pair::KeyPair;
pub use keys::{Keys, OwnCertificate, Warning};
pub use member_authority::{OwnAuthority, authority_pem};
pub use public_key::PublicKeyId;
pub use revoked::Revoked;
pub use rollover::{Step, rotate};
pub use secret::MasterSecret;
pub use servers::HostAuthority;
pub use tls::Endpoint;

/// The same type as `model::Time`, repeated because `pki` uses no other module.
type Time = chrono::DateTime<chrono::Utc>;

/// The hash algorithm of a signature.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Digest {
    Sha1,
    Sha256,
    Sha384,
    Sha512,
}

/// Why an operation on keys or certificates failed.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The text names what is wrong with a certificate, a key or a request.
    #[error("{0}")]
    Invalid(String),
    #[error("the cryptographic library could not {0}")]
    Crypto(&'static str),
    #[error("cannot write a certificate: {0}")]
    Issue(#[from] rcgen::Error),
    #[error("cannot set up TLS: {0}")]
    Tls(#[from] rustls::Error),
    #[error("{}: {cause}", path.display())]
    File { path: PathBuf, cause: String },
}

pub fn sha256(bytes: &[u8]) -> [u8; 32] {
    let mut hash = [0; 32];
    hash.copy_from_slice(digest::digest(&digest::SHA256, bytes).as_ref());
    hash
}

/// Compares two secrets in constant time, without revealing their lengths.
pub fn same(a: impl AsRef<[u8]>, b: impl AsRef<[u8]>) -> bool {
    constant_time::verify_slices_are_equal(&sha256(a.as_ref()), &sha256(b.as_ref())).is_ok()
}

impl Error {
    fn invalid(cause: impl Into<String>) -> Self {
        Self::Invalid(cause.into())
    }

    fn file(path: impl Into<PathBuf>, cause: impl ToString) -> Self {
        Self::File { path: path.into(), cause: cause.to_string() }
    }
}
