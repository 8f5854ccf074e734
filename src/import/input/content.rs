//! Recognises one file from its content, and hands its records to the batch.

use std::io::{self, Cursor, Read};

use crate::import::error::{Checked, Origin};
use crate::import::read::delimited::Delimited;
use crate::import::read::table::{Kind, Shape};
use crate::import::read::text::Text;
use crate::import::read::workbook::Workbook;
use crate::import::read::xml::Xml;
use crate::import::read::{ReadError, Record, Records};
use crate::import::{Batch, Job, assignments, mefs, places, subscriptions};

/// After this many bad records, the rest of a file would only say the same.
const MAX_BAD_RECORDS: u32 = 1000;

const NO_HEADER: &str = "not an ENT export, nor a table with the header of subscriptions, \
    assignments, the school directory or N_MEF";

const SHAPES: [&Shape; 4] =
    [&subscriptions::SHAPE, &assignments::SHAPE, &places::SHAPE, &mefs::SHAPE];

/// Reads the content of one file into the batch.
pub struct Content<'a, 'j> {
    pub(in crate::import) batch: &'a mut Batch,
    pub(in crate::import) job: &'a mut Job<'j>,
    pub origin: Origin,
}

/// What a file turned out to be.
pub enum Outcome {
    /// The file was read. Its faults, if any, are in the log.
    Read,
    Archive,
    Unrelated(String),
}

/// What ends a file early.
pub enum Stop {
    ReadError(ReadError),
    Scratch(io::Error),
}

type Reading = Result<Outcome, Stop>;

impl Content<'_, '_> {
    /// Recognises and reads a file, and logs its faults. It fails only if a temporary file cannot
    /// be written.
    pub fn read(mut self, name: &str, input: &mut dyn Read) -> io::Result<Outcome> {
        match self.recognise(name, input) {
            Ok(outcome) => {
                self.job.report.files += u64::from(matches!(outcome, Outcome::Read));
                Ok(outcome)
            }
            Err(stop) => self.give_up(stop).map(|()| Outcome::Read),
        }
    }

    /// Logs why a file could not be read to its end. The import continues, unless a temporary file
    /// failed.
    pub fn give_up(&mut self, stop: Stop) -> io::Result<()> {
        match stop {
            Stop::ReadError(ReadError { line, cause }) => {
                self.job.log.fault(self.origin.at(line), cause);
                Ok(())
            }
            Stop::Scratch(error) => Err(error),
        }
    }

    fn recognise(&mut self, name: &str, input: &mut dyn Read) -> Reading {
        let mut magic = Vec::new();
        input.take(4).read_to_end(&mut magic)?;
        let input = Cursor::new(magic.clone()).chain(input);
        match magic.as_slice() {
            [] => return Ok(unrelated("the file is empty")),
            [0x1F, 0x8B, ..] => return Ok(Outcome::Archive),
            b"PK\x03\x04" => return self.workbook(input),
            [0xD0, 0xCF, 0x11, 0xE0] => {
                return Ok(unrelated("an old or encrypted Office file: save it as xlsx or CSV"));
            }
            _ => {}
        }
        let opened = Text::new(input)
            .and_then(|mut text| Ok((text.peek()?.trim_start().starts_with('<'), text)));
        match opened {
            Err(error) => Ok(unrelated(error)),
            Ok((true, text)) => self.xml(name, text),
            Ok((false, text)) => match Delimited::open(text, &SHAPES)? {
                Some(mut table) => self.table(table.header.shape, &mut table),
                None => Ok(unrelated(NO_HEADER)),
            },
        }
    }

    fn xml(&mut self, name: &str, text: Text<'_>) -> Reading {
        let mut xml = match Xml::open(text) {
            Ok(xml) => xml,
            Err(broken) => return Ok(unrelated(broken.cause)),
        };
        if let Some(part) = xml.root.strip_prefix("GAR-ENT-") {
            let file = self.batch.exports.open(name, part, &xml.namespace, self.origin);
            let file = file.map_err(|cause| ReadError::at(0, cause))?;
            return self.each(&mut xml, |content, record, origin| {
                content.batch.exports.add(&file, record, origin, &mut content.job.log)
            });
        }
        match xml.root.as_str() {
            "abonnement" => xml.root_is_the_record(),
            "abonnements" => {}
            _ => return Ok(unrelated("XML that is neither an ENT export nor subscriptions")),
        }
        self.each(&mut xml, |content, record, origin| match record.kind.as_str() {
            "abonnement" => content.batch.subscriptions.add(record.fields(), origin),
            other => Ok(Err(format!("<{other}> is not an <abonnement>"))),
        })
    }

    fn workbook(&mut self, input: impl Read) -> Reading {
        let Some(mut workbook) = Workbook::open(input)? else {
            return Ok(unrelated("a zip file that is not an xlsx workbook"));
        };
        let (file, mut outcome) = (self.job.log.file(self.origin).to_owned(), unrelated(NO_HEADER));
        for name in workbook.visible_sheets() {
            self.origin = self.job.log.open(format!("{file} [{name}]"));
            if let Some(mut sheet) = workbook.sheet(&name, &SHAPES)? {
                outcome = self.table(sheet.header.shape, &mut sheet)?;
            }
        }
        Ok(outcome)
    }

    fn table(&mut self, shape: &Shape, rows: &mut dyn Records) -> Reading {
        let mut is_empty = true;
        let outcome = self.each(rows, |Content { batch, job, .. }, record, origin| {
            is_empty = false;
            let row = record.fields();
            match shape.kind {
                Kind::Subscriptions => batch.subscriptions.add(row, origin),
                Kind::Assignments => batch.assignments.add(row, origin),
                Kind::Places => Ok(batch.places.add(row, origin, &mut job.log)),
                Kind::Mefs => Ok(batch.mefs.add(row)),
            }
        });
        if is_empty {
            self.job.log.warn(self.origin, "the table has no rows, and changes nothing");
        }
        outcome
    }

    fn each(
        &mut self,
        records: &mut dyn Records,
        mut add: impl FnMut(&mut Self, &Record, Origin) -> io::Result<Checked<()>>,
    ) -> Reading {
        let (mut record, mut bad) = (Record::default(), 0);
        while records.read(&mut record)? {
            let origin = self.origin.at(record.line);
            let added = match record.flaw.take() {
                Some(flaw) => Err(flaw),
                None => add(self, &record, origin).map_err(Stop::Scratch)?,
            };
            if let Err(cause) = added {
                self.job.log.fault(origin, cause);
                bad += 1;
                if bad == MAX_BAD_RECORDS {
                    return Err(ReadError::at(
                        record.line,
                        "too many bad records: the rest was not read",
                    )
                    .into());
                }
            }
        }
        Ok(Outcome::Read)
    }
}

impl From<ReadError> for Stop {
    fn from(broken: ReadError) -> Self {
        Self::ReadError(broken)
    }
}

/// An error of the file that is being read.
impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        Self::ReadError(error.into())
    }
}

fn unrelated(cause: impl ToString) -> Outcome {
    Outcome::Unrelated(cause.to_string())
}
