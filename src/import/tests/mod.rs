//! Imports into a real embedded directory, of the sample and of edited copies of it.

mod archives;
mod exports;
mod licences;
mod properties;
mod shared_identifiers;
mod tables;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::TempDir;

use super::{Options, Report, error::ImportError, report::Counts, run};
use crate::model::{Person, PersonKey};
use crate::store::{Directory, directory};

const OPTIONS: Options = Options::new(chrono_tz::Europe::Paris);

const ELEVE: &str = "export/Z0_GAR-ENT_Complet_20260901_230000_2D_Eleve_0000.xml";
const ENSEIGNANT: &str = "export/Z0_GAR-ENT_Complet_20260901_230000_2D_Enseignant_0000.xml";
const ETAB: &str = "export/Z0_GAR-ENT_Complet_20260901_230000_2D_Etab_0000.xml";
const GROUPE: &str = "export/Z0_GAR-ENT_Complet_20260901_230000_2D_Groupe_0000.xml";
const SECOND_DEGREE: [&str; 4] = [ELEVE, ENSEIGNANT, ETAB, GROUPE];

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

    /// The refusal's findings, one a line. Checks that the directory is untouched.
    async fn refusal(&self, names: &[&str]) -> String {
        let before = self.dump().await;
        let Err(ImportError::Refused(faults)) = self.run(names, OPTIONS).await else {
            panic!("{names:?} was not refused")
        };
        assert!(self.dump().await == before);
        faults.to_string()
    }

    async fn dump(&self) -> Vec<u8> {
        directory::dump(&*self.directory, Vec::new()).await.unwrap()
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    fn replace(&self, name: &str, old: &str, new: &str) {
        assert!(self.read(name).contains(old), "{name} has no {old}");
        self.write(name, self.read(name).replace(old, new));
    }

    fn remove_lines(&self, name: &str, holding: &str) {
        let text = self.read(name);
        self.write(
            name,
            text.split_inclusive('\n').filter(|line| !line.contains(holding)).collect::<String>(),
        );
    }

    /// The ids of the subscriptions that a person is assigned at the first school.
    async fn assigned(&self, key: &str) -> Vec<String> {
        let licences =
            self.directory.licences("9990001A", None, &key.parse().unwrap()).await.unwrap();
        licences.into_iter().filter(|licence| licence.assigned).map(|l| l.subscription.id).collect()
    }

    async fn person(&self, key: &str) -> Option<Person> {
        self.directory.person(&key.parse().unwrap()).await.unwrap()
    }
}

fn added(added: u64) -> Counts {
    Counts { added, ..Counts::default() }
}

#[track_caller]
fn assert_says(text: impl ToString, wanted: &str) {
    let text = text.to_string();
    assert!(text.contains(wanted), "{wanted:?} is not in:\n{text}");
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn windows_1252(text: &str) -> Vec<u8> {
    encoding_rs::WINDOWS_1252.encode(text).0.into_owned()
}
