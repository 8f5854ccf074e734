//! A file system of a test's own, small enough to fill.

use std::{fs, path::Path, process::Command};

use tempfile::TempDir;

pub struct SmallDisk(TempDir);

impl SmallDisk {
    pub fn mount() -> Self {
        let folder = TempDir::new().unwrap();
        let arguments = ["-t", "tmpfs", "-o", "size=20m", "tmpfs"];
        let mounted = Command::new("mount").args(arguments).arg(folder.path()).status();
        assert!(mounted.unwrap().success(), "cannot mount a tmpfs");
        Self(folder)
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn fill(&self) {
        fs::write(self.path().join("ballast"), vec![1; 21 << 20]).unwrap_err();
    }

    pub fn make_room(&self) {
        fs::remove_file(self.path().join("ballast")).unwrap();
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        Command::new("umount").arg("--lazy").arg(self.path()).status().unwrap();
    }
}
