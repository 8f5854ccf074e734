//! Chooses which of an appliance's files go into its backup.

use std::{
    collections::BTreeSet,
    fs::{self, File},
    io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};

use super::archive::{Writer, is_plain};
use crate::config::{
    self, POLICIES_FOLDER, Place, SETTINGS_FILE, Settings,
    document::{Document, Node, Value},
};

const FOLDERS: [&str; 3] = [POLICIES_FOLDER, "certs", "discovery"];
const TRACES: &str = "data/traces";
const TRACE_HEAD: &str = "data/traces/head.json";
/// The keys whose value is a path, in addition to those that end in `_file`.
const PATH_KEYS: [&str; 5] =
    ["authority", "metadata", "metadata_certificate", "revocation_list", "tls_authority"];

/// The files and folders to save, as paths from the appliance's folder. For a symbolic link, its
/// target is saved.
pub struct Contents<'a> {
    dir: &'a Path,
    folders: Vec<PathBuf>,
    files: BTreeSet<PathBuf>,
    warnings: Vec<String>,
    /// This lock keeps a key rollover from changing `certs/` while it is being copied.
    certs_lock: File,
}

impl<'a> Contents<'a> {
    /// Lists the files of the appliance that has these settings.
    pub fn of(settings: &'a Settings) -> Result<Self> {
        let (dir, certs) = (&*settings.dir, settings.certs_dir());
        let certs_lock = File::open(&certs).and_then(|it| it.lock_shared().map(|()| it));
        let mut contents = Self {
            dir,
            folders: Vec::new(),
            files: BTreeSet::from([SETTINGS_FILE.into()]),
            warnings: Vec::new(),
            certs_lock: certs_lock.with_context(|| cannot_read(&certs))?,
        };
        for folder in FOLDERS.into_iter().filter(|folder| dir.join(folder).exists()) {
            contents.add_folder(folder.as_ref())?;
        }
        let is_policy = |file: &&PathBuf| {
            file.parent() == Some(POLICIES_FOLDER.as_ref())
                && file.extension().is_some_and(|it| it.eq_ignore_ascii_case("toml"))
        };
        for policy in Vec::from_iter(contents.files.iter().filter(is_policy).cloned()) {
            contents.add_named("", &Document::read(dir, &dir.join(policy)).root);
        }
        let mut own = Document::read(dir, &dir.join(SETTINGS_FILE));
        own.override_from(config::environment());
        contents.add_named("", &own.root);
        Ok(contents)
    }

    /// Copies the files into the archive. Returns warnings for the administrator about what is left
    /// out.
    pub fn write(self, archive: &mut Writer<'_>) -> Result<Vec<String>> {
        self.folders.iter().try_for_each(|folder| archive.folder(folder))?;
        self.files.iter().try_for_each(|name| copy(self.dir, name, None, archive))?;
        drop(self.certs_lock);
        if let Some(Traces { head, files }) = Traces::snapshot(self.dir)? {
            archive.file(TRACE_HEAD.as_ref(), 0o600, head.len() as u64, &*head)?;
            files.iter().try_for_each(|(name, size)| copy(self.dir, name, Some(*size), archive))?;
        }
        Ok(self.warnings)
    }

    fn add_folder(&mut self, folder: &Path) -> Result<()> {
        self.folders.push(folder.into());
        for name in list(self.dir, folder)? {
            match self.dir.join(&name).metadata() {
                Ok(found) if found.is_dir() => self.add_folder(&name)?,
                Ok(found) if found.is_file() => drop(self.files.insert(name)),
                Err(error) if error.kind() != io::ErrorKind::NotFound => {
                    return Err(error).with_context(|| cannot_read(&name));
                }
                _ => self.warnings.push(format!("{} is no file, and is left out", name.display())),
            }
        }
        Ok(())
    }

    /// Adds the files that settings and policies name.
    fn add_named(&mut self, key: &str, Node { place, value }: &Node) {
        let text = match value {
            Value::Table(entries) => {
                return entries.iter().for_each(|(key, it)| self.add_named(key, it));
            }
            Value::List(items) => return items.iter().for_each(|item| self.add_named(key, item)),
            Value::Text(text) => text,
            Value::Untyped(text) => {
                self.warnings.push(format!("{place} is a setting that the backup does not hold"));
                text
            }
            _ => return,
        };
        if (key.ends_with("_file") || PATH_KEYS.contains(&key)) && !text.contains("://") {
            self.add_named_file(place, key, text);
        }
    }

    fn add_named_file(&mut self, place: &Place, key: &str, text: &str) {
        let path = self.dir.join(text.trim());
        let name = path.strip_prefix(self.dir).ok().filter(|name| is_plain(name));
        let problem = match name {
            // Do not print the value: it may be a secret written under the wrong key.
            _ if !path.is_file() => "names no file".to_owned(),
            None => format!("names {text}, outside the directory: copy it yourself"),
            Some(name) => {
                self.files.insert(name.components().collect());
                if Path::new(text).is_relative() {
                    return;
                }
                format!(
                    "names {text} in full, which holds only if it is restored to the same place"
                )
            }
        };
        self.warnings.push(format!("{place}: `{key}` {problem}"));
    }
}

struct Traces {
    head: Vec<u8>,
    /// Each file of the audit trail, with its size.
    files: Vec<(PathBuf, u64)>,
}

impl Traces {
    /// Reads the audit trail's head and the sizes of its files, again and again until the head
    /// stays the same. The files then hold at least what the head describes, and no server started
    /// in between.
    fn snapshot(dir: &Path) -> Result<Option<Self>> {
        let path = dir.join(TRACE_HEAD);
        if !dir.join(TRACES).exists() {
            return Ok(None);
        }
        let read_head = || fs::read(&path).with_context(|| cannot_read(&path));
        for _ in 0..100 {
            let (head, mut files) = (read_head()?, Vec::new());
            for name in list(dir, TRACES.as_ref())? {
                let found = dir.join(&name).metadata().ok().filter(|found| found.is_file());
                let found = found.filter(|_| name != Path::new(TRACE_HEAD));
                files.extend(found.map(|found| (name, found.len())));
            }
            if head == read_head()? {
                return Ok(Some(Self { head, files }));
            }
        }
        bail!("{} never stands still: try again", path.display())
    }
}

fn copy(dir: &Path, name: &Path, size: Option<u64>, archive: &mut Writer<'_>) -> Result<()> {
    let path = dir.join(name);
    let file = File::open(&path).with_context(|| cannot_read(&path))?;
    let found = file.metadata()?;
    (archive.file(name, found.mode(), size.unwrap_or(found.len()), file))
        .with_context(|| format!("cannot copy {} into the backup", path.display()))
}

/// Lists a folder without its hidden files, which are editors' drafts or writes in progress.
fn list(dir: &Path, folder: &Path) -> Result<Vec<PathBuf>> {
    let path = dir.join(folder);
    let entries = fs::read_dir(&path).and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let names = entries.with_context(|| cannot_read(&path))?.into_iter().map(|it| it.file_name());
    let names = names.filter(|name| !name.as_encoded_bytes().starts_with(b"."));
    Ok(Vec::from_iter(BTreeSet::from_iter(names.map(|name| folder.join(name)))))
}

fn cannot_read(path: &Path) -> String {
    format!("cannot read {}", path.display())
}
