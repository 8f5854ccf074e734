//! Generates cryptographically random values.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

/// Returns 256 random bits, as 43 characters of base64url.
pub fn token() -> String {
    BASE64_URL_SAFE_NO_PAD.encode(array::<32>())
}

/// Returns this many random bytes, in lower-case hex.
pub fn hex(bytes: usize) -> String {
    let mut buffer = vec![0; bytes];
    fill(&mut buffer);
    hex::encode(buffer)
}

/// A version 4 UUID, with hyphens.
pub fn uuid() -> String {
    uuid::Builder::from_random_bytes(array()).into_uuid().to_string()
}

pub(super) fn array<const N: usize>() -> [u8; N] {
    let mut buffer = [0; N];
    fill(&mut buffer);
    buffer
}

fn fill(buffer: &mut [u8]) {
    // AWS-LC aborts rather than fail here. If that changes, it is still better to stop than to
    // issue a guessable ticket.
    if aws_lc_rs::rand::fill(buffer).is_err() {
        std::process::abort();
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn values_have_their_shape_and_differ() {
        assert_eq!(super::token().len(), 43);
        assert_ne!(super::token(), super::token());
        assert_eq!(hex::decode(super::hex(20)).unwrap().len(), 20);
        assert_eq!(uuid::Uuid::parse_str(&super::uuid()).unwrap().get_version_num(), 4);
    }
}
