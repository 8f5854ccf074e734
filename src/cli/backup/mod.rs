//! `portique backup` and `portique restore`: all that an appliance needs to carry on elsewhere.

mod archive;
mod contents;
mod dump;
mod restore;

use std::{
    fmt,
    fs::File,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use self::{archive::Writer, contents::Contents};
pub use self::{dump::fill_spool, restore::restore};
use super::show::show;
use crate::{config::Settings, model::Clock};

#[derive(Debug, clap::Args)]
pub struct BackupArgs {
    /// The archive to write. It holds private keys and pupils' data, unencrypted
    file: PathBuf,
}

#[derive(Debug, clap::Args)]
pub struct RestoreArgs {
    /// An archive that `backup` wrote
    file: PathBuf,
    /// Replace the data that the PostgreSQL directory already has
    #[arg(long)]
    replace_directory: bool,
}

#[derive(Serialize)]
struct Saved {
    file: String,
    bytes: u64,
    warnings: Vec<String>,
}

/// This process writes the archive, since a server may be confined to its own directory.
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

fn exists(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

fn sync(folder: &Path) -> std::io::Result<()> {
    File::open(folder)?.sync_all()
}

fn write_warnings(f: &mut fmt::Formatter<'_>, warnings: &[String]) -> fmt::Result {
    warnings.iter().try_for_each(|warning| writeln!(f, "warning: {warning}"))
}

impl fmt::Display for Saved {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Wrote {} ({}).", self.file, indicatif::DecimalBytes(self.bytes))?;
        writeln!(f, "It holds private keys and pupils' data, unencrypted: keep it safe.")?;
        writeln!(f, "Live sessions are not in it.")?;
        write_warnings(f, &self.warnings)
    }
}
