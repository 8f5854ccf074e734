//! Tests of the trace, and their shared set-up.

mod reading;
mod tampering;
mod writing;

use std::{
    collections::VecDeque,
    fs,
    sync::{Arc, LazyLock},
    time::Duration,
};

use tempfile::TempDir;

use super::{journal::Journal, verify::Fault, *};
use crate::{
    model::{Clock, PartnerId, PersonKey},
    pki::{self, Keys},
};

const START: &str = "2026-09-01T08:00:00Z";
const MINUTE: Duration = Duration::from_secs(60);
const DAY: Duration = Duration::from_secs(86_400);

struct Appliance {
    dir: TempDir,
    keys: Arc<Keys>,
    clock: Clock,
    retention: Retention,
}

/// Told apart by its request id.
fn event(n: usize) -> Event {
    Event::success(Kind::Authentication).request_id(n).user(&PersonKey::new("Z0", "elv-1"))
}

impl Appliance {
    fn new() -> Self {
        static KEYS: LazyLock<Arc<Keys>> =
            LazyLock::new(|| pki::testing::keys(TempDir::new().unwrap().path(), START));
        let (dir, keys) = (TempDir::new().unwrap(), KEYS.clone());
        let retention = Retention { keep: 3 * DAY, max_file_bytes: 1 << 20 };
        Self { dir, keys, clock: Clock::at(START), retention }
    }

    fn data(&self) -> &Path {
        self.dir.path()
    }

    fn folder(&self) -> PathBuf {
        files::folder(self.data())
    }

    fn open(&self) -> Trace {
        Trace::open(self.data(), self.retention, self.keys.clone(), self.clock.clone()).unwrap()
    }

    /// Opens a journal with no thread, so that a test decides what is synced. Dropping it simulates
    /// a crash.
    fn journal(&self) -> Journal {
        Journal::open(self.data(), self.retention, self.keys.clone(), self.clock.now()).unwrap()
    }

    fn write(&self, journal: &mut Journal, numbers: std::ops::Range<usize>) {
        let now = self.clock.now();
        journal.write(&mut numbers.map(|n| (now, event(n))).collect(), now).unwrap();
    }

    /// One clean run: a file with a checkpoint, the events, and a checkpoint.
    fn run(&self, events: impl IntoIterator<Item = Event>) {
        let trace = self.open();
        events.into_iter().for_each(|event| trace.record(event).unwrap());
        trace.close().unwrap();
    }

    fn files(&self) -> Vec<PathBuf> {
        files::list(&self.folder()).unwrap().into_iter().map(|file| file.path).collect()
    }

    /// Each line comes with its line feed.
    fn edit(&self, file: usize, change: impl FnOnce(&mut Vec<String>)) {
        let path = &self.files()[file];
        let mut lines =
            fs::read_to_string(path).unwrap().split_inclusive('\n').map(Into::into).collect();
        change(&mut lines);
        fs::write(path, lines.concat()).unwrap();
    }

    fn report(&self) -> Report {
        verify(self.data(), &self.keys).unwrap()
    }

    #[track_caller]
    fn assert_holds(&self, numbers: impl IntoIterator<Item = usize>) {
        assert_eq!(Vec::from_iter(self.report().faults.iter().map(Fault::to_string)), [""; 0]);
        assert_eq!(self.exported(&Filter::default()), Vec::from_iter(numbers));
    }

    fn exported(&self, filter: &Filter) -> Vec<usize> {
        let mut numbers = Vec::new();
        let damaged = export(self.data(), filter, None, |record| {
            numbers.push(number(record));
            Ok::<_, TraceError>(())
        });
        assert_eq!(damaged.unwrap(), 0);
        numbers
    }
}

fn number(record: Record) -> usize {
    record.event.request_id.unwrap().parse().unwrap()
}
