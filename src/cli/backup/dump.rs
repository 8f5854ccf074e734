//! Gets a dump of the directory from the process that holds the stores.
//!
//! The command creates a spool file and keeps it open. The file is in `data/`, the only place where
//! a confined server may write. The process that fills it deletes its name first, so that a crash
//! leaves no copy on disk.

use std::{
    fs::{DirBuilder, File},
    os::unix::fs::DirBuilderExt,
};

use anyhow::{Context, Result};

use crate::{
    cli::{admin_command::AdminCommand, control, progress::ProgressMeter, spool},
    config::Settings,
    model::Clock,
    pki::{self, random},
};

/// Returns the directory's dump, in an open file that no longer has a name.
pub async fn take(settings: &Settings, clock: &Clock) -> Result<File> {
    let (data, id) = (settings.data_dir(), random::hex(8));
    let spool = DirBuilder::new().recursive(true).mode(0o700).create(&data).and_then(|()| {
        tempfile::Builder::new().prefix(&spool::file_name(&id)).rand_bytes(0).tempfile_in(&data)
    });
    let spool = spool.with_context(|| format!("cannot write in {}", data.display()))?;
    pki::give_to_folder_owner(spool.as_file(), &data)?;
    let (command, meter) = (AdminCommand::Dump { spool: id }, ProgressMeter::new());
    let dumped = control::dispatch(command, settings.clone(), clock.clone(), meter.clone()).await;
    meter.clear();
    dumped.map(|_| spool.into_file())
}
