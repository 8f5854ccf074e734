//! Chooses the session store's back end from the settings.

use std::{path::Path, sync::Arc};

use super::{Sessions, embedded, redis};
use crate::store::Result;

/// Opens Redis if there is a URL, else the embedded store in `data_dir`. `authority` is a PEM
/// file that replaces the system's authorities for `rediss://`. A Redis that is down is no error
/// here: [`Sessions::ping`] tells.
pub async fn open(
    data_dir: &Path,
    redis_url: Option<&str>,
    authority: Option<&Path>,
    max_pending_logins: usize,
) -> Result<Arc<dyn Sessions>> {
    Ok(match redis_url {
        Some(url) => Arc::new(redis::Redis::open(url, authority, max_pending_logins).await?),
        None => {
            Arc::new(embedded::Embedded::open(data_dir.join("sessions"), max_pending_logins).await?)
        }
    })
}
