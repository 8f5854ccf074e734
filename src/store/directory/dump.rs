//! The whole directory as one stream, which any back end writes and any other loads.
//!
//! A dump is [`MAGIC`], a version, every record as a tagged frame in table and key order, an empty
//! frame, and the SHA-256 of the records.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};

use aws_lc_rs::digest::{Context, SHA256, SHA256_OUTPUT_LEN};

use super::backend::{blocking, unavailable};
use super::records::{Key, Table, later_version};
use super::{Directory, Update, frame, join};
use crate::store::{Result, StoreError};

const MAGIC: [u8; 19] = *b"portique directory\n";
/// Version 1 lacks some tables, which a migration fills after the load.
const VERSION: u32 = 2;

/// Writes everything to `out`, and hands it back. Sign-ons and changes of licences go on
/// meanwhile.
pub async fn dump<W: Write + Send + 'static>(directory: &dyn Directory, out: W) -> Result<W> {
    let mut update = directory.update().await?;
    blocking(move || update.transaction.freeze().and_then(|()| write(&update, out))).await
}

/// Replaces everything by a dump. One that is damaged or cut short changes nothing.
pub async fn load(directory: &dyn Directory, input: impl Read + Send + 'static) -> Result<()> {
    let update = directory.update().await?;
    blocking(move || read(update, BufReader::new(input))).await?;
    directory.migrate().await
}

fn write<W: Write>(update: &Update, out: W) -> Result<W> {
    let failed = |error: io::Error| unavailable(format!("cannot write the dump: {error}"));
    let (mut out, mut sum) = (BufWriter::new(out), Context::new(&SHA256));
    out.write_all(&[&MAGIC[..], &VERSION.to_le_bytes()].concat()).map_err(failed)?;
    for table in Table::ALL {
        for entry in update.transaction.scan(table, &Key::default()) {
            let (key, value) = entry?;
            add_to(&mut sum, table, &key, &value);
            frame::write_tagged(&mut out, table, &key, &value).map_err(failed)?;
        }
    }
    frame::write(&mut out, &[], &[]).map_err(failed)?;
    out.write_all(sum.finish().as_ref()).and_then(|()| out.flush()).map_err(failed)?;
    out.into_inner().map_err(|error| failed(error.into_error()))
}

fn read(update: Update, mut input: impl BufRead) -> Result<()> {
    if array(&mut input).ok() != Some(MAGIC) {
        return Err(StoreError::Unreadable("this is not a dump of Portique's directory".into()));
    }
    let version = u32::from_le_bytes(array(&mut input)?);
    if !(1..=VERSION).contains(&version) {
        return Err(later_version("the dump", version, VERSION));
    }

    let (mut transaction, mut sum) = (update.transaction, Context::new(&SHA256));
    transaction.lock_licences()?;
    let mut records =
        std::iter::from_fn(|| frame::read_tagged(&mut input).transpose()).fuse().peekable();
    for table in Table::ALL {
        let mut previous = None;
        let of_table = std::iter::from_fn(|| {
            records.next_if(|record| !matches!(record, Ok((other, ..)) if *other != table))
        });
        let new = of_table.map(|record| {
            let (_, key, value) = record.map_err(damaged)?;
            if previous.replace(key.clone()).is_some_and(|previous| previous >= key) {
                return Err(damaged("its records are out of order"));
            }
            table.check(&value)?;
            add_to(&mut sum, table, &key, &value);
            Ok((key, value))
        });
        for entry in join(transaction.scan(table, &Key::default()), new) {
            let (key, (old, new)) = entry?;
            if old != new {
                transaction.write(table, &key, &new.unwrap_or_default())?;
            }
        }
    }
    drop(records);
    if array::<SHA256_OUTPUT_LEN>(&mut input)? != sum.finish().as_ref() {
        return Err(damaged("its checksum is wrong"));
    }
    transaction.commit()
}

fn add_to(sum: &mut Context, table: Table, key: &Key, value: &[u8]) {
    sum.update(&[table as u8]);
    sum.update(key.as_bytes());
    sum.update(value);
}

fn array<const N: usize>(input: &mut impl Read) -> Result<[u8; N]> {
    let mut bytes = [0; N];
    input.read_exact(&mut bytes).map_err(damaged)?;
    Ok(bytes)
}

fn damaged(cause: impl std::fmt::Display) -> StoreError {
    StoreError::Unreadable(format!("the dump is damaged or cut short: {cause}"))
}
