//! Imports the Ministry's school register, which gives schools their communes, postcodes and kinds.

use std::collections::BTreeMap;

use super::Job;
use super::error::{Checked, Log, Origin, Result};
use super::read::table::{Kind, Shape};
use super::read::{Fields, whole_number};
use crate::model::{Classification, Place};
use crate::store::directory::join;
use crate::store::directory::records::Key;

const UAI: &str = "Identifiant_de_l_etablissement";
const COMMUNE: &str = "Nom_commune";
const POSTCODE: &str = "Code_postal";
const NATURE: &str = "code_nature";
const NATURE_NAME: &str = "libelle_nature";
const TYPE_NAME: &str = "Type_etablissement";
const COMMUNE_CODE: &str = "Code_commune";
const ACADEMY: &str = "Code_academie";
const ACADEMY_NAME: &str = "Libelle_academie";
const DEPARTMENT: &str = "Code_departement";
const DEPARTMENT_NAME: &str = "Libelle_departement";

const MAX_ROWS: usize = 500_000;

/// The columns of the school register.
pub const SHAPE: Shape = Shape {
    kind: Kind::Places,
    name: "schools",
    required: &[UAI, COMMUNE, POSTCODE],
    optional: &[
        NATURE,
        NATURE_NAME,
        TYPE_NAME,
        COMMUNE_CODE,
        ACADEMY,
        ACADEMY_NAME,
        DEPARTMENT,
        DEPARTMENT_NAME,
    ],
    lists: &[],
    prose: &[],
};

/// The imported rows of the school register, by UAI.
#[derive(Default)]
pub struct Incoming(BTreeMap<Key, Place>);

impl Incoming {
    /// Adds a row. If a school has several sites, the first one is kept.
    pub fn add(&mut self, row: Fields<'_>, origin: Origin, log: &mut Log) -> Checked<()> {
        let uai = row.uai(UAI)?;
        let place = Place {
            commune: row.owned(COMMUNE)?,
            postcode: code(row, POSTCODE, 5)?,
            classification: Classification {
                nature: code(row, NATURE, 3)?,
                nature_name: row.owned(NATURE_NAME)?,
                type_name: row.owned(TYPE_NAME)?,
                commune_code: code(row, COMMUNE_CODE, 5)?,
                academy: code(row, ACADEMY, 2)?,
                academy_name: row.owned(ACADEMY_NAME)?,
                department: code(row, DEPARTMENT, 3)?,
                department_name: row.owned(DEPARTMENT_NAME)?,
            },
        };
        if place.commune.is_none() && place.postcode.is_none() {
            log.warn(origin, "the row has neither a commune nor a postcode: it is left out");
            return Ok(());
        }
        if self.0.len() >= MAX_ROWS {
            return Err(format!("there are more than the limit of {MAX_ROWS} schools"));
        }
        let first = self.0.entry(Key::of(&[&uai])).or_insert_with(|| place.clone());
        if (&first.commune, &first.postcode) != (&place.commune, &place.postcode) {
            log.warn(
                origin,
                format_args!("school {uai} has several sites: the first one listed is kept"),
            );
        }
        Ok(())
    }

    pub(super) fn apply(self, job: &mut Job<'_>) -> Result<()> {
        if self.0.is_empty() {
            return Ok(());
        }
        for entry in join(job.update.scan(&[]), self.0.into_iter().map(Ok)) {
            if let (key, (old, Some(new))) = entry? {
                job.report.places.note(job.update.replace(&key, old.as_ref(), Some(&new))?);
            }
        }
        Ok(())
    }
}

/// Reads a code of `width` digits. Spreadsheets drop the zeros that start it.
fn code(row: Fields<'_>, name: &str, width: usize) -> Checked<Option<String>> {
    let padded = |digits| format!("{digits:0>width$}");
    Ok(row.optional(name)?.map(|text| whole_number(text).map_or_else(|| text.to_owned(), padded)))
}
