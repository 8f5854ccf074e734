//! The Ministry's N_MEF table, which gives each course its statistical code.

use std::collections::BTreeMap;

use super::Job;
use super::error::{Checked, Result};
use super::read::table::{Kind, Shape};
use super::read::{Fields, whole_number};
use crate::store::directory::join;
use crate::store::directory::records::{Key, Level, MefRow};

const CODE: &str = "MEF";
const STAT11: &str = "MEF_STAT_11";
const CLOSED: &str = "DATE_FERMETURE";

const MAX_ROWS: usize = 500_000;

/// The columns of the N_MEF table.
pub const SHAPE: Shape = Shape {
    kind: Kind::Mefs,
    name: "MEF codes",
    required: &[CODE, STAT11],
    optional: &[CLOSED],
    lists: &[],
    prose: &[],
};

/// The imported rows of N_MEF, by code.
#[derive(Default)]
pub struct Incoming(BTreeMap<Key, MefRow>);

impl Incoming {
    /// Adds a row, and refuses a MEF code that already has another statistical code.
    pub fn add(&mut self, row: Fields<'_>) -> Checked<()> {
        // Spreadsheets remove the leading zeros of a MEF code. Statistical codes have none.
        let code = read_code(row, CODE, 10, |digits| format!("{digits:0>10}"))?;
        let stat11 = read_code(row, STAT11, 11, |digits| digits)?;
        let mef = MefRow { closed: row.optional(CLOSED)?.is_some(), stat11 };
        if self.0.len() >= MAX_ROWS {
            return Err(format!("there are more than the limit of {MAX_ROWS} MEF codes"));
        }
        if self.0.entry(Key::of(&[&code])).or_insert_with(|| mef.clone()).stat11 != mef.stat11 {
            return Err(format!("MEF {code} is listed twice, with different values of {STAT11}"));
        }
        Ok(())
    }

    /// Writes the rows to the directory. Of several rows for one level, one that is still open is
    /// preferred, and then the lowest code.
    pub(super) fn apply(self, job: &mut Job<'_>) -> Result<()> {
        if self.0.is_empty() {
            return Ok(());
        }
        let mut levels = BTreeMap::<Key, MefRow>::new();
        for entry in join(job.update.scan(&[]), self.0.into_iter().map(Ok)) {
            let (key, (old, new)) = entry?;
            if new.is_some() {
                job.report.mefs.note(job.update.replace(&key, old.as_ref(), new.as_ref())?);
            }
            if let Some(row) = new.or(old) {
                let level = Key::of(&[row.stat11.get(..4).unwrap_or_default()]);
                let best = levels.entry(level).or_insert_with(|| row.clone());
                *best = row.min(best.clone());
            }
        }
        let levels = levels.into_iter().map(|(key, row)| Ok((key, Level(row.stat11))));
        for entry in join(job.update.scan(&[]), levels) {
            let (key, (old, new)) = entry?;
            job.update.replace(&key, old.as_ref(), new.as_ref())?;
        }
        Ok(())
    }
}

/// `from_number` makes the code of a cell that holds a number.
fn read_code(
    row: Fields<'_>,
    column: &str,
    length: usize,
    from_number: fn(String) -> String,
) -> Checked<String> {
    let text = row.required(column)?;
    let code = whole_number(text).map_or_else(|| text.to_uppercase(), from_number);
    if code.len() != length || !code.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
        return Err(format!(
            "{column} {text:?} is not a code of {length} characters: in a spreadsheet, format the column as text"
        ));
    }
    Ok(code)
}
