//! Typed access to the session store's shelves.

use std::time::Duration;

use serde::{Serialize, de::DeserializeOwned};

use super::{Visit, opaque::digest, refusal::Code, refusal::Refusal};
use crate::store::sessions::RecordKind;

/// Something kept for a short while under a secret handle.
pub trait Record: Serialize + DeserializeOwned + Sync {
    const SHELF: RecordKind;
    /// Keeps kinds apart on a shelf. It ends in the format's version: after a change, records
    /// from an older node are simply not found.
    const KIND: &'static str;
}

impl Visit {
    pub(super) async fn put<R: Record>(
        &self,
        handle: &str,
        record: &R,
        lifetime: Duration,
    ) -> Result<(), Refusal> {
        let value = serde_json::to_vec(record).map_err(|error| Code::Internal.because(error))?;
        // The store counts logins by address, and need not know the address itself.
        let client = self.client.filter(|_| R::SHELF == RecordKind::PendingLogin);
        let owner = client.map(|address| self.short_mac("client", &[&address.to_string()]));
        let (key, owner) = (key::<R>(handle), owner.unwrap_or_default());
        Ok(self.sessions().put(R::SHELF, &key, &owner, value, self.life(lifetime)).await?)
    }

    pub(super) async fn peek<R: Record>(&self, handle: &str) -> Result<Option<R>, Refusal> {
        decode(self.sessions().peek(R::SHELF, &key::<R>(handle), self.now).await?)
    }

    /// Of several callers, one gets the record.
    pub(super) async fn take<R: Record>(&self, handle: &str) -> Result<Option<R>, Refusal> {
        decode(self.sessions().take(R::SHELF, &key::<R>(handle), self.now).await?)
    }
}

fn key<R: Record>(handle: &str) -> String {
    format!("{}:{}", R::KIND, digest(handle))
}

fn decode<R: Record>(value: Option<Vec<u8>>) -> Result<Option<R>, Refusal> {
    let record = value.map(|value| serde_json::from_slice(&value)).transpose();
    record.map_err(|_| Code::Internal.because(format_args!("unreadable {} record", R::KIND)))
}
