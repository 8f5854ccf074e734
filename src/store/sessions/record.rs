//! The stored form of a value: one byte for the format's version, then postcard.

use serde::{Serialize, de::DeserializeOwned};

use crate::store::{Result, StoreError};

/// postcard does not name fields: any change to a stored type needs a new version.
pub const VERSION: u8 = 1;

pub fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_extend(value, vec![VERSION]).map_err(unreadable)
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let (version, body) = bytes.split_first().ok_or_else(|| unreadable("it is empty"))?;
    check_version(*version)?;
    postcard::from_bytes(body).map_err(unreadable)
}

pub fn check_version(version: u8) -> Result<()> {
    if version == VERSION { Ok(()) } else { Err(other_version(version)) }
}

pub fn other_version(version: impl std::fmt::Display) -> StoreError {
    unreadable(format!(
        "the session store has format version {version}, and this release reads version {VERSION}"
    ))
}

pub fn unreadable(cause: impl ToString) -> StoreError {
    StoreError::Unreadable(cause.to_string())
}
