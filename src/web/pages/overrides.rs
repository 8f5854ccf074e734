//! Reads an appliance's `discovery/` folder, and gathers every fault found in it.

use std::fs;
use std::path::{Path, PathBuf};

use crate::config::document::read_text;
use crate::config::{Fault, Place};

const MAX_FILE_BYTES: u64 = 1 << 20;

/// Reads the files that override the built-in pages. Its methods return `None` for a file that is
/// absent or faulty.
pub struct Overrides<'a> {
    appliance_dir: &'a Path,
    pub faults: Vec<Fault>,
}

impl<'a> Overrides<'a> {
    pub fn new(appliance_dir: &'a Path) -> Self {
        Self { appliance_dir, faults: Vec::new() }
    }

    pub fn text(&mut self, name: &str) -> Option<String> {
        let path = self.present(name)?;
        read_text(&self.place(name), &path).map_err(|fault| self.faults.push(fault)).ok()
    }

    pub fn bytes(&mut self, name: &str) -> Option<Vec<u8>> {
        let read = fs::read(self.present(name)?);
        read.map_err(|error| {
            self.fault(name, &format!("the file cannot be read: {error}"), "check its permissions")
        })
        .ok()
    }

    /// Records a fault in one of the files.
    pub fn fault(&mut self, name: &str, problem: &str, hint: &str) {
        self.faults.push(self.place(name).fault(problem, hint));
    }

    /// Names one of the files, for a fault's message.
    pub fn place(&self, name: &str) -> Place {
        Place::file(self.appliance_dir, &self.path(name))
    }

    fn present(&mut self, name: &str) -> Option<PathBuf> {
        let path = self.path(name);
        if path.metadata().is_ok_and(|file| file.len() > MAX_FILE_BYTES) {
            self.fault(name, "the file is larger than 1 MiB", "make it smaller");
            return None;
        }
        // If we cannot tell whether the file exists, reading it will report the reason.
        path.try_exists().unwrap_or(true).then_some(path)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.appliance_dir.join("discovery").join(name)
    }
}
