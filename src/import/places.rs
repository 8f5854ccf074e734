//! Imports the Ministry's school register, which gives schools their communes and postcodes.

use std::collections::BTreeMap;

use super::Job;
use super::error::{Checked, Log, Origin, Result};
use super::read::table::{Kind, Shape};
use super::read::{Fields, whole_number};
use crate::store::directory::join;
use crate::store::directory::records::{Key, Place};

const UAI: &str = "Identifiant_de_l_etablissement";
const COMMUNE: &str = "Nom_commune";
const POSTCODE: &str = "Code_postal";

const MAX_ROWS: usize = 500_000;

/// The columns of the school register.
pub const SHAPE: Shape = Shape {
    kind: Kind::Places,
    name: "schools",
    required: &[UAI, COMMUNE, POSTCODE],
    optional: &[],
    lists: &[],
};

/// The imported rows of the school register, by UAI.
#[derive(Default)]
pub struct Incoming(BTreeMap<Key, Place>);

impl Incoming {
    /// Adds a row. If a school has several sites, the first one is kept.
    pub fn add(&mut self, row: Fields<'_>, origin: Origin, log: &mut Log) -> Checked<()> {
        let uai = row.uai(UAI)?;
        let place =
            Place { commune: row.owned(COMMUNE)?, postcode: row.optional(POSTCODE)?.map(postcode) };
        if place.commune.is_none() && place.postcode.is_none() {
            log.warn(origin, "the row has neither a commune nor a postcode: it is left out");
            return Ok(());
        }
        if self.0.len() >= MAX_ROWS {
            return Err(format!("there are more than the limit of {MAX_ROWS} schools"));
        }
        if *self.0.entry(Key::of(&[&uai])).or_insert_with(|| place.clone()) != place {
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

/// Spreadsheets drop the zero that starts the postcodes of nine departments.
fn postcode(text: &str) -> String {
    whole_number(text).map_or_else(|| text.to_owned(), |digits| format!("{digits:0>5}"))
}
