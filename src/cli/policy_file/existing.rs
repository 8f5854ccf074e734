//! A policy file that a command changes.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, anyhow, bail};

use super::{
    disk::{self, COMPANIONS},
    editor::{Editor, Selector},
    text::WRITTEN_BY,
};
use crate::config::{POLICIES_FOLDER, Place, Policies, Settings, document};

/// A policy file, with the changes that are not saved yet.
pub struct PolicyFile<'a> {
    pub path: PathBuf,
    pub editor: Editor,
    settings: &'a Settings,
    original: String,
}

impl<'a> PolicyFile<'a> {
    /// Opens the file that declares all of these tables.
    pub fn holding(settings: &'a Settings, tables: &[Selector]) -> Result<Self> {
        for path in Policies::files(settings)? {
            let original = read(settings, &path)?;
            let editor = Editor::parse(&original)?;
            if tables.iter().all(|table| editor.find(table).is_some()) {
                return Ok(Self { path, editor, settings, original });
            }
        }
        let tables = Vec::from_iter(tables.iter().map(Selector::to_string)).join(" and ");
        bail!("no one file of policies/ has {tables}, so this change must be made by hand")
    }

    /// Returns the policies as they would be with this file saved.
    pub fn check(&self) -> Result<Policies> {
        Policies::with_changed_file(self.settings, &self.path, &self.editor.to_string())
            .context("nothing was changed, as the policies would not load")
    }

    /// Saves the changes. A file that a command wrote is deleted once it declares nothing, and so
    /// are the files beside it that no policy names any longer.
    pub fn save(self) -> Result<()> {
        let text = self.editor.to_string();
        if self.editor.is_empty() && text.starts_with(WRITTEN_BY) {
            delete(&self.path)?;
        } else if text != self.original {
            disk::replace(&self.path, text.as_bytes())?;
        }
        let stem = self.path.file_stem().unwrap_or_default().to_string_lossy();
        let mut unused = Vec::from(COMPANIONS.map(|it| format!("{POLICIES_FOLDER}/{stem}.{it}")));
        unused.retain(|name| self.original.starts_with(WRITTEN_BY) && self.original.contains(name));
        for path in Policies::files(self.settings)? {
            let text = read(self.settings, &path)?;
            unused.retain(|name| !text.contains(name));
        }
        let mut unused = unused.iter().map(|name| self.settings.dir.join(name));
        unused.try_for_each(|path| if path.exists() { delete(&path) } else { Ok(()) })
    }
}

fn read(settings: &Settings, path: &Path) -> Result<String> {
    document::read_text(&Place::file(&settings.dir, path), path).map_err(|it| anyhow!("{it}"))
}

fn delete(path: &Path) -> Result<()> {
    fs::remove_file(path).with_context(|| format!("cannot delete {}", path.display()))
}
