//! GAR-ENT exports. Each is complete, and replaces one project's data for one degree.
//!
//! Records refer to each other across files that come in any order. What describes schools is kept
//! in a [`Catalogue`]; what describes people is sorted on disk as [`Fact`]s, and joined afterwards.

mod catalogue;
mod facts;
mod name;
mod person;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::{fmt, io};

use self::catalogue::Catalogue;
pub use self::facts::Fact;
use self::name::FileName;
pub use self::name::is_named_like_one;
use super::error::{Checked, Log, Origin};
use super::read::Record;
use super::sorter::Sorter;
use crate::model::{Degree, Person};
use crate::store::directory::records::{self, ByDegree, Key};

const PARTS: [&str; 5] = ["Eleve", "Enseignant", "Etab", "Groupe", "RespAff"];
const NAMESPACE: &str = "http://data.education.fr/ns/gar";

/// The exports being imported, by project and degree.
pub type Projects = BTreeMap<Key, ByDegree<Export>>;

/// All the exports of one import.
pub struct Exports {
    pub by_project: Projects,
    /// The facts about people, sorted by project and identifier.
    pub facts: Sorter<Fact>,
    pub people: u64,
}

/// One project's export for one degree.
pub struct Export {
    pub project: String,
    pub degree: Degree,
    /// The earliest stamp among its files.
    pub stamp: String,
    /// Its first file.
    pub origin: Origin,
    pub catalogue: Catalogue,
    /// How many people the directory held for it, and how many of those it drops.
    pub held: u64,
    pub dropped: u64,
    /// The numbers of its files, for each part.
    parts: BTreeMap<String, BTreeSet<u32>>,
    /// The stamp of each file, by part and number.
    stamps: BTreeMap<(String, Option<u32>), String>,
}

/// Says which export a file's records go to.
pub struct File {
    project: Key,
    degree: Degree,
}

impl Exports {
    pub fn new(scratch: &Path) -> Self {
        Self { by_project: Projects::new(), facts: Sorter::new(scratch), people: 0 }
    }

    /// Registers a file under the export that it belongs to.
    pub fn open(
        &mut self,
        name: &str,
        part: &str,
        namespace: &str,
        origin: Origin,
    ) -> Checked<File> {
        if !PARTS.contains(&part) {
            return Err(format!("<GAR-ENT-{part}> is not a part of an ENT export"));
        }
        let degree = match namespace.trim_end_matches('/').strip_prefix(NAMESPACE) {
            Some("") => Degree::Second,
            Some("/1d") => Degree::First,
            _ => return Err(format!("the namespace is neither {NAMESPACE} nor {NAMESPACE}/1d")),
        };
        let FileName { project, stamp, degree: named, number } = FileName::parse(name)?;
        if named.is_some_and(|named| named != degree) {
            return Err("the file's name and its namespace disagree on the degree".into());
        }

        let key = Key::of(&[&project]);
        let export =
            self.by_project.entry(key.clone()).or_default().slot(degree).get_or_insert_with(|| {
                let (catalogue, parts) = Default::default();
                Export {
                    project,
                    degree,
                    stamp: stamp.clone(),
                    origin,
                    catalogue,
                    held: 0,
                    dropped: 0,
                    parts,
                    stamps: BTreeMap::new(),
                }
            });
        if !export.admit(part, number, &stamp) {
            return Err(format!(
                "this file is of {stamp}, and cannot be mixed with {export}: import only one"
            ));
        }
        export.parts.entry(part.to_owned()).or_default().extend(number);
        Ok(File { project: key, degree })
    }

    /// Adds one record of a file.
    pub fn add(
        &mut self,
        file: &File,
        record: &Record,
        origin: Origin,
        log: &mut Log,
    ) -> io::Result<Checked<()>> {
        let (kind, fields) = (record.kind.as_str(), record.fields());
        match facts::read(kind, fields) {
            Err(cause) => return Ok(Err(cause)),
            Ok(Some((id, about))) => {
                self.people += u64::from(matches!(about, facts::About::Identity(_)));
                let fact = Fact { degree: file.degree, origin, about };
                return self.facts.push(&Key::of(&[file.project.part(0), id]), &fact).map(Ok);
            }
            Ok(None) => {}
        }
        let export =
            self.by_project.get_mut(&file.project).and_then(|both| both.slot(file.degree).as_mut());
        Ok(export.map_or(Ok(()), |export| export.catalogue.add(kind, fields, origin, log)))
    }

    /// Reports missing files, since everyone in a missing file would otherwise be deleted.
    pub fn check_complete(&self, log: &mut Log) {
        for export in self.by_project.values().flat_map(ByDegree::iter) {
            if !export.parts.contains_key("Etab") {
                log.fault(
                    export.origin,
                    format_args!("{export} has no Etab file: import all its files together"),
                );
            }
            for (part, numbers) in &export.parts {
                let first = u32::from(numbers.first() == Some(&1));
                if let Some((missing, _)) =
                    (first..).zip(numbers).find(|(expected, found)| expected != *found)
                {
                    log.fault(
                        export.origin,
                        format_args!("{export} lacks its file {part}_{missing:04}"),
                    );
                } else if first == 1 {
                    log.warn(
                        export.origin,
                        format_args!("{export} has no file {part}_0000, and starts at 0001"),
                    );
                }
            }
            export.catalogue.check(log);
        }
    }
}

impl Export {
    /// Takes a file's stamp, or returns false if the file is of another export: its time is too far
    /// from the others, or the same file is already here with another time.
    fn admit(&mut self, part: &str, number: Option<u32>, stamp: &str) -> bool {
        let file = (part.to_owned(), number);
        if self.stamps.get(&file).is_some_and(|known| known != stamp)
            || !self.stamps.values().all(|other| name::are_of_one_run(other, stamp))
        {
            return false;
        }
        if stamp < self.stamp.as_str() {
            stamp.clone_into(&mut self.stamp);
        }
        self.stamps.insert(file, stamp.to_owned());
        true
    }

    /// Builds a person from their facts. Returns `None` if this export does not define the person.
    pub fn person(&self, facts: &[Fact], log: &mut Log) -> Option<Person> {
        person::assemble(
            facts.iter().filter(|fact| fact.degree == self.degree),
            &self.catalogue,
            log,
        )
    }

    /// What is stored about this export, for comparison with the next one.
    pub fn summary(&self) -> records::Export {
        records::Export { stamp: self.stamp.clone(), parts: self.parts.keys().cloned().collect() }
    }

    /// Lists the signs that this export is an accident: it drops half of the people, or over a
    /// fifth and at least twenty, or a whole kind of file.
    pub fn losses(&self, previous: Option<&records::Export>) -> Vec<String> {
        let Self { held, dropped, .. } = *self;
        let drops_half = dropped > 0 && dropped * 2 >= held;
        let drops_many = dropped >= 20 && dropped * 5 > held;
        let people =
            (drops_half || drops_many).then(|| format!("deletes {dropped} of {held} people"));
        let parts = previous.into_iter().flat_map(|previous| &previous.parts);
        let gone = parts.filter(|part| *part != "RespAff" && !self.parts.contains_key(*part));
        let gone = gone.map(|part| format!("has no {part} file, unlike the one that it replaces"));
        people.into_iter().chain(gone).collect()
    }
}

impl fmt::Display for Export {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let degree = if self.degree == Degree::First { "1D" } else { "2D" };
        write!(f, "the {degree} export of {} dated {}", self.project, self.stamp)
    }
}
