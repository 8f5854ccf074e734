//! Inflates an answer that a server compressed, as some do without being asked.

use std::io::{self, Read};

use flate2::read::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use http::{HeaderMap, header::CONTENT_ENCODING};

/// The format of a compressed answer.
#[derive(Clone, Copy)]
pub(super) enum Compression {
    Gzip,
    Zlib,
    /// Some servers send `deflate` without its zlib header (RFC 9110 §8.4.1.2).
    RawDeflate,
}

impl Compression {
    /// Gzip is known by its first bytes, which start no JSON or XML: proxies and object stores
    /// often lose the header, or keep it on a body that they have inflated.
    pub fn of(headers: &HeaderMap, body: &[u8]) -> Option<Self> {
        let coding = headers.get(CONTENT_ENCODING);
        let says_deflate = coding.is_some_and(|it| it.as_bytes().eq_ignore_ascii_case(b"deflate"));
        match body {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            [first, ..] if says_deflate && first & 0x0f == 8 => Some(Self::Zlib),
            [_, ..] if says_deflate => Some(Self::RawDeflate),
            _ => None,
        }
    }

    /// Gives `None` as soon as the result is longer than `limit` bytes.
    pub fn inflate(self, body: &[u8], limit: usize) -> io::Result<Option<Vec<u8>>> {
        let decoder: Box<dyn Read + '_> = match self {
            Self::Gzip => Box::new(MultiGzDecoder::new(body)),
            Self::Zlib => Box::new(ZlibDecoder::new(body)),
            Self::RawDeflate => Box::new(DeflateDecoder::new(body)),
        };
        let (mut within, mut inflated) = (decoder.take(limit as u64), Vec::new());
        within.read_to_end(&mut inflated)?;
        let has_more = within.into_inner().read(&mut [0])? > 0;
        Ok((!has_more).then_some(inflated))
    }
}
