//! Keys, certificates, signers, and the `certs/` directory that holds them.

mod certificate;
mod key_pair;
mod pem;
pub mod random;
mod secret;
mod template;
#[cfg(test)]
pub mod testing;

use aws_lc_rs::{constant_time, digest};

pub use certificate::Certificate;
pub use key_pair::KeyPair;
pub use secret::MasterSecret;

/// `pki` uses no other module, not even for this name.
type Time = chrono::DateTime<chrono::Utc>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Digest {
    Sha1,
    Sha256,
    Sha384,
    Sha512,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The text names what is wrong with a certificate, a key or a request.
    #[error("{0}")]
    Invalid(String),
    #[error("the cryptographic library could not {0}")]
    Crypto(&'static str),
    #[error("cannot write a certificate: {0}")]
    Issue(#[from] rcgen::Error),
}

pub fn sha256(bytes: &[u8]) -> [u8; 32] {
    let mut hash = [0; 32];
    hash.copy_from_slice(digest::digest(&digest::SHA256, bytes).as_ref());
    hash
}

/// Equality that takes the same time wherever two secrets differ, and hides their lengths.
pub fn same(a: impl AsRef<[u8]>, b: impl AsRef<[u8]>) -> bool {
    constant_time::verify_slices_are_equal(&sha256(a.as_ref()), &sha256(b.as_ref())).is_ok()
}

impl Error {
    fn invalid(cause: impl Into<String>) -> Self {
        Self::Invalid(cause.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sha256_gives_the_fips_180_answer() {
        let expected = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
        assert_eq!(hex::encode(sha256(b"abc")), expected);
    }

    #[test]
    fn same_compares_whole_values() {
        assert!(same("secret", "secret"));
        assert!(!same("secret", "secreT"));
        assert!(!same("secret", "secret2"));
        assert!(!same("secret", ""));
    }
}
