//! A key and a value behind their two lengths: the unit of table files, spools and dumps.

use std::io::{self, BufRead, Read, Write};

use super::records::{Key, Table};

/// Far above any record, and low enough that a damaged length cannot exhaust memory.
const MAX_PART: u32 = 256 << 20;

pub fn write(out: &mut impl Write, key: &[u8], value: &[u8]) -> io::Result<()> {
    for part in [key, value] {
        let length = u32::try_from(part.len()).ok().filter(|length| *length <= MAX_PART);
        out.write_all(&length.ok_or_else(|| invalid("a record is too large"))?.to_le_bytes())?;
    }
    out.write_all(key)?;
    out.write_all(value)
}

/// `None` at the end of the input.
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

/// A frame of a stream that mixes tables.
pub fn write_tagged(out: &mut impl Write, table: Table, key: &Key, value: &[u8]) -> io::Result<()> {
    write(out, &[&[table as u8], key.as_bytes()].concat(), value)
}

/// `None` at the end of the input, or at a frame with no key.
pub fn read_tagged(input: &mut impl BufRead) -> io::Result<Option<(Table, Key, Vec<u8>)>> {
    let Some((key, value)) = read(input)? else { return Ok(None) };
    let Some((tag, key)) = key.split_first() else { return Ok(None) };
    let table = Table::ALL.into_iter().find(|table| *table as u8 == *tag);
    Ok(Some((table.ok_or_else(|| invalid("a record is of no known table"))?, key.into(), value)))
}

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
