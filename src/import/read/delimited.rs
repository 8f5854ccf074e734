//! Tables saved as CSV, whatever their separator.

use std::io::BufRead;

use super::table::{Header, MAX_TITLE_ROWS, Shape};
use super::text::Text;
use super::{ReadError, Record, Records};

const SEPARATORS: [u8; 4] = *b";,\t|";

/// Reads the rows of a CSV file as records.
pub struct Delimited<'a> {
    pub header: Header,
    reader: csv::Reader<Text<'a>>,
    row: csv::StringRecord,
    lines_before: u64,
}

impl<'a> Delimited<'a> {
    /// Finds the separator and the header. Returns `None` if no line near the top is a header.
    pub fn open(mut text: Text<'a>, shapes: &[&'static Shape]) -> Result<Option<Self>, ReadError> {
        let head = text.peek()?;
        let announced = head.trim_start_matches('"').strip_prefix("sep=");
        let announced = announced.and_then(|rest| rest.bytes().next()).filter(u8::is_ascii);
        let lines = head.split_inclusive('\n').take(MAX_TITLE_ROWS).scan(0, |end, line| {
            *end += line.len();
            Some((*end, line))
        });
        let rows = lines.flat_map(|(end, line)| {
            announced.into_iter().chain(SEPARATORS).filter_map(move |separator| {
                let cells = csv_reader(separator, line.as_bytes()).into_records().next()?.ok()?;
                Some(((end, separator), cells.iter().map(str::to_owned).collect()))
            })
        });
        let Some(((end, separator), header)) = Header::find(rows, shapes) else { return Ok(None) };
        text.consume(end);
        let lines_before = text.line() - 1;
        header.check(lines_before)?;
        let (reader, row) = (csv_reader(separator, text), csv::StringRecord::new());
        Ok(Some(Self { header, reader, row, lines_before }))
    }
}

impl Records for Delimited<'_> {
    fn read(&mut self, record: &mut Record) -> Result<bool, ReadError> {
        loop {
            self.reader.get_mut().start_record();
            let read = self.reader.read_record(&mut self.row);
            let reached = self.lines_before + self.reader.position().line();
            let line = reached.saturating_sub(self.row.as_slice().matches('\n').count() as u64);
            match read {
                Err(error) => return Err(ReadError::at(reached, error)),
                Ok(false) => return Ok(false),
                // Every line ends in a line feed, so only an open quote reads to the very end.
                Ok(true) if self.reader.get_ref().is_exhausted() => {
                    return Err(ReadError::at(line, "a quote is opened and never closed"));
                }
                Ok(true) if self.header.fill(self.row.iter(), line - 1, record) => return Ok(true),
                Ok(true) => {}
            }
        }
    }
}

fn csv_reader<R: std::io::Read>(separator: u8, input: R) -> csv::Reader<R> {
    csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(input)
}
