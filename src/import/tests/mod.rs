//! Imports into a real embedded directory, of the sample and of edited copies of it.

mod exports;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::TempDir;

use super::{Counts, ImportError, Options, Report, run};
use crate::model::{Person, PersonKey};
use crate::store::{Directory, directory};

const OPTIONS: Options =
    Options { dry_run: false, force: false, time_zone: chrono_tz::Europe::Paris };

/// A directory, and beside it a copy of the sample to edit.
struct Site {
    directory: Arc<dyn Directory>,
    root: TempDir,
}

impl Site {
    async fn empty() -> Self {
        let root = tempfile::tempdir().unwrap();
        let sample = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/demo/sample");
        for folder in ["", "export"] {
            fs::create_dir_all(root.path().join("in").join(folder)).unwrap();
            for file in sample.join(folder).read_dir().unwrap().map(Result::unwrap) {
                if file.path().is_file() {
                    let copy = root.path().join("in").join(folder).join(file.file_name());
                    fs::write(copy, fs::read(file.path()).unwrap()).unwrap();
                }
            }
        }
        Self {
            directory: directory::open(&root.path().join("data"), None, None).await.unwrap(),
            root,
        }
    }

    async fn with_sample() -> Self {
        let site = Self::empty().await;
        site.import(&[""]).await;
        site
    }

    fn path(&self, name: &str) -> PathBuf {
        self.root.path().join("in").join(name)
    }

    async fn run(&self, names: &[&str], options: Options) -> Result<Report, ImportError> {
        let paths = names.iter().map(|name| self.path(name)).collect();
        run(paths, options, self.directory.clone(), |_| {}).await
    }

    async fn import(&self, names: &[&str]) -> Report {
        self.run(names, OPTIONS).await.unwrap_or_else(|error| panic!("{error}"))
    }

    async fn person(&self, key: &str) -> Option<Person> {
        self.directory.person(&key.parse().unwrap()).await.unwrap()
    }
}

fn added(added: u64) -> Counts {
    Counts { added, ..Counts::default() }
}
