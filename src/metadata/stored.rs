//! Stores the last good copy of each partner's metadata, so that it survives a restart and all
//! nodes share it.

use serde::{Deserialize, Serialize};

use crate::{
    model::{PartnerId, Time},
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
}

pub async fn read(directory: &dyn Directory, partner: &PartnerId) -> Result<Option<Record>> {
    let decode = |bytes: Vec<u8>| match bytes.split_first() {
        Some((&VERSION, record)) => postcard::from_bytes(record).map_err(unreadable),
        _ => Err(unreadable("cached metadata was written by a later version of Portique")),
    };
    directory.document(&name(partner)).await?.map(decode).transpose()
}

pub async fn write(directory: &dyn Directory, partner: &PartnerId, record: &Record) -> Result<()> {
    let bytes = postcard::to_extend(record, vec![VERSION]).map_err(unreadable)?;
    directory.put_document(&name(partner), Some(&bytes)).await
}

pub async fn delete(directory: &dyn Directory, partner: &PartnerId) -> Result<()> {
    directory.put_document(&name(partner), None).await
}

/// Tells the other nodes that there is something new to read.
pub async fn announce(directory: &dyn Directory) -> Result<()> {
    directory.put_document(REVISION, Some(pki::random::token().as_bytes())).await
}

/// Returns a value that changes at each [`announce`].
pub async fn revision(directory: &dyn Directory) -> Result<Option<Vec<u8>>> {
    directory.document(REVISION).await
}

fn name(partner: &PartnerId) -> String {
    format!("metadata/{partner}")
}

fn unreadable(cause: impl ToString) -> StoreError {
    StoreError::Unreadable(cause.to_string())
}
