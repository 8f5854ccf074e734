//! Stores claims: keys that only one caller may take, as for replay protection. Thousands come each
//! second, so each takes 16 bytes in an append-only file.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use aws_lc_rs::digest::{SHA256, digest};

use super::commit::{Disk, Outcome, unavailable};
use crate::{
    model::Time,
    store::{
        Result,
        sessions::{Ttl, record},
    },
};

const FILE: &str = "claims";
const VERSION: u8 = 1;
/// With the version's byte it is as long as an entry, so that none straddles two sectors.
const MAGIC: &[u8; 15] = b"portique claims";
const ENTRY_BYTES: usize = 16;
/// The file grows by zeros ahead of need: a sync is cheaper when the size has not changed.
const GROWTH_BYTES: usize = 64 << 10;
/// The file is written afresh when it has this many entries more than twice the live ones.
const SLACK_ENTRIES: usize = 16_384;

/// The claims in memory.
#[derive(Default)]
pub struct Claims {
    /// Maps 64 bits of a key's digest to its deadline in microseconds. A collision refuses a claim,
    /// never grants one, and among a million claims has odds of 1 in 10^13.
    held: BTreeMap<u64, i64>,
    unwritten: Vec<u8>,
}

/// The file that makes claims durable.
pub struct ClaimLog {
    folder: PathBuf,
    /// `None` when the file is to be written afresh, as after an error.
    tail: Option<Tail>,
    /// The entries to append or, with no tail, all of them.
    pending: Vec<u8>,
}

struct Tail {
    file: File,
    used: usize,
    size: usize,
}

/// Reduces a key to 64 bits of its hash.
pub fn fingerprint(key: &str) -> u64 {
    let digest = digest(&SHA256, key.as_bytes());
    digest.as_ref().iter().take(8).fold(0, |sum, byte| sum << 8 | u64::from(*byte))
}

impl Claims {
    /// Whether this key is claimed now.
    pub fn holds(&self, fingerprint: u64, now: Time) -> bool {
        self.held.get(&fingerprint).is_some_and(|until| now.timestamp_micros() < *until)
    }

    /// Claims a key. The answer is true if it was free.
    pub fn claim(&mut self, fingerprint: u64, ttl: Ttl) -> Outcome<bool> {
        if self.holds(fingerprint, ttl.now) {
            return Outcome::Unchanged(false);
        }
        let until = ttl.until.timestamp_micros();
        self.held.insert(fingerprint, until);
        self.unwritten.extend(entry(fingerprint, until));
        Outcome::Changed(true)
    }

    /// Sweeps one 256th of the claims, so that the lock is never held for long.
    pub fn sweep(&mut self, slice: u8, now: Time) {
        let (first, now) = (u64::from(slice) << 56, now.timestamp_micros());
        let slice = first..=first | u64::MAX >> 8;
        self.held.extract_if(slice, |_, until| *until <= now).for_each(drop);
    }
}

impl ClaimLog {
    /// Reads the claims from the folder.
    pub fn load(folder: &Path) -> Result<(Self, Claims)> {
        let path = folder.join(FILE);
        let held = match fs::read(&path) {
            Ok(bytes) => parse(&bytes)?,
            Err(error) if error.kind() == io::ErrorKind::NotFound => BTreeMap::new(),
            Err(error) => return Err(unavailable(&path, error)),
        };
        let log = Self { folder: folder.into(), tail: None, pending: Vec::new() };
        Ok((log, Claims { held, unwritten: Vec::new() }))
    }

    fn rewrite(&self, entries: &[u8]) -> io::Result<Tail> {
        let draft = self.folder.join("claims.new");
        let mut file = File::create(&draft)?;
        file.write_all(MAGIC)?;
        file.write_all(&[VERSION])?;
        file.write_all(entries)?;
        file.sync_all()?;
        fs::rename(draft, self.folder.join(FILE))?;
        File::open(&self.folder)?.sync_all()?;
        let size = ENTRY_BYTES + entries.len();
        Ok(Tail { file, used: size, size })
    }
}

impl Disk<Claims> for ClaimLog {
    fn collect(&mut self, claims: &mut Claims) {
        self.pending = std::mem::take(&mut claims.unwritten);
        self.tail.take_if(|tail| tail.used / ENTRY_BYTES > 2 * claims.held.len() + SLACK_ENTRIES);
        if self.tail.is_none() {
            self.pending =
                claims.held.iter().flat_map(|(key, until)| entry(*key, *until)).collect();
        }
    }

    fn commit(&mut self) -> io::Result<()> {
        let entries = std::mem::take(&mut self.pending);
        self.tail = Some(match self.tail.take() {
            Some(tail) if entries.is_empty() => tail,
            Some(tail) => tail.append(entries)?,
            None => self.rewrite(&entries)?,
        });
        Ok(())
    }
}

impl Tail {
    fn append(mut self, mut entries: Vec<u8>) -> io::Result<Self> {
        let used = self.used + entries.len();
        if used > self.size {
            self.size = used.next_multiple_of(GROWTH_BYTES);
            entries.resize(self.size - self.used, 0);
        }
        self.file.write_all_at(&entries, self.used as u64)?;
        self.file.sync_data()?;
        Ok(Self { used, ..self })
    }
}

fn entry(fingerprint: u64, until: i64) -> [u8; ENTRY_BYTES] {
    (u128::from(fingerprint) << 64 | u128::from(until.cast_unsigned())).to_be_bytes()
}

/// Parses the file. It needs no checksum: an entry cut by a crash was never granted, and can only
/// cause a refusal.
fn parse(bytes: &[u8]) -> Result<BTreeMap<u64, i64>> {
    let Some([version, entries @ ..]) = bytes.strip_prefix(MAGIC) else {
        return Err(record::unreadable("the file of claims has no header"));
    };
    if *version != VERSION {
        return Err(record::unreadable(format!(
            "the file of claims has format version {version}, and this release reads {VERSION}"
        )));
    }
    let mut held = BTreeMap::new();
    for [fingerprint, until] in entries.as_chunks::<8>().0.as_chunks::<2>().0 {
        let latest = held.entry(u64::from_be_bytes(*fingerprint)).or_insert(i64::MIN);
        *latest = i64::from_be_bytes(*until).max(*latest);
    }
    Ok(held)
}
