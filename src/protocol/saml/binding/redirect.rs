//! The query of the HTTP-Redirect binding (Interops §3.4.2).

use std::{cell::RefCell, io::Write};

use flate2::{Compression, Decompress, FlushDecompress, Status, write::DeflateEncoder};
use percent_encoding::percent_decode_str;

use super::Parameters;
use crate::protocol::{
    base64,
    params::escape,
    saml::{Error, Signer, Trust, read},
    xml::{self, Limits},
};

thread_local! {
    /// The decompressor is reused, because creating one costs more than inflating a request.
    static INFLATER: RefCell<Decompress> = RefCell::new(Decompress::new(false));
}

/// The decoded parameters of an HTTP-Redirect message.
pub struct Query {
    pub parameter: &'static str,
    pub message: Vec<u8>,
    pub relay_state: Option<String>,
    pub signature: Option<DetachedSignature>,
}

/// The signature of a query, with the text that it covers.
#[derive(Clone)]
pub struct DetachedSignature {
    signed: String,
    algorithm: String,
    value: Vec<u8>,
}

/// Splits a query into its SAML parameters. The signature is kept for a later check.
pub fn decode(query: &str) -> Result<Query, Error> {
    if query.len() > Limits::MESSAGE.bytes {
        return Err(xml::Error::TooLarge(Limits::MESSAGE.bytes).into());
    }
    let raw = Parameters::collect(
        query.split('&').map(|pair| pair.split_once('=').unwrap_or((pair, ""))),
    )?;
    // In base64 a bare `+` is itself, since partners do not all escape it. In text it is a space.
    let bytes = |value, name| read::bytes(&unescape(value, name)?, name);
    let text = |value: &str, name| unescape(&value.replace('+', " "), name);

    let signature = match (raw.algorithm, raw.signature) {
        (Some(algorithm), Some(signature)) => Some(DetachedSignature {
            // Partners escape differently, so the values stay as they came.
            signed: signed_part(raw.name, raw.message, raw.relay_state, algorithm),
            algorithm: text(algorithm, "SigAlg")?,
            value: bytes(signature, "Signature")?,
        }),
        (Some(_), None) => return Err(Error::Missing("Signature")),
        (None, Some(_)) => return Err(Error::Missing("SigAlg")),
        (None, None) => None,
    };
    Ok(Query {
        parameter: raw.name,
        message: inflate(&bytes(raw.message, raw.name)?).ok_or(Error::Invalid(raw.name))?,
        relay_state: raw.relay_state.map(|value| text(value, "RelayState")).transpose()?,
        signature,
    })
}

/// Deflates, encodes and signs a message as a query string.
pub fn encode(
    parameter: &str,
    xml: &str,
    relay_state: Option<&str>,
    signer: &Signer<'_>,
) -> Result<String, Error> {
    let deflated = deflate(xml.as_bytes()).map_err(|error| Error::Signing(error.to_string()))?;
    let signed = signed_part(
        parameter,
        &escape(&base64::encode(&deflated)),
        // Verifiers that wrongly escape again mostly write a space as `+`.
        relay_state.map(|value| escape(value).replace("%20", "+")).as_deref(),
        &escape(signer.algorithm()),
    );
    Ok(format!("{signed}&Signature={}", escape(&signer.sign_detached(signed.as_bytes())?)))
}

/// Decompresses a message, and stops once it is larger than the XML parser's limit.
pub fn inflate(deflated: &[u8]) -> Option<Vec<u8>> {
    INFLATER.with_borrow_mut(|inflater| {
        inflater.reset(false);
        let mut inflated = Vec::new();
        while inflated.len() <= Limits::MESSAGE.bytes {
            inflated.reserve_exact(inflated.len().clamp(1 << 10, 64 << 10));
            let rest = deflated.get(usize::try_from(inflater.total_in()).ok()?..)?;
            match inflater.decompress_vec(rest, &mut inflated, FlushDecompress::None).ok()? {
                Status::StreamEnd => break,
                // There was room for more, so the input is cut short.
                _ if inflated.len() < inflated.capacity() => return None,
                _ => {}
            }
        }
        Some(inflated)
    })
}

impl DetachedSignature {
    pub fn verify(&self, trust: &Trust<'_>) -> Result<(), Error> {
        trust.verify_detached(&self.algorithm, self.signed.as_bytes(), &self.value)
    }
}

fn signed_part(
    parameter: &str,
    message: &str,
    relay_state: Option<&str>,
    algorithm: &str,
) -> String {
    let relay_state = relay_state.map(|value| format!("&RelayState={value}")).unwrap_or_default();
    format!("{parameter}={message}{relay_state}&SigAlg={algorithm}")
}

fn deflate(bytes: &[u8]) -> std::io::Result<Vec<u8>> {
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes)?;
    encoder.finish()
}

fn unescape(value: &str, name: &'static str) -> Result<String, Error> {
    Ok(percent_decode_str(value).decode_utf8().map_err(|_| Error::Invalid(name))?.into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_size_inflates_whole_and_a_cut_stream_does_not() {
        for size in [0, 1, 1023, 1024, 1025, 2048, 100_000, Limits::MESSAGE.bytes] {
            let text = Vec::from_iter((0..size).map(|n| (n * n % 251) as u8));
            let deflated = deflate(&text).unwrap();
            assert_eq!(inflate(&deflated[..deflated.len() - 1]), None, "{size}");
            assert_eq!(inflate(&deflated), Some(text), "{size}");
        }
    }

    #[test]
    fn a_stream_cannot_read_back_into_the_one_before() {
        let mut encoder = DeflateEncoder::new(Vec::new(), Compression::best());
        encoder.write_all(b"a request of some pupil").and_then(|()| encoder.flush()).unwrap();
        let second = encoder.get_ref().len();
        encoder.write_all(b"a request of some pupil").unwrap();
        let both = encoder.finish().unwrap();
        assert_eq!(inflate(&both).unwrap(), b"a request of some pupil".repeat(2));
        assert_eq!(inflate(&both[second..]), None);
    }
}
