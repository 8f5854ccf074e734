//! One line of the trace, and how it is chained to the one before.

use std::path::Path;

use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Deserialize, Serialize};

use super::{TraceError, VERSION};
use crate::{
    model::Time,
    pki::{self, Digest, KeyPair, Keys},
};

const HASH_START: &[u8] = br#","hash":""#;
const HASH_END: &[u8] = b"\"}\n";
const HASH_DIGITS: usize = 64;

/// The sequence number and the hash of a line, to which the next line is chained.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Link {
    pub seq: u64,
    /// SHA-256, in hex, of the previous hash and of this line up to its `,"hash"`.
    pub hash: String,
}

/// What every line has, whether it is an event or a checkpoint.
pub struct Line<'a> {
    pub link: Link,
    pub time: Time,
    pub checkpoint: Option<Checkpoint>,
    hashed: &'a [u8],
}

/// A signature over the chain so far. Each file starts with one.
#[derive(Serialize, Deserialize)]
pub struct Checkpoint {
    pub reason: Reason,
    /// The hash of the line before.
    pub previous: String,
    /// The fingerprint of the signer's certificate.
    key: String,
    signature: String,
}

/// Why a checkpoint was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    Start,
    /// The server started without a valid head, so the trace may have been cut before this line.
    Unanchored,
    /// The first line of a file, after a rotation.
    Rotation,
    /// Covers the latest events, once a minute and at the end of a file.
    Periodic,
    Stop,
}

/// The fields that are parsed from every line.
#[derive(Serialize, Deserialize)]
pub struct Envelope {
    v: u32,
    seq: u64,
    time: Time,
    checkpoint: Option<Checkpoint>,
}

impl Link {
    /// The link before the very first line.
    pub fn origin() -> Self {
        Self { seq: 0, hash: "0".repeat(HASH_DIGITS) }
    }

    pub fn next_seq(&self) -> u64 {
        self.seq.saturating_add(1)
    }

    /// Writes `object` to `out` as the next line, and advances this link to it.
    pub fn extend(&mut self, object: &impl Serialize, out: &mut Vec<u8>) -> serde_json::Result<()> {
        let mut json = serde_json::to_vec(object)?;
        json.pop(); // The closing brace.
        *self = Self { seq: self.next_seq(), hash: hash(&self.hash, &json) };
        for part in [&json, HASH_START, self.hash.as_bytes(), HASH_END] {
            out.extend_from_slice(part);
        }
        Ok(())
    }

    /// Signs the chain up to this link.
    pub fn checkpoint(
        &self,
        reason: Reason,
        time: Time,
        key: &KeyPair,
    ) -> Result<Envelope, pki::Error> {
        let seq = self.next_seq();
        let signature =
            key.sign(Digest::Sha256, statement(seq, time, reason, &self.hash).as_bytes())?;
        let checkpoint = Checkpoint {
            reason,
            previous: self.hash.clone(),
            key: key.certificate().fingerprint().into(),
            signature: BASE64_STANDARD.encode(signature),
        };
        Ok(Envelope { v: VERSION, seq, time, checkpoint: Some(checkpoint) })
    }
}

impl Reason {
    /// Whether a checkpoint with this reason is the first line of a file.
    pub fn opens_a_file(self) -> bool {
        matches!(self, Self::Start | Self::Unanchored | Self::Rotation)
    }
}

impl<'a> Line<'a> {
    /// Parses a whole line, line feed included. Returns `None` for anything else.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (rest, hash) = bytes.strip_suffix(HASH_END)?.split_last_chunk::<HASH_DIGITS>()?;
        let hashed = rest.strip_suffix(HASH_START)?;
        let Envelope { v, seq, time, checkpoint } = serde_json::from_slice(bytes).ok()?;
        let link = Link { seq, hash: str::from_utf8(hash).ok()?.into() };
        (v == VERSION).then_some(Self { link, time, checkpoint, hashed })
    }

    /// Whether this line comes directly after `previous` in the hash chain.
    pub fn follows(&self, previous: &Link) -> bool {
        self.link.seq == previous.next_seq() && self.link.hash == hash(&previous.hash, self.hashed)
    }

    /// Whether it is a checkpoint signed by one of this appliance's keys, past or present.
    pub fn is_signed(&self, keys: &Keys) -> bool {
        let Some(Checkpoint { reason, previous, key, signature }) = &self.checkpoint else {
            return false;
        };
        let statement = statement(self.link.seq, self.time, *reason, previous);
        keys.signer(key).zip(BASE64_STANDARD.decode(signature).ok()).is_some_and(
            |(signer, signature)| signer.verify(Digest::Sha256, statement.as_bytes(), &signature),
        )
    }
}

/// Refuses a line or a head that a later Portique wrote.
pub fn check_version(json: &[u8], path: &Path) -> Result<(), TraceError> {
    let digits =
        json.strip_prefix(br#"{"v":"#).and_then(|rest| rest.split(|byte| *byte == b',').next());
    match digits.and_then(|digits| str::from_utf8(digits).ok()?.parse().ok()) {
        Some(found) if found > VERSION => Err(TraceError::LaterFormat { path: path.into(), found }),
        _ => Ok(()),
    }
}

fn hash(previous: &str, content: &[u8]) -> String {
    hex::encode(pki::sha256(&[previous.as_bytes(), content].concat()))
}

/// What a checkpoint signs. No SAML message or JWT, signed by the same key, starts like this.
fn statement(seq: u64, time: Time, reason: Reason, previous: &str) -> String {
    let reason = match reason {
        Reason::Start => "start",
        Reason::Unanchored => "unanchored",
        Reason::Periodic => "periodic",
        Reason::Rotation => "rotation",
        Reason::Stop => "stop",
    };
    format!("portique trace {VERSION} {seq} {} {reason} {previous}", time.timestamp())
}
