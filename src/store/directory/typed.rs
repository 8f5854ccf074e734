//! Reads a back end's bytes as records.

use std::collections::BTreeMap;

use super::backend::Backend;
use super::records::{Key, Record, decode};
use super::transaction::decoded;
use crate::store::Result;

pub async fn get<R: Record>(backend: &dyn Backend, key: &Key) -> Result<Option<R>> {
    backend.read(R::TABLE, key).await?.first().map(|(_, value)| decode(value)).transpose()
}

/// The records that have one of these keys.
pub async fn get_many<R: Record>(
    backend: &dyn Backend,
    keys: Vec<Key>,
) -> Result<BTreeMap<Key, R>> {
    if keys.is_empty() {
        return Ok(BTreeMap::new());
    }
    decoded(backend.read_many(R::TABLE, keys).await?)
}

/// The records whose key starts with these texts, in key order.
pub async fn under<R: Record>(backend: &dyn Backend, prefix: &[&str]) -> Result<Vec<(Key, R)>> {
    decoded(backend.read(R::TABLE, &Key::of(prefix)).await?)
}
