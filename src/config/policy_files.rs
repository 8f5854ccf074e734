//! Finds the files `policies/*.toml` and reads them together.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use super::{
    Faults, Place, Policies, Settings, document::Document, names::Kind, read_policies::Reader,
    table,
};

impl Policies {
    /// Loads all the policy files, or returns every fault in them.
    pub fn load(settings: &Settings) -> Result<Self, Faults> {
        let (policies, faults) = Self::load_leniently(settings);
        faults.or(policies)
    }

    /// Loads the policies without their faulty parts, so that `check` can continue. A server must
    /// not use the result.
    pub fn load_leniently(settings: &Settings) -> (Self, Faults) {
        read_folder(settings, None)
    }

    /// Checks a policy file before it is added, including its conflicts with the existing files.
    pub fn check_new_file(settings: &Settings, path: &Path, text: &str) -> Result<(), Faults> {
        let place = Place::file(&settings.dir, path);
        let (_, faults) = read_folder(settings, Some(Document::parse(place.clone(), text)));
        Faults::from_iter(faults.iter().filter(|it| it.place.file == place.file).cloned()).or(())
    }

    /// Loads the policies as they would be if one of their files held this text.
    pub fn with_changed_file(settings: &Settings, path: &Path, text: &str) -> Result<Self, Faults> {
        let changed = Document::parse(Place::file(&settings.dir, path), text);
        let (policies, faults) = read_folder(settings, Some(changed));
        faults.or(policies)
    }

    /// The paths of the policy files.
    pub fn files(settings: &Settings) -> io::Result<Vec<PathBuf>> {
        policy_files(&settings.policies_dir())
    }

    /// Reads policies from one TOML text.
    #[cfg(test)]
    pub fn from_toml(settings: &Settings, text: &str) -> Result<Self, Faults> {
        let file = Place::file(&settings.dir, "policies/test.toml".as_ref());
        let (policies, faults) = read(settings, [Document::parse(file, text)]);
        faults.or(policies)
    }
}

fn read_folder(settings: &Settings, further: Option<Document>) -> (Policies, Faults) {
    let folder = settings.policies_dir();
    match policy_files(&folder) {
        Ok(mut files) => {
            let replaced = further.as_ref().map(|it| settings.dir.join(&*it.root.place.file));
            files.retain(|file| Some(file) != replaced.as_ref());
            let documents = files.iter().map(|file| Document::read(&settings.dir, file));
            read(settings, documents.chain(further))
        }
        Err(error) => {
            let problem = format!("the folder cannot be read: {error}");
            let fault = Place::file(&settings.dir, &folder)
                .fault(problem, "create it, or correct its permissions");
            (Policies::default(), Faults::from_iter([fault]))
        }
    }
}

/// Editors' hidden files are left out.
fn policy_files(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().to_lowercase();
        if name.ends_with(".toml") && !name.starts_with('.') {
            files.push(entry.path());
        }
    }
    files.sort();
    Ok(files)
}

fn read(settings: &Settings, documents: impl IntoIterator<Item = Document>) -> (Policies, Faults) {
    let mut reader = Reader::default();
    let own = settings.place();
    reader.names.reserve(Kind::AssertingEntity, &settings.entity_id, own.clone());
    reader.names.reserve(Kind::RequestingEntity, &settings.sp_entity_id, own);
    let (mut faults, mut whole) = (Vec::new(), true);
    for document in documents {
        whole &= document.faults.is_empty();
        faults.extend(table::read(&settings.dir, document, |top| reader.file(top)).1);
    }
    // A name may well be declared in the part of a file that could not be read.
    if whole {
        faults.extend(reader.names.dangling());
    }
    (reader.policies, Faults::from_iter(faults))
}
