//! PEM (RFC 7468), read as people paste it: any line length, CRLF, indented, with text around.

use base64::{Engine, prelude::BASE64_STANDARD};

use super::Error;

pub const CERTIFICATE: &str = "CERTIFICATE";

pub fn encode(label: &str, der: &[u8]) -> String {
    let lines: String = der.chunks(48).map(|line| BASE64_STANDARD.encode(line) + "\n").collect();
    format!("-----BEGIN {label}-----\n{lines}-----END {label}-----\n")
}

/// The content of every block with this label.
pub fn decode(label: &str, text: &[u8]) -> Result<Vec<Vec<u8>>, Error> {
    let (begin, end) = (format!("-----BEGIN {label}-----"), format!("-----END {label}-----"));
    let block = |rest: &str| match rest.split_once(&end) {
        Some((body, _)) => decode_base64(body),
        None => Err(Error::invalid(format!("the line {end} is missing"))),
    };
    String::from_utf8_lossy(text).split(&begin).skip(1).map(block).collect()
}

pub fn decode_base64(text: &str) -> Result<Vec<u8>, Error> {
    BASE64_STANDARD
        .decode(text.split_whitespace().collect::<String>())
        .map_err(|error| Error::invalid(format!("not base64: {error}")))
}
