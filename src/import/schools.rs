//! Exports replace their project's schools. A school belongs to one project.

use std::collections::{BTreeMap, HashMap};

use super::Job;
use super::error::{Origin, Result};
use super::export::{Export, Projects};
use crate::model::Degree;
use crate::store::directory::join;
use crate::store::directory::records::{ByDegree, Key, SchoolRecord};

/// Each UAI's project, once this import is done.
pub type Owners = HashMap<String, String>;

struct Claim<'a> {
    project: &'a str,
    degree: Degree,
    name: &'a str,
    origin: Origin,
}

/// Replaces the schools of each exported project. A school that two projects claim is a fault.
pub(super) fn apply(projects: &Projects, job: &mut Job<'_>) -> Result<Owners> {
    let mut claims = BTreeMap::<Key, Vec<Claim<'_>>>::new();
    for Export { project, degree, catalogue, .. } in projects.values().flat_map(ByDegree::iter) {
        for (uai, name, origin) in catalogue.schools() {
            claims.entry(Key::of(&[uai])).or_default().push(Claim {
                project,
                degree: *degree,
                name,
                origin,
            });
        }
    }

    let mut owners = Owners::new();
    for entry in join(job.update.scan::<SchoolRecord>(&[]), claims.into_iter().map(Ok)) {
        let (key, (old, claims)) = entry?;
        let exports = old.as_ref().and_then(|old| projects.get(&Key::of(&[&old.project])));
        let mut new = old.clone();
        if let Some(school) = &mut new {
            for export in exports.into_iter().flat_map(ByDegree::iter) {
                school.names.slot(export.degree).take();
            }
        }
        let concerned = new != old || claims.is_some();
        new.take_if(|school| school.names.is_empty());

        for Claim { project, degree, name, origin } in claims.into_iter().flatten() {
            let unnamed =
                || SchoolRecord { project: project.to_owned(), names: ByDegree::default() };
            let school = new.get_or_insert_with(unnamed);
            if school.project == project {
                *school.names.slot(degree) = Some(name.to_owned());
            } else {
                let (uai, owner) = (key.part(0), &school.project);
                let cause = format_args!(
                    "school {uai} is claimed by both {owner} and {project}: one project's export must drop it"
                );
                job.log.fault(origin, cause);
            }
        }
        if concerned {
            job.report.schools.note(job.update.replace(&key, old.as_ref(), new.as_ref())?);
        }
        owners.extend(new.map(|school| (key.part(0).to_owned(), school.project)));
    }
    Ok(owners)
}
