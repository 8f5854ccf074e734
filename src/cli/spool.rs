//! The temporary file through which `backup` gets a dump of the directory from the server.

use std::{
    fs::{self, File},
    sync::Arc,
};

use anyhow::{Context, Result};

use crate::{broker::Broker, store::directory};

/// Writes the directory's dump into the spool file, and flushes the audit trail to disk.
pub async fn fill(broker: &Arc<Broker>, id: &str) -> Result<()> {
    let path = broker.snapshot().settings.data_dir().join(file_name(id));
    let spool = File::options().write(true).open(&path).context("cannot open the spool")?;
    fs::remove_file(&path)?;
    directory::dump(&*broker.directory, spool).await?;
    let broker = broker.clone();
    // Go on with the backup even if the audit trail cannot be flushed.
    let _ = tokio::task::spawn_blocking(move || broker.trace.flush()).await?;
    Ok(())
}

/// Returns the name of a spool file. The id comes from the control socket, so it is encoded in
/// hexadecimal: the name cannot then point outside `data/`.
pub fn file_name(id: &str) -> String {
    format!(".backup-{}", hex::encode(id))
}
