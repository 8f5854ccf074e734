//! Keeps a copy of the session tables in sled. It is read only at start-up.

use std::{collections::HashMap, io, path::Path};

use super::{
    commit::{Disk, unavailable},
    tables::{Key, Row, Tables},
};
use crate::store::{
    Result,
    sessions::record,
    sled_db::{Options, SledDb},
};

/// Reads never reach sled, so its cache serves only the pages that are being rewritten.
const CACHE_BYTES: u64 = 2 << 20;
/// sled puts a page larger than a quarter of this in a separate file, which it does not sync and
/// whose failure it does not survive. So this is far above any real page. It cannot change for an
/// existing database.
const SEGMENT_BYTES: usize = 2 << 20;
/// sled's own thread, which also frees segments, runs this often.
const CLEAN_EVERY_MS: u64 = 1000;
/// The disk space to allow for each byte written, since sled rewrites a row's neighbours with it.
const AMPLIFICATION: u64 = 4;

/// The sled database, and the changes that it does not have yet.
pub struct Database {
    sled: SledDb,
    pending: HashMap<Key, Option<Row>>,
}

impl Database {
    /// Opens the database and reads all its rows into memory.
    pub fn load(folder: &Path) -> Result<(Self, Tables)> {
        let config = || {
            sled::Config::new()
                .segment_size(SEGMENT_BYTES)
                .cache_capacity(CACHE_BYTES)
                .flush_every_ms(Some(CLEAN_EVERY_MS))
        };
        let mut sled = SledDb::new(folder.into(), Options { config, wake_flushes: true });
        let rows = sled.with(|db| Ok(db.iter()));
        let mut tables = Tables::default();
        for value in rows.map_err(|error| unavailable(folder, io::Error::from(error)))?.values() {
            let value = value.map_err(|error| unavailable(folder, error))?;
            tables.restore(record::decode(&value)?);
        }
        Ok((Self { sled, pending: HashMap::new() }, tables))
    }

    /// Encodes the pending changes and returns their size. They form one batch, so that a session
    /// never ends without its notices.
    fn batch(&self) -> Result<(sled::Batch, u64)> {
        let (mut batch, mut bytes) = (sled::Batch::default(), 0);
        for (key, row) in &self.pending {
            match row.as_ref().map(record::encode).transpose()? {
                Some(row) => {
                    bytes += row.len() as u64;
                    batch.insert(record::encode_key(key)?, row);
                }
                None => batch.remove(record::encode_key(key)?),
            }
        }
        Ok((batch, bytes))
    }

    fn write(&mut self, batch: sled::Batch) -> io::Result<()> {
        self.sled.with(|db| db.apply_batch(batch))?;
        Ok(self.sled.sync()?)
    }
}

impl Disk<Tables> for Database {
    fn collect(&mut self, tables: &mut Tables) {
        self.pending.extend(tables.changes());
    }

    fn commit(&mut self) -> io::Result<()> {
        let (batch, bytes) = self.batch().map_err(io::Error::other)?;
        self.sled.check_room(AMPLIFICATION * bytes)?;
        if !self.pending.is_empty() {
            self.write(batch)?;
            self.pending = HashMap::new();
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::sessions::tests::SmallDisk;

    /// The disk can fill between the check for room and the write.
    #[test]
    #[ignore = "needs the right to mount a tmpfs"]
    fn sled_is_opened_again_after_it_has_met_a_full_disk() {
        let batch = |keys: std::ops::Range<u32>| {
            let mut batch = sled::Batch::default();
            keys.for_each(|key| batch.insert(&key.to_be_bytes(), vec![1; 1000]));
            batch
        };
        for size in [10, 5000] {
            let disk = SmallDisk::mount();
            let (mut database, _) = Database::load(disk.path()).unwrap();
            database.write(batch(0..100)).unwrap();
            disk.fill();
            database.write(batch(100..100 + size)).unwrap_err();
            database.write(batch(100..100 + size)).unwrap_err();
            disk.make_room();
            database.write(batch(9000..9001)).unwrap();
            assert_eq!(database.sled.with(|db| Ok(db.len())).unwrap(), 101);
        }
    }
}
