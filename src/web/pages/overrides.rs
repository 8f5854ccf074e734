//! Reads an appliance's `discovery/` folder, and gathers every fault found in it.

use std::fs;
use std::path::{Path, PathBuf};

use crate::config::document::read_text;
use crate::config::{Fault, Place};

const MAX_FILE_BYTES: u64 = 1 << 20;

/// Its readers give None for a file that is absent, or at fault.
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

    pub fn fault(&mut self, name: &str, problem: &str, mend: &str) {
        self.faults.push(self.place(name).fault(problem, mend));
    }

    pub fn place(&self, name: &str) -> Place {
        Place::file(self.appliance_dir, &self.path(name))
    }

    fn present(&mut self, name: &str) -> Option<PathBuf> {
        let path = self.path(name);
        if path.metadata().is_ok_and(|file| file.len() > MAX_FILE_BYTES) {
            self.fault(name, "the file is larger than 1 MiB", "make it smaller");
            return None;
        }
        // When in doubt, the attempt to read it reports why.
        path.try_exists().unwrap_or(true).then_some(path)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.appliance_dir.join("discovery").join(name)
    }
}
