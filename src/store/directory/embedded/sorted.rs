//! An immutable file of entries in key order, where a look-up costs one `pread`.
//!
//! The file is a run of blocks, then their index, then the index's offset. Blocks hold frames;
//! they and the index end in a CRC-32. Only the index is kept in memory.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::store::Result;
use crate::store::directory::backend::failed_at;
use crate::store::directory::frame::{self, invalid};
use crate::store::directory::records::Key;
use crate::store::directory::transaction::{Entry, Scan};

/// A block is closed once it holds this many bytes.
const BLOCK: usize = 2048;

/// An open table file, with its index.
pub struct SortedFile {
    path: PathBuf,
    file: File,
    index: Index,
}

/// Writes a new table file.
pub struct Writer {
    path: PathBuf,
    out: BufWriter<File>,
    index: Index,
    offset: u64,
    block: Vec<u8>,
    last: Vec<u8>,
}

#[derive(Default, Serialize, Deserialize)]
struct Index {
    /// Every block's last key, end to end.
    keys: Vec<u8>,
    blocks: Vec<Block>,
}

#[derive(Serialize, Deserialize)]
struct Block {
    last_key: Range<usize>,
    bytes: Range<u64>,
}

impl SortedFile {
    pub fn open(path: &Path) -> Result<Self> {
        let open = || {
            let file = File::open(path)?;
            let end = file.metadata()?.len().saturating_sub(8);
            let mut start = [0; 8];
            file.read_exact_at(&mut start, end)?;
            let index = read_checked(&file, &(u64::from_le_bytes(start)..end))?;
            let index = postcard::from_bytes(&index).map_err(|_| damaged())?;
            Ok(Self { path: path.to_owned(), file, index })
        };
        open().map_err(|error| failed_at(path, &error))
    }

    /// The entries whose key starts with `prefix`.
    pub fn read(&self, prefix: &Key) -> Result<Vec<Entry>> {
        let mut found = Vec::new();
        let mut block = self.first_block(prefix);
        while self.read_block(block, prefix, &mut found)? {
            block += 1;
        }
        Ok(found)
    }

    /// Works like [`Self::read`], but loads one block at a time.
    pub fn scan(self: Arc<Self>, prefix: Key) -> Scan {
        let mut next = Some(self.first_block(&prefix));
        let blocks = std::iter::from_fn(move || {
            let (block, mut found) = (next.take()?, Vec::new());
            Some(match self.read_block(block, &prefix, &mut found) {
                Ok(more) => {
                    next = more.then_some(block + 1);
                    found.into_iter().map(Ok).collect()
                }
                Err(error) => vec![Err(error)],
            })
        });
        Box::new(blocks.flatten())
    }

    fn first_block(&self, prefix: &Key) -> usize {
        let Index { keys, blocks } = &self.index;
        blocks.partition_point(|block| keys.get(block.last_key.clone()) < Some(prefix.as_bytes()))
    }

    /// Adds a block's matches to `found`, and tells whether the next block may hold more.
    fn read_block(&self, number: usize, prefix: &Key, found: &mut Vec<Entry>) -> Result<bool> {
        let Some(block) = self.index.blocks.get(number) else { return Ok(false) };
        let bytes =
            read_checked(&self.file, &block.bytes).map_err(|e| failed_at(&self.path, &e))?;
        let (mut rest, prefix) = (bytes.as_slice(), prefix.as_bytes());
        while let Some((key, value)) = frame::split(&mut rest) {
            if key.starts_with(prefix) {
                found.push((key.into(), value.to_vec()));
                // A table's keys have the same number of parts, so none extends another.
                if key == prefix {
                    return Ok(false);
                }
            } else if key > prefix {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

impl Writer {
    pub fn create(path: PathBuf) -> Result<Self> {
        let file = File::create(&path).map_err(|error| failed_at(&path, &error))?;
        let out = BufWriter::with_capacity(1 << 20, file);
        Ok(Self { path, out, index: Index::default(), offset: 0, block: vec![], last: vec![] })
    }

    /// Appends an entry. Keys must come in order.
    pub fn push(&mut self, key: &Key, value: &[u8]) -> Result<()> {
        self.append(key.as_bytes(), value).map_err(|error| failed_at(&self.path, &error))
    }

    /// Writes the index, syncs the file, and opens it for reading.
    pub fn finish(mut self) -> Result<SortedFile> {
        self.close().map_err(|error| failed_at(&self.path, &error))?;
        SortedFile::open(&self.path)
    }

    fn append(&mut self, key: &[u8], value: &[u8]) -> io::Result<()> {
        if key <= self.last.as_slice() {
            return Err(io::Error::other("records were written out of order"));
        }
        key.clone_into(&mut self.last);
        frame::write(&mut self.block, key, value)?;
        if self.block.len() >= BLOCK { self.close_block() } else { Ok(()) }
    }

    fn close_block(&mut self) -> io::Result<()> {
        let (start, key_start) = (self.offset, self.index.keys.len());
        self.offset += write_checked(&mut self.out, &self.block)?;
        self.block.clear();
        self.index.keys.extend_from_slice(&self.last);
        let last_key = key_start..self.index.keys.len();
        self.index.blocks.push(Block { last_key, bytes: start..self.offset });
        Ok(())
    }

    fn close(&mut self) -> io::Result<()> {
        self.close_block()?;
        write_checked(&mut self.out, &postcard::to_stdvec(&self.index).map_err(io::Error::other)?)?;
        self.out.write_all(&self.offset.to_le_bytes())?;
        self.out.flush()?;
        self.out.get_ref().sync_all()
    }
}

fn write_checked(out: &mut impl Write, bytes: &[u8]) -> io::Result<u64> {
    let crc = crc(bytes);
    out.write_all(bytes)?;
    out.write_all(&crc)?;
    Ok((bytes.len() + crc.len()) as u64)
}

fn read_checked(file: &File, at: &Range<u64>) -> io::Result<Vec<u8>> {
    let length = at.end.checked_sub(at.start).and_then(|length| usize::try_from(length).ok());
    let mut bytes = vec![0; length.ok_or_else(damaged)?];
    file.read_exact_at(&mut bytes, at.start)?;
    let content = bytes.split_last_chunk().filter(|(content, sum)| crc(content) == **sum);
    let length = content.ok_or_else(damaged)?.0.len();
    bytes.truncate(length);
    Ok(bytes)
}

/// The CRC-32 of some bytes, as it is stored.
pub fn crc(bytes: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum().to_le_bytes()
}

fn damaged() -> io::Error {
    invalid("the file is damaged: restore a backup")
}
