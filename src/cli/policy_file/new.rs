//! A policy file to be added, with the files that it names.

use std::{fs, path::PathBuf};

use anyhow::{Context, Result, bail};

use super::{
    disk::{self, COMPANIONS},
    text::slug,
};
use crate::config::{POLICIES_FOLDER, Policies, Settings};

/// A policy that is not written yet.
pub struct NewPolicy<'a> {
    settings: &'a Settings,
    stem: String,
    /// The extension and the content of each file beside it.
    companions: Vec<(&'static str, Vec<u8>)>,
}

impl<'a> NewPolicy<'a> {
    /// Chooses an unused file name that resembles `name`.
    pub fn named(settings: &'a Settings, name: &str) -> Result<Self> {
        let (folder, slug) = (settings.policies_dir(), slug(name));
        fs::create_dir_all(&folder)
            .with_context(|| format!("cannot create {}", folder.display()))?;
        let is_free = |stem: &String| {
            let mut files = COMPANIONS.iter().chain(&["toml"]).map(|it| format!("{stem}.{it}"));
            files.all(|file| folder.join(file).symlink_metadata().is_err())
        };
        let mut stems = [slug.clone()].into_iter().chain((2..1000).map(|n| format!("{slug}-{n}")));
        let stem = stems.find(is_free);
        let stem = stem.with_context(|| format!("policies/ has too many files named {slug}"))?;
        Ok(Self { settings, stem, companions: Vec::new() })
    }

    /// Adds a file beside the policy, and returns the path by which the policy names it.
    pub fn attach(&mut self, extension: &'static str, content: impl Into<Vec<u8>>) -> String {
        self.companions.push((extension, content.into()));
        format!("{POLICIES_FOLDER}/{}.{extension}", self.stem)
    }

    /// Writes all the files or none, and returns the policy's path.
    pub fn write(self, text: &str) -> Result<PathBuf> {
        let mut written = Vec::new();
        self.write_each(text, &mut written).inspect_err(|_| {
            written.iter().for_each(|path| drop(fs::remove_file(path)));
        })
    }

    /// The policy comes last, so that a reload never finds it without its files.
    fn write_each(&self, text: &str, written: &mut Vec<PathBuf>) -> Result<PathBuf> {
        for (extension, content) in &self.companions {
            let mode = if *extension == "secret" { 0o600 } else { 0o644 };
            disk::create(&self.path(extension), content, mode)?;
            written.push(self.path(extension));
        }
        let policy = self.path("toml");
        if let Err(faults) = Policies::check_new_file(self.settings, &policy, text) {
            let faults = faults.iter().map(|it| format!("{}; {}", it.problem, it.hint));
            let faults = Vec::from_iter(faults).join("\n");
            bail!("nothing was written, as the policy would not load:\n{faults}");
        }
        disk::create(&policy, text.as_bytes(), 0o644)?;
        Ok(policy)
    }

    fn path(&self, extension: &str) -> PathBuf {
        self.settings.policies_dir().join(format!("{}.{extension}", self.stem))
    }
}
