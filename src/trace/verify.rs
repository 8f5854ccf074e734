//! Checks that the trace has not been altered. This is safe while a server appends to it.

use std::{
    fmt,
    path::{Path, PathBuf},
};

use serde::Serialize;

use super::{
    TraceError,
    files::{self, TraceFile},
    head::Head,
    line::{Line, Link, Reason},
};
use crate::pki::Keys;

const MOST_FAULTS: usize = 100;

/// The result of verifying the trace.
#[derive(Debug, Default, Serialize)]
pub struct Report {
    pub files: usize,
    pub events: u64,
    pub checkpoints: u64,
    /// The events after the last checkpoint, which no signature covers yet.
    pub unsigned: u64,
    /// The first hundred faults. The trace is intact if there are none.
    pub faults: Vec<Fault>,
}

/// A place where the trace is damaged or altered.
#[derive(Debug, Serialize)]
pub struct Fault {
    pub file: PathBuf,
    /// The line number, from 1. It is absent when the whole file is at fault.
    pub line: Option<u64>,
    pub problem: String,
}

/// Verifies the hash chain, the checkpoints' signatures and the head.
pub fn verify(data_dir: &Path, keys: &Keys) -> Result<Report, TraceError> {
    let folder = files::folder(data_dir);
    let mut view = View::take(&folder, keys)?;
    loop {
        let report = Walk::through(&folder, keys, &view)?;
        let later = View::take(&folder, keys)?;
        if report.faults.is_empty() || later.generation() == view.generation() {
            return Ok(report);
        }
        view = later;
    }
}

struct View {
    head: Option<Head>,
    files: Vec<TraceFile>,
}

impl View {
    /// Reads the head before listing the files, so that the files reach at least as far as it says.
    fn take(folder: &Path, keys: &Keys) -> Result<Self, TraceError> {
        Ok(Self { head: Head::read(folder, keys.secret())?, files: files::list(folder)? })
    }

    /// Changes when a server starts or deletes expired files, which looks like a fault from here.
    fn generation(&self) -> impl PartialEq {
        let head = self.head.as_ref().map(|it| (it.oldest_file, it.closed.then_some(it.file)));
        (head, self.files.first().map(|file| file.number))
    }
}

struct Walk<'a> {
    keys: &'a Keys,
    head: Option<&'a Head>,
    /// The previous link. It is `None` at the start and after an unreadable line, and the next
    /// line's link is then not checked.
    last: Option<Link>,
    /// The file and the line that were read last.
    place: (PathBuf, Option<u64>),
    report: Report,
}

impl<'a> Walk<'a> {
    fn through(folder: &Path, keys: &'a Keys, view: &'a View) -> Result<Report, TraceError> {
        let (head, files) = (view.head.as_ref(), &view.files);
        let report = Report { files: files.len(), ..Report::default() };
        let mut walk = Self { keys, head, last: None, place: (Head::path(folder), None), report };
        if head.is_none() && (!files.is_empty() || Head::path(folder).exists()) {
            walk.fault("is missing or forged, so nothing shows where the trace should end");
        }
        for (index, file) in files.iter().enumerate() {
            walk.place = (file.path.clone(), None);
            if index == 0 && head.is_some_and(|head| file.number > head.oldest_file) {
                walk.fault("an earlier file was removed before the end of its retention");
            }
            walk.file(file, index + 1 == files.len())?;
        }
        let reached = walk.last.as_ref().map_or(0, |last| last.seq);
        if let Some(end) = head.map(|head| head.last.seq).filter(|end| *end > reached) {
            walk.fault(format!("the trace was cut after this: it went on to record {end}"));
        }
        Ok(walk.report)
    }

    fn file(&mut self, file: &TraceFile, is_last: bool) -> Result<(), TraceError> {
        let may_be_growing = is_last && self.head.is_none_or(|head| !head.closed);
        let mut lines = file.lines_from(0)?;
        let mut number = 0;
        while let Some(bytes) = lines.read()? {
            if may_be_growing && !files::is_whole(bytes) {
                break;
            }
            number += 1;
            self.place.1 = Some(number);
            if let Some(line) = Line::parse(bytes) {
                self.line(line, number == 1, file);
            } else {
                self.fault("is not a line of the trace");
                self.last = None;
            }
        }
        if number == 0 && !may_be_growing {
            self.fault("the file was emptied");
        }
        Ok(())
    }

    fn line(&mut self, line: Line<'_>, is_first: bool, file: &TraceFile) {
        let seq = line.link.seq;
        let claimed = line.checkpoint.as_ref().map(|checkpoint| Link {
            seq: seq.saturating_sub(1),
            hash: checkpoint.previous.clone(),
        });
        match self.last.take().or_else(|| claimed.clone()) {
            Some(last) if seq != last.next_seq() => {
                let what = if is_first { "a file or records were" } else { "records were" };
                let expected = last.next_seq();
                self.fault(format!(
                    "{what} removed, added or reordered: expected record {expected}, found {seq}"
                ));
            }
            Some(last) if claimed.as_ref().is_some_and(|claimed| *claimed != last) => {
                self.fault("records before this checkpoint were rewritten");
            }
            Some(last) if !line.follows(&last) => self.fault(format!("record {seq} was edited")),
            _ => {}
        }
        self.signature(&line, is_first, file);
        match self.head {
            Some(head) if seq == head.last.seq && line.link != head.last => {
                self.fault("records up to this one were rewritten");
            }
            Some(head) if head.closed && seq > head.last.seq => {
                self.fault("was added after the trace was closed");
            }
            _ => {}
        }
        self.last = Some(line.link);
    }

    fn signature(&mut self, line: &Line<'_>, is_first: bool, file: &TraceFile) {
        let Some(checkpoint) = &line.checkpoint else {
            self.report.events += 1;
            self.report.unsigned += 1;
            if is_first {
                self.fault("the file's opening checkpoint was removed");
            }
            return;
        };
        self.report.checkpoints += 1;
        self.report.unsigned = 0;
        if !line.is_signed(self.keys) {
            self.fault("the checkpoint is not signed by a key of this appliance");
        } else if checkpoint.reason == Reason::Unanchored {
            self.fault(
                "the head was missing or forged at this start: earlier records may have been cut",
            );
        } else if is_first && !checkpoint.reason.opens_a_file() {
            self.fault("the start of the file was removed");
        } else if is_first && line.time.date_naive() != file.day {
            self.fault("the file was renamed");
        }
    }

    fn fault(&mut self, problem: impl Into<String>) {
        if self.report.faults.len() < MOST_FAULTS {
            let (file, line) = self.place.clone();
            self.report.faults.push(Fault { file, line, problem: problem.into() });
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        write!(f, "{}{line}: {}", self.file.display(), self.problem)
    }
}
