//! The stored form of a value: one byte for the format's version, then postcard.

use serde::{Serialize, de::DeserializeOwned};

use crate::store::{Result, StoreError};

/// The current format version. postcard does not name fields: any change to a stored type needs a
/// new version.
pub const VERSION: u8 = 2;
/// Version 2 adds three fields at the end of a session, and these bytes are their empty values.
/// A session is always the last part of a record, and other records do not read that far.
const ADDED_IN_VERSION_2: [u8; 3] = [0; 3];
/// Keys keep their first version, or a row that was written earlier could not be replaced.
const KEY_VERSION: u8 = 1;

/// Encodes a value in the current format.
pub fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_extend(value, vec![VERSION]).map_err(unreadable)
}

/// Encodes the key of a row.
pub fn encode_key(key: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_extend(key, vec![KEY_VERSION]).map_err(unreadable)
}

/// Decodes a value of the current format or an earlier one.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    match bytes.split_first().ok_or_else(|| unreadable("it is empty"))? {
        (&VERSION, body) => postcard::from_bytes(body).map_err(unreadable),
        (1, body) => {
            postcard::from_bytes(&[body, &ADDED_IN_VERSION_2].concat()).map_err(unreadable)
        }
        (version, _) => Err(other_version(version)),
    }
}

/// The error for a format version that this release cannot read.
pub fn other_version(version: impl std::fmt::Display) -> StoreError {
    unreadable(format!(
        "the session store has format version {version}, and this release reads up to {VERSION}"
    ))
}

/// Wraps an error as [`StoreError::Unreadable`].
pub fn unreadable(cause: impl ToString) -> StoreError {
    StoreError::Unreadable(cause.to_string())
}
