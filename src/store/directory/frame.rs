//! Encodes a key and a value, each with its length. Table files, temporary files and dumps are made
//! of these frames.

use std::io::{self, BufRead, Read, Write};

use super::records::{Key, Table};

/// Far above any record, and low enough that a damaged length cannot exhaust memory.
const MAX_PART: u32 = 256 << 20;

/// Writes one frame.
pub fn write(out: &mut impl Write, key: &[u8], value: &[u8]) -> io::Result<()> {
    for part in [key, value] {
        let length = u32::try_from(part.len()).ok().filter(|length| *length <= MAX_PART);
        out.write_all(&length.ok_or_else(|| invalid("a record is too large"))?.to_le_bytes())?;
    }
    out.write_all(key)?;
    out.write_all(value)
}

/// Reads one frame, or returns `None` at the end of the input.
pub fn read(input: &mut impl BufRead) -> io::Result<Option<(Vec<u8>, Vec<u8>)>> {
    if input.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let (key, value) = (read_length(input)?, read_length(input)?);
    Ok(Some((read_part(input, key)?, read_part(input, value)?)))
}

/// Takes the first frame off `bytes`.
pub fn split<'a>(bytes: &mut &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
    let (key, rest) = bytes.split_first_chunk()?;
    let (value, rest) = rest.split_first_chunk()?;
    let (key, rest) = rest.split_at_checked(u32::from_le_bytes(*key) as usize)?;
    let (value, rest) = rest.split_at_checked(u32::from_le_bytes(*value) as usize)?;
    *bytes = rest;
    Some((key, value))
}

/// Writes a frame that also names its table, for a stream that mixes tables.
pub fn write_tagged(out: &mut impl Write, table: Table, key: &Key, value: &[u8]) -> io::Result<()> {
    write(out, &[&[table as u8], key.as_bytes()].concat(), value)
}

/// Reads a frame and its table. Returns `None` at the end of the input, or at a frame with no key.
pub fn read_tagged(input: &mut impl BufRead) -> io::Result<Option<(Table, Key, Vec<u8>)>> {
    let Some((key, value)) = read(input)? else { return Ok(None) };
    let Some((tag, key)) = key.split_first() else { return Ok(None) };
    let table = Table::ALL.into_iter().find(|table| *table as u8 == *tag);
    Ok(Some((table.ok_or_else(|| invalid("a record is of no known table"))?, key.into(), value)))
}

/// The error for damaged data.
pub fn invalid(cause: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause)
}

fn read_length(input: &mut impl Read) -> io::Result<u32> {
    let mut bytes = [0; 4];
    input.read_exact(&mut bytes)?;
    let length = Some(u32::from_le_bytes(bytes)).filter(|length| *length <= MAX_PART);
    length.ok_or_else(|| invalid("a record's length is damaged"))
}

fn read_part(input: &mut impl Read, length: u32) -> io::Result<Vec<u8>> {
    let mut part = vec![0; length as usize];
    input.read_exact(&mut part)?;
    Ok(part)
}
