//! Gets the directory out of whichever process holds the stores.
//!
//! The command makes a spool in `data/`, the one place where a confined server may write, and
//! keeps it open. Whoever fills it unlinks it first, so that a crash leaves no copy behind.

use std::{
    fs::{self, DirBuilder, File},
    os::unix::fs::DirBuilderExt,
    sync::Arc,
};

use anyhow::{Context, Result};

use crate::{
    broker::Broker,
    cli::{control, order::Order, progress::Meter},
    config::Settings,
    model::Clock,
    pki::{self, random},
    store::directory,
};

/// The dump, in a file with no name.
pub async fn take(settings: &Settings, clock: &Clock) -> Result<File> {
    let (data, id) = (settings.data_dir(), random::hex(8));
    let spool = DirBuilder::new().recursive(true).mode(0o700).create(&data).and_then(|()| {
        tempfile::Builder::new().prefix(&spool_name(&id)).rand_bytes(0).tempfile_in(&data)
    });
    let spool = spool.with_context(|| format!("cannot write in {}", data.display()))?;
    pki::give_to_folder_owner(spool.as_file(), &data)?;
    let (order, meter) = (Order::Dump { spool: id }, Meter::new());
    let dumped = control::deliver(order, settings.clone(), clock.clone(), meter.clone()).await;
    meter.clear();
    dumped.map(|_| spool.into_file())
}

/// Also puts on the disk all that has been traced so far.
pub async fn fill_spool(broker: &Arc<Broker>, id: &str) -> Result<()> {
    let path = broker.snapshot().settings.data_dir().join(spool_name(id));
    let spool = File::options().write(true).open(&path).context("cannot open the spool")?;
    fs::remove_file(&path)?;
    directory::dump(&*broker.directory, spool).await?;
    let broker = broker.clone();
    // A trace that cannot be written is one more reason to save what there is.
    let _ = tokio::task::spawn_blocking(move || broker.trace.flush()).await?;
    Ok(())
}

/// The id comes over the control socket: in hex, it cannot lead out of `data/`.
fn spool_name(id: &str) -> String {
    format!(".backup-{}", hex::encode(id))
}
