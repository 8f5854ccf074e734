//! Stores the last good copy of each partner's metadata, so that it survives a restart and all
//! nodes share it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Owner;
use crate::{
    model::Time,
    pki,
    store::{Directory, Result, StoreError},
};

/// The format's version, which is the first byte of a record.
const VERSION: u8 = 1;
/// The name of a document that changes with every stored copy. Nodes read it to detect changes.
const REVISION: &str = "metadata-revision";

/// A stored copy of one partner's metadata.
#[derive(Serialize, Deserialize)]
pub struct Record {
    /// Identifies the source that the copy came from: see [`super::Source::digest`].
    pub digest: [u8; 32],
    pub fetched_at: Time,
    /// The expiry is stored apart, because an aggregate's `validUntil` is not in the entity's own
    /// XML.
    pub valid_until: Option<Time>,
    pub documents: Vec<Vec<u8>>,
    /// Stored apart for the same reason. It follows the record, where earlier versions ignore it.
    #[serde(skip)]
    pub cache_duration: Option<Duration>,
}

pub async fn read(directory: &dyn Directory, owner: &Owner) -> Result<Option<Record>> {
    let decode = |bytes: Vec<u8>| match bytes.split_first() {
        Some((&VERSION, record)) => {
            let (record, rest) = postcard::take_from_bytes::<Record>(record).map_err(unreadable)?;
            Ok(Record { cache_duration: postcard::from_bytes(rest).unwrap_or(None), ..record })
        }
        _ => Err(unreadable("cached metadata was written by a later version of Portique")),
    };
    directory.document(&name(owner)).await?.map(decode).transpose()
}

pub async fn write(directory: &dyn Directory, owner: &Owner, record: &Record) -> Result<()> {
    let bytes =
        postcard::to_extend(&(record, record.cache_duration), vec![VERSION]).map_err(unreadable)?;
    directory.put_document(&name(owner), Some(&bytes)).await
}

pub async fn delete(directory: &dyn Directory, owner: &Owner) -> Result<()> {
    directory.put_document(&name(owner), None).await
}

/// Tells the other nodes that there is something new to read.
pub async fn announce(directory: &dyn Directory) -> Result<()> {
    directory.put_document(REVISION, Some(pki::random::token().as_bytes())).await
}

/// Returns a value that changes at each [`announce`].
pub async fn revision(directory: &dyn Directory) -> Result<Option<Vec<u8>>> {
    directory.document(REVISION).await
}

fn name(owner: &Owner) -> String {
    format!("metadata/{owner}")
}

fn unreadable(cause: impl ToString) -> StoreError {
    StoreError::Unreadable(cause.to_string())
}
