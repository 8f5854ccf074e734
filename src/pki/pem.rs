//! PEM (RFC 7468), read as people paste it: any line length, CRLF, indented, with text around.

use base64::{Engine, prelude::BASE64_STANDARD};
use openssl::pkey::PKey;

use super::Error;

pub const CERTIFICATE: &str = "CERTIFICATE";
pub const PRIVATE_KEY: &str = "PRIVATE KEY";
pub const REVOCATION_LIST: &str = "X509 CRL";

/// Writes one PEM block.
pub fn encode(label: &str, der: &[u8]) -> String {
    let lines: String = der.chunks(48).map(|line| BASE64_STANDARD.encode(line) + "\n").collect();
    format!("-----BEGIN {label}-----\n{lines}-----END {label}-----\n")
}

/// Decodes every block with this label.
pub fn decode(label: &str, text: &[u8]) -> Result<Vec<Vec<u8>>, Error> {
    let (begin, end) = (format!("-----BEGIN {label}-----"), format!("-----END {label}-----"));
    let block = |rest: &str| match rest.split_once(&end) {
        Some((body, _)) => decode_base64(body),
        None => Err(Error::invalid(format!("the line {end} is missing"))),
    };
    // A byte-order mark overrides the encoding: PowerShell saves text as UTF-16.
    encoding_rs::UTF_8.decode(text).0.split(&begin).skip(1).map(block).collect()
}

/// Works like [`decode`], but takes a file that is not PEM as one block of DER.
pub fn decode_or_der(label: &str, bytes: &[u8]) -> Result<Vec<Vec<u8>>, Error> {
    const SEQUENCE: u8 = 0x30;
    match decode(label, bytes)? {
        blocks if blocks.is_empty() && bytes.starts_with(&[SEQUENCE]) => Ok(vec![bytes.to_vec()]),
        blocks => Ok(blocks),
    }
}

/// Reads a PKCS #8, PKCS #1 or SEC 1 private key, and returns it as PKCS #8.
pub fn private_key(text: &[u8]) -> Result<Vec<u8>, Error> {
    for label in [PRIVATE_KEY, "RSA PRIVATE KEY", "EC PRIVATE KEY"] {
        if let Some(der) = decode(label, text).unwrap_or_default().first() {
            return PKey::private_key_from_der(der)
                .and_then(|key| key.private_key_to_pkcs8())
                .map_err(|_| Error::invalid("the private key is damaged"));
        }
    }
    Err(Error::invalid("no private key found: expected PEM, with no passphrase"))
}

pub fn decode_base64(text: &str) -> Result<Vec<u8>, Error> {
    BASE64_STANDARD
        .decode(text.split_whitespace().collect::<String>())
        .map_err(|error| Error::invalid(format!("not base64: {error}")))
}
