//! The query of the HTTP-Redirect binding (Interops §3.4.2).

use std::io::{Read, Write};

use flate2::{Compression, read::DeflateDecoder, write::DeflateEncoder};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::Parameters;
use crate::protocol::{
    base64,
    saml::{Error, Signer, Trust, read},
    xml::{self, Limits},
};

/// All but RFC 3986's unreserved characters.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub struct Query {
    pub parameter: &'static str,
    pub message: Vec<u8>,
    pub relay_state: Option<String>,
    pub signature: Option<DetachedSignature>,
}

pub struct DetachedSignature {
    signed: String,
    algorithm: String,
    value: Vec<u8>,
}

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

pub fn encode(
    parameter: &str,
    xml: &str,
    relay_state: Option<&str>,
    signer: &Signer<'_>,
) -> Result<String, Error> {
    let escape = |value: &str| utf8_percent_encode(value, ESCAPED).to_string();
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

/// Stops one byte past the size that the XML gate admits.
pub fn inflate(deflated: &[u8]) -> Option<Vec<u8>> {
    let mut inflated = Vec::new();
    let limit = Limits::MESSAGE.bytes as u64 + 1;
    DeflateDecoder::new(deflated).take(limit).read_to_end(&mut inflated).ok()?;
    Some(inflated)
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
