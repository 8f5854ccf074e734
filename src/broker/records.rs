//! Short-lived records in the session store, each under a secret handle.

use std::time::Duration;

use serde::{Serialize, de::DeserializeOwned};

use super::{
    context::RequestContext,
    opaque_ids,
    refusal::{Code, Refusal},
    tokens,
};
use crate::store::sessions::RecordKind;

/// A type that is stored as JSON for a short while.
pub trait Record: Serialize + DeserializeOwned + Sync {
    const KIND: RecordKind;
    /// Keeps types apart in the store. It ends in the format's version, so after a change the
    /// records of an older node are simply not found.
    const PREFIX: &'static str;
}

/// Stores a record, or replaces the one under this handle.
pub async fn put<R: Record>(
    ctx: &RequestContext,
    handle: &str,
    record: &R,
    lifetime: Duration,
) -> Result<(), Refusal> {
    let value = serde_json::to_vec(record).map_err(|error| Code::Internal.because(error))?;
    // The store counts logins by client, and need not know the address itself.
    let client = ctx.client.filter(|_| R::KIND == RecordKind::PendingLogin);
    let owner = client.map(|client| opaque_ids::client_alias(ctx, client)).unwrap_or_default();
    Ok(ctx.sessions().put(R::KIND, &key::<R>(handle), &owner, value, ctx.ttl(lifetime)).await?)
}

/// Reads a record, and leaves it in the store.
pub async fn peek<R: Record>(ctx: &RequestContext, handle: &str) -> Result<Option<R>, Refusal> {
    decode(ctx.sessions().peek(R::KIND, &key::<R>(handle), ctx.now).await?)
}

/// Removes a record and returns it. Of several callers, only one gets it.
pub async fn take<R: Record>(ctx: &RequestContext, handle: &str) -> Result<Option<R>, Refusal> {
    decode(ctx.sessions().take(R::KIND, &key::<R>(handle), ctx.now).await?)
}

fn key<R: Record>(handle: &str) -> String {
    format!("{}:{}", R::PREFIX, tokens::digest(handle))
}

fn decode<R: Record>(value: Option<Vec<u8>>) -> Result<Option<R>, Refusal> {
    let record = value.map(|value| serde_json::from_slice(&value)).transpose();
    record.map_err(|_| Code::Internal.because(format_args!("unreadable {} record", R::PREFIX)))
}
