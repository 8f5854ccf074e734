//! An export's schools, and the groups, courses and subjects that each one defines.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::hash::Hash;
use std::rc::Rc;

use crate::import::error::{Checked, Log, Origin};
use crate::import::read::Fields;
use crate::model::Labelled;

pub const UAI: &str = "GARStructureUAI";

const MAX_RECORDS: usize = 5_000_000;

/// The schools of an export and the codes that they define. Schools mostly define the same things,
/// so equal codes and definitions are shared.
#[derive(Default)]
pub struct Catalogue {
    schools: HashMap<String, School>,
    records: usize,
    codes: HashSet<Rc<str>>,
    definitions: HashSet<Rc<Definition>>,
}

/// A school as the export defines it.
pub struct School {
    /// Unset until its `GAREtab` is met.
    name: Option<String>,
    origin: Origin,
    /// One for each [`CodeList`].
    defined: [HashMap<Rc<str>, Rc<Definition>>; 3],
}

/// The kinds of code that a school defines. A code is unique only within its kind.
#[derive(Clone, Copy)]
pub enum CodeList {
    Group,
    Mef,
    Subject,
}

/// The label and the details of one code.
#[derive(PartialEq, Eq, Hash)]
pub struct Definition {
    label: String,
    pub detail: Detail,
}

/// What an export says about a code besides its label.
#[derive(PartialEq, Eq, Hash)]
pub enum Detail {
    Division,
    Group { divisions: Vec<String> },
    Mef { parent: Option<String>, stat11: Option<String> },
    Subject,
}

impl Catalogue {
    /// Adds a record that describes a school or one of its codes.
    pub fn add(
        &mut self,
        kind: &str,
        fields: Fields<'_>,
        origin: Origin,
        log: &mut Log,
    ) -> Checked<()> {
        self.records += 1;
        if self.records > MAX_RECORDS {
            return Err(format!(
                "the export has over {MAX_RECORDS} schools, groups, MEFs and subjects"
            ));
        }
        let (list, code, label, detail) = match kind {
            "GAREtab" => return self.add_school(fields, origin),
            "GARGroupe" => (CodeList::Group, "GARGroupeCode", "GARGroupeLibelle", group(fields)?),
            "GARMatiere" => {
                (CodeList::Subject, "GARMatiereCode", "GARMatiereLibelle", Detail::Subject)
            }
            "GARMEF" => {
                let (parent, stat11) =
                    (fields.owned("GARMEFRattach")?, fields.owned("GARMEFSTAT11")?);
                (CodeList::Mef, "GARMEFCode", "GARMEFLibelle", Detail::Mef { parent, stat11 })
            }
            // Those who assign licences take no part in sign-on.
            "GARRespAff" => return Ok(()),
            _ => {
                log.warn(origin, format_args!("<{kind}> is not a known record: it is left out"));
                return Ok(());
            }
        };
        let code = shared(&mut self.codes, fields.required(code)?.into());
        let definition = Definition { label: fields.owned(label)?.unwrap_or_default(), detail };
        let definition = shared(&mut self.definitions, Rc::new(definition));
        let defined = self.entry(fields.uai(UAI)?, origin).defined.get_mut(list as usize);
        if defined
            .and_then(|defined| defined.insert(code, definition.clone()))
            .is_some_and(|old| old != definition)
        {
            return Err(format!(
                "this <{kind}> has the code of another in its school, and differs from it"
            ));
        }
        Ok(())
    }

    pub fn school(&self, uai: &str) -> Option<&School> {
        self.schools.get(uai).filter(|school| school.name.is_some())
    }

    /// Lists each school's UAI, name and origin.
    pub fn schools(&self) -> impl Iterator<Item = (&str, &str, Origin)> {
        self.schools.iter().filter_map(|(uai, school)| {
            Some((uai.as_str(), school.name.as_deref()?, school.origin))
        })
    }

    /// Logs the inconsistencies that show once all files are read.
    pub fn check(&self, log: &mut Log) {
        let mut schools: Vec<_> = self.schools.iter().collect();
        schools.sort_by_key(|(uai, _)| *uai);
        for (uai, school) in schools {
            if school.name.is_none() {
                log.warn(
                    school.origin,
                    format_args!("school {uai} has no <GAREtab>: what it defines is left out"),
                );
            }
            for code in school.undefined_divisions() {
                let cause = format_args!(
                    "GARGroupeDivAppartenance {code:?} is not known at school {uai}: it is left out"
                );
                log.warn(school.origin, cause);
            }
        }
    }

    fn add_school(&mut self, fields: Fields<'_>, origin: Origin) -> Checked<()> {
        let (uai, name) = (fields.uai(UAI)?, fields.required("GARStructureNomCourant")?);
        let school = self.entry(uai.clone(), origin);
        school.origin = origin;
        if school.name.get_or_insert_with(|| name.to_owned()) != name {
            return Err(format!("school {uai} is listed twice, under different names"));
        }
        Ok(())
    }

    fn entry(&mut self, uai: String, origin: Origin) -> &mut School {
        self.schools.entry(uai).or_insert_with(|| School {
            name: None,
            origin,
            defined: Default::default(),
        })
    }
}

impl School {
    /// Looks up a code that this school defines.
    pub fn find(&self, list: CodeList, code: &str) -> Option<(Labelled, &Detail)> {
        let definition = self.defined.get(list as usize)?.get(code)?;
        Some((
            Labelled { code: code.to_owned(), label: definition.label.clone() },
            &definition.detail,
        ))
    }

    fn undefined_divisions(&self) -> BTreeSet<&String> {
        let [groups, ..] = &self.defined;
        let cited = groups.values().flat_map(|group| match &group.detail {
            Detail::Group { divisions } => divisions.as_slice(),
            _ => &[],
        });
        cited.filter(|code| !groups.contains_key(code.as_str())).collect()
    }
}

fn group(fields: Fields<'_>) -> Checked<Detail> {
    match fields.required("GARGroupeStatut")?.to_ascii_uppercase().as_str() {
        "DIVISION" => Ok(Detail::Division),
        "GROUPE" => {
            let mut divisions = fields.all("GARGroupeDivAppartenance")?;
            divisions.sort();
            divisions.dedup();
            Ok(Detail::Group { divisions })
        }
        _ => Err("GARGroupeStatut is neither DIVISION nor GROUPE".into()),
    }
}

fn shared<T: Eq + Hash + ?Sized>(pool: &mut HashSet<Rc<T>>, value: Rc<T>) -> Rc<T> {
    pool.get(&value).cloned().unwrap_or_else(|| {
        pool.insert(value.clone());
        value
    })
}
