//! Restores a backup: unpacks it in a hidden folder, checks it, loads its directory, and then moves
//! the files into place.

use std::{
    fmt,
    fs::{self, File, Permissions},
    io,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

use super::{
    archive,
    common::{exists, sync, write_warnings},
};
use crate::{
    cli::show::show,
    config::{self, Faults, SETTINGS_FILE, Settings},
    model::Time,
    pki::{self, Keys},
    store::directory,
    trace,
};

/// The arguments of `portique restore`.
#[derive(Debug, clap::Args)]
pub struct RestoreArgs {
    /// An archive that `backup` wrote
    file: PathBuf,
    /// Replace the data that the PostgreSQL directory already has
    #[arg(long)]
    replace_directory: bool,
}

#[derive(Serialize)]
struct Restored {
    dir: String,
    created_at: Time,
    /// The kind of store into which the directory was loaded.
    directory: &'static str,
    warnings: Vec<String>,
}

/// Restores a backup into `dir`. If it fails, it removes the folders that it created.
pub async fn restore(args: RestoreArgs, dir: &Path, json: bool) -> Result<()> {
    let dir = std::path::absolute(dir)?;
    let new_folders = Vec::from_iter(dir.ancestors().take_while(|folder| !exists(folder)));
    let restored = fill(&dir, &args).await;
    if restored.is_err() {
        new_folders.iter().for_each(|folder| drop(fs::remove_dir(folder)));
    }
    show(&restored.with_context(|| format!("cannot restore {}", args.file.display()))?, json)
}

async fn fill(dir: &Path, args: &RestoreArgs) -> Result<Restored> {
    let archive = File::open(&args.file)?;
    check_absent(&dir.join(SETTINGS_FILE))?;
    // Unpack inside the target folder: it may be a mount point, or its parent may be read-only.
    let staging = fs::create_dir_all(dir)
        .and_then(|()| {
            tempfile::Builder::new().prefix(".restore-").permissions(private()).tempdir_in(dir)
        })
        .with_context(|| format!("cannot write in {}", dir.display()))?;
    let manifest = archive::unpack(archive, staging.path())?;
    let mut names = Vec::new();
    for entry in fs::read_dir(staging.path())? {
        names.push(PathBuf::from(entry?.file_name()));
    }
    // Move the settings last, so that a folder that has them is complete.
    names.sort_by_key(|name| name == Path::new(SETTINGS_FILE));
    names.iter().try_for_each(|name| check_absent(&dir.join(name)))?;

    let (settings, mut warnings) = staged_settings(staging.path())?;
    fs::set_permissions(settings.data_dir(), private())?;
    let report = trace::verify(&settings.data_dir(), &Keys::load(&settings.certs_dir())?)?;
    if !report.faults.is_empty() {
        warnings.push("the trace was saved with faults: see `portique trace verify`".into());
    }
    load_directory(&settings, args.replace_directory).await?;
    sync_and_set_owner(staging.path(), dir)
        .and_then(|()| move_all(&names, staging.path(), dir))
        .with_context(|| format!("cannot write in {}", dir.display()))?;
    Ok(Restored {
        dir: dir.display().to_string(),
        created_at: manifest.created_at,
        directory: if settings.store.directory.is_some() { "postgresql" } else { "embedded" },
        warnings,
    })
}

/// Fails if something is at this path. An empty folder, such as a package creates, is accepted.
fn check_absent(path: &Path) -> Result<()> {
    let is_empty = !path.is_symlink() && fs::read_dir(path).is_ok_and(|mut it| it.next().is_none());
    ensure!(
        is_empty || !exists(path),
        "{} exists, and restore never overwrites: choose another --dir",
        path.display()
    );
    Ok(())
}

/// Loads the unpacked settings. A missing secret file is only a warning, because it can be copied
/// later. Any other fault is an error, because it could select the wrong store.
fn staged_settings(staging: &Path) -> Result<(Settings, Vec<String>)> {
    let (settings, faults) = Settings::load_leniently(staging, config::environment());
    let (later, now): (Vec<_>, Vec<_>) =
        faults.iter().cloned().partition(|fault| fault.problem.contains("_file`: "));
    let Some(settings) = settings.filter(|_| now.is_empty()) else { bail!(Faults::from_iter(now)) };
    let mut warnings =
        Vec::from_iter(later.iter().map(|it| format!("{}: {}", it.place, it.problem)));
    let saved = Settings::load_leniently(staging, []).0;
    if saved.is_some_and(|saved| saved.store.directory != settings.store.directory) {
        let hint = "keep that variable for the server, or write it in portique.toml";
        warnings.push(format!("`[store] directory` came from the environment: {hint}"));
    }
    Ok((settings, warnings))
}

async fn load_directory(settings: &Settings, may_replace: bool) -> Result<()> {
    let path = settings.dir.join(archive::DUMP);
    let dump = File::open(&path)?;
    fs::remove_file(&path)?;
    let url = settings.store.directory.as_ref().map(|url| url.reveal());
    let store =
        directory::open(&settings.data_dir(), url, settings.store.authority.as_deref()).await?;
    ensure!(
        may_replace || store.revision().await? == 0,
        "the PostgreSQL directory already has data: name an empty database in \
         PORTIQUE_STORE__DIRECTORY, or pass --replace-directory"
    );
    Ok(directory::load(&*store, dump).await?)
}

/// Flushes a tree of files to disk, and gives it to the owner of `home`.
fn sync_and_set_owner(path: &Path, home: &Path) -> io::Result<()> {
    if path.is_dir() {
        fs::read_dir(path)?.try_for_each(|entry| sync_and_set_owner(&entry?.path(), home))?;
    }
    let file = File::open(path)?;
    pki::give_to_folder_owner(&file, home)?;
    file.sync_all()
}

/// Moves all the entries. If one fails, it moves the others back.
fn move_all(names: &[PathBuf], from: &Path, to: &Path) -> io::Result<()> {
    for (done, name) in names.iter().enumerate() {
        fs::rename(from.join(name), to.join(name)).inspect_err(|_| {
            names
                .iter()
                .take(done)
                .for_each(|name| drop(fs::rename(to.join(name), from.join(name))));
        })?;
    }
    sync(to)
}

fn private() -> Permissions {
    Permissions::from_mode(0o700)
}

impl fmt::Display for Restored {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { dir, created_at, directory, warnings } = self;
        let time = created_at.format("%F %T UTC");
        writeln!(f, "Restored the backup of {time} into {dir} (directory store: {directory}).")?;
        writeln!(f, "Live sessions were not carried: everyone signs in again.")?;
        write_warnings(f, warnings)?;
        writeln!(f, "Next: portique check --dir {dir}")
    }
}
