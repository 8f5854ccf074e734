//! Finds a table's header, and reads its rows as records.

use super::record::trim;
use super::{ReadError, Record, fold};

/// How far down a header is looked for.
pub const MAX_TITLE_ROWS: usize = 50;

/// The kinds of table that can be imported.
#[derive(Clone, Copy)]
pub enum Kind {
    Subscriptions,
    Assignments,
    Places,
    Mefs,
}

/// The columns of one kind of table. Any others are ignored.
pub struct Shape {
    pub kind: Kind,
    pub name: &'static str,
    pub required: &'static [&'static str],
    pub optional: &'static [&'static str],
    /// The columns whose cells hold several values.
    pub lists: &'static [&'static str],
    /// The columns of free text, whose cells may run over several lines.
    pub prose: &'static [&'static str],
}

/// A table's header, which maps its columns to field names.
pub struct Header {
    pub shape: &'static Shape,
    cells: Vec<String>,
    columns: Vec<Option<&'static str>>,
}

impl Header {
    /// Finds the header: the first row that best fits a shape, among those that name at least two
    /// of its columns.
    pub fn find<T>(
        rows: impl Iterator<Item = (T, Vec<String>)>,
        shapes: &[&'static Shape],
    ) -> Option<(T, Self)> {
        let candidates = rows.filter_map(|(place, cells)| {
            let headers = shapes.iter().map(|shape| Self::new(shape, &cells));
            Some((place, headers.filter(|header| header.found() >= 2).min_by_key(Self::mismatch)?))
        });
        candidates.min_by_key(|(_, header)| header.mismatch())
    }

    /// Fails if a required column is missing.
    pub fn check(&self, line: u64) -> Result<(), ReadError> {
        let missing = self.missing().collect::<Vec<_>>().join(", ");
        if missing.is_empty() {
            return Ok(());
        }
        Err(ReadError::at(
            line,
            format!("this table of {} has no column {missing}", self.shape.name),
        ))
    }

    /// Fills a record from a row. Returns `false` for a blank row or a repeated header.
    pub fn fill<'c>(
        &self,
        cells: impl Iterator<Item = &'c str> + Clone,
        line: u64,
        record: &mut Record,
    ) -> bool {
        let cells = cells.map(trim);
        if cells.clone().all(str::is_empty) || cells.clone().eq(self.cells.iter().map(|c| trim(c)))
        {
            return false;
        }
        record.start("", line);
        if cells.clone().skip(self.columns.len()).any(|cell| !cell.is_empty()) {
            let cause = "the row is longer than the header: quote a value that holds the separator";
            record.flaw = Some(cause.into());
        }
        for (column, cell) in self.columns.iter().zip(cells) {
            let Some(column) = column else { continue };
            // How spreadsheets are told to keep leading zeros.
            let cell =
                cell.strip_prefix("=\"").and_then(|cell| cell.strip_suffix('"')).unwrap_or(cell);
            let is_list = self.shape.lists.contains(column);
            if !is_list && !self.shape.prose.contains(column) && cell.contains('\n') {
                record.flaw =
                    Some(format!("{column} runs over several lines: look for a stray quote"));
            }
            for value in cell.split(|c| is_list && matches!(c, '|' | ',' | ';' | '\n')) {
                record.push(column, 0);
                record.append(value);
            }
        }
        record.finish();
        true
    }

    fn new(shape: &'static Shape, cells: &[String]) -> Self {
        let names = shape.required.iter().chain(shape.optional);
        let names: Vec<_> = names.map(|name| (fold(name), *name)).collect();
        let column =
            |cell: String| names.iter().find(|(header, _)| *header == cell).map(|name| name.1);
        let columns = cells.iter().map(|cell| column(fold(cell))).collect();
        Self { shape, cells: cells.to_vec(), columns }
    }

    fn missing(&self) -> impl Iterator<Item = &'static str> {
        self.shape.required.iter().copied().filter(|name| !self.columns.contains(&Some(name)))
    }

    fn found(&self) -> usize {
        self.shape.required.len() - self.missing().count()
    }

    fn mismatch(&self) -> impl Ord + use<> {
        let missing = self.missing().count();
        (missing > 0, std::cmp::Reverse(self.found()), missing)
    }
}
