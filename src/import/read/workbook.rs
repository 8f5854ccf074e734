//! Tables saved as xlsx.

use std::io::{self, Cursor, Read};

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use super::table::{Header, MAX_TITLE_ROWS, Shape};
use super::{ReadError, Record, Records};

const MAX_BYTES: u64 = 32 << 20;
const MAX_UNPACKED_BYTES: u64 = 256 << 20;
const MAX_COLUMNS: usize = 256;

/// An open xlsx file.
pub struct Workbook(Xlsx<Cursor<Vec<u8>>>);

/// Reads the rows of one sheet as records.
pub struct Sheet<'a> {
    pub header: Header,
    rows: Box<dyn Iterator<Item = Result<Row, ReadError>> + 'a>,
}

/// A row's number and its cells.
type Row = (u64, Vec<String>);

impl Workbook {
    /// Opens a workbook. Returns `None` for another kind of zip file.
    pub fn open(input: impl Read) -> Result<Option<Self>, ReadError> {
        let mut bytes = Vec::new();
        input.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
        if bytes.len() as u64 > MAX_BYTES {
            return Err(too_large(MAX_BYTES, "packed"));
        }
        let mut zip = zip::ZipArchive::new(Cursor::new(&bytes)).map_err(damaged)?;
        if zip.index_for_name("xl/workbook.xml").is_none() {
            return Ok(None);
        }
        // Measured, since the sizes that a zip file declares need not be true.
        let mut left = MAX_UNPACKED_BYTES;
        for index in 0..zip.len() {
            let mut zip_entry = zip.by_index(index).map_err(damaged)?.take(left + 1);
            let size = io::copy(&mut zip_entry, &mut io::sink()).map_err(damaged)?;
            left =
                left.checked_sub(size).ok_or_else(|| too_large(MAX_UNPACKED_BYTES, "unpacked"))?;
        }
        Xlsx::new(Cursor::new(bytes)).map(|xlsx| Some(Self(xlsx))).map_err(damaged)
    }

    pub fn visible_sheets(&self) -> Vec<String> {
        let sheets = self.0.sheets_metadata().iter();
        let shown =
            sheets.filter(|s| s.typ == SheetType::WorkSheet && s.visible == SheetVisible::Visible);
        shown.map(|sheet| sheet.name.clone()).collect()
    }

    /// Opens a sheet. Returns `None` if no row near the top is a header.
    pub fn sheet(
        &mut self,
        name: &str,
        shapes: &[&'static Shape],
    ) -> Result<Option<Sheet<'_>>, ReadError> {
        let mut reader = self.0.worksheet_cells_reader(name).map_err(damaged)?;
        let cells = std::iter::from_fn(move || reader.next_cell().map_err(damaged).transpose());
        let mut cells = cells.fuse().peekable();
        let mut rows = std::iter::from_fn(move || {
            let number = match cells.peek()? {
                Ok(cell) => cell.get_position().0,
                Err(_) => return cells.next()?.err().map(Err),
            };
            let mut row = Vec::new();
            while let Some(Ok(cell)) =
                cells.next_if(|c| c.as_ref().is_ok_and(|c| c.get_position().0 == number))
            {
                let column = cell.get_position().1 as usize;
                if column < MAX_COLUMNS {
                    row.resize(column, String::new());
                    row.push(text_of(cell.get_value()));
                }
            }
            Some(Ok((u64::from(number) + 1, row)))
        });

        let top: Vec<Row> = rows.by_ref().take(MAX_TITLE_ROWS).collect::<Result<_, _>>()?;
        let Some((line, header)) = Header::find(top.iter().cloned(), shapes) else {
            return Ok(None);
        };
        header.check(line)?;
        let below = top.into_iter().filter(move |(number, _)| *number > line);
        Ok(Some(Sheet { header, rows: Box::new(below.map(Ok).chain(rows)) }))
    }
}

impl Records for Sheet<'_> {
    fn read(&mut self, record: &mut Record) -> Result<bool, ReadError> {
        for row in &mut self.rows {
            let (line, cells) = row?;
            if self.header.fill(cells.iter().map(String::as_str), line, record) {
                // No stray separator or quote can have shifted these cells.
                record.flaw = None;
                return Ok(true);
            }
        }
        Ok(false)
    }
}

fn text_of(value: &DataRef<'_>) -> String {
    /// The last day that a spreadsheet can show.
    const LAST_SERIAL: f64 = 2_958_466.0;
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::Error(error) => error.to_string(),
        DataRef::SharedString(text) => text.replace('\r', "\n"),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            text.replace('\r', "\n")
        }
        DataRef::DateTime(time) if (0.0..LAST_SERIAL).contains(&time.as_f64()) => {
            let (year, month, day, hour, minute, second, _) = time.to_ymd_hms_milli();
            format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}")
        }
        DataRef::DateTime(time) => time.as_f64().to_string(),
    }
}

fn damaged(error: impl std::fmt::Display) -> ReadError {
    ReadError::at(0, format!("the workbook is damaged: {error}"))
}

fn too_large(limit: u64, state: &str) -> ReadError {
    ReadError::at(
        0,
        format!("the workbook is over the limit of {} MiB {state}: save it as CSV", limit >> 20),
    )
}
