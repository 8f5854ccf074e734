//! `portique backup` and `portique restore`: save an appliance, and rebuild it on any machine.

mod archive;
mod common;
mod contents;
mod dump;
mod restore;

use std::{fmt, path::PathBuf};

use anyhow::{Context, Result, ensure};
use serde::Serialize;

pub use self::restore::{RestoreArgs, restore};
use self::{
    archive::Writer,
    common::{exists, sync, write_warnings},
    contents::Contents,
};
use super::show::show;
use crate::{config::Settings, model::Clock};

/// The arguments of `portique backup`.
#[derive(Debug, clap::Args)]
pub struct BackupArgs {
    /// The archive to write. It holds private keys and personal data, unencrypted
    file: PathBuf,
}

#[derive(Serialize)]
struct Saved {
    file: String,
    bytes: u64,
    warnings: Vec<String>,
}

/// Writes a backup archive. This process writes it, because the server may be allowed to write only
/// in its own folder.
pub async fn backup(args: BackupArgs, settings: Settings, json: bool, clock: Clock) -> Result<()> {
    let path = std::path::absolute(&args.file)?;
    let cannot_write = || format!("cannot write {}", path.display());
    ensure!(!exists(&path), "{} exists, and a backup never overwrites", path.display());
    let folder = path.parent().with_context(cannot_write)?;
    let draft = tempfile::Builder::new().prefix(".backup-").tempfile_in(folder);
    let draft = draft.with_context(cannot_write)?;

    let directory = dump::take(&settings, &clock).await?;
    let mut archive = Writer::new(draft.as_file(), clock.now()).with_context(cannot_write)?;
    let warnings = Contents::of(&settings)?.write(&mut archive)?;
    archive.finish(&directory).with_context(cannot_write)?;
    draft.as_file().sync_all().with_context(cannot_write)?;
    let file = draft.persist_noclobber(&path).map_err(|it| it.error).with_context(cannot_write)?;
    sync(folder).with_context(cannot_write)?;
    show(&Saved { file: path.display().to_string(), bytes: file.metadata()?.len(), warnings }, json)
}

impl fmt::Display for Saved {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Wrote {} ({}).", self.file, indicatif::DecimalBytes(self.bytes))?;
        writeln!(f, "It holds private keys and personal data, unencrypted: keep it safe.")?;
        writeln!(f, "Live sessions are not in it.")?;
        write_warnings(f, &self.warnings)
    }
}
