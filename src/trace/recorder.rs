//! Records events without blocking a sign-on, through a bounded queue and one writing thread.

use std::{
    collections::VecDeque,
    mem,
    path::Path,
    sync::{Arc, mpsc},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use parking_lot::{Condvar, Mutex};

use super::{Event, Retention, TraceError, at, journal::Journal};
use crate::{
    model::{Clock, Time},
    pki::Keys,
};

/// The writer looks at the queue this often, so that recording never has to wake it.
const WRITE_EVERY: Duration = Duration::from_millis(50);
const SYNC_EVERY: Duration = Duration::from_secs(1);
const QUEUE_BYTES: usize = 32 << 20;

type Outcome = Result<(), TraceError>;

/// The handle through which events are recorded. Dropping it closes the trace.
pub struct Trace {
    shared: Arc<Shared>,
    writer: Mutex<Option<JoinHandle<Outcome>>>,
}

struct Shared {
    queue: Mutex<Queue>,
    wake: Condvar,
    clock: Clock,
}

#[derive(Default)]
struct Queue {
    events: VecDeque<(Time, Event)>,
    bytes: usize,
    new_keys: Option<Arc<Keys>>,
    flushes: Vec<mpsc::Sender<Outcome>>,
    /// The error of the writer's latest attempt, if it failed.
    failure: Option<TraceError>,
    closed: bool,
}

/// The thread's handle on the queue. However the thread ends, recording then fails.
struct Writer(Arc<Shared>);

impl Trace {
    /// Opens the trace in a data folder. Only one process at a time can do so.
    pub fn open(
        data_dir: &Path,
        retention: Retention,
        keys: Arc<Keys>,
        clock: Clock,
    ) -> Result<Self, TraceError> {
        let journal = Journal::open(data_dir, retention, keys, clock.now())?;
        let shared = Arc::new(Shared { queue: Mutex::default(), wake: Condvar::new(), clock });
        let writer = Writer(shared.clone());
        let thread = thread::Builder::new().name("trace".into()).spawn(move || writer.run(journal));
        Ok(Self { shared, writer: Mutex::new(Some(thread.map_err(at(data_dir))?)) })
    }

    /// Queues an event without waiting for the disk. On an error, the caller must refuse the
    /// operation that it traces.
    pub fn record(&self, event: Event) -> Outcome {
        let (time, weight) = (self.shared.clock.now(), event.weight());
        let mut queue = self.shared.queue.lock();
        queue.health()?;
        queue.bytes += weight;
        queue.events.push_back((time, event));
        Ok(())
    }

    /// Whether `record` would succeed. It turns true again by itself.
    pub fn is_healthy(&self) -> bool {
        self.health().is_ok()
    }

    /// The error that `record` would give now, if any.
    pub fn health(&self) -> Outcome {
        self.shared.queue.lock().health()
    }

    /// Blocks until all that was recorded is on the disk.
    pub fn flush(&self) -> Outcome {
        let (sender, outcome) = mpsc::channel();
        let mut queue = self.shared.queue.lock();
        if queue.closed {
            return Err(TraceError::Closed);
        }
        queue.flushes.push(sender);
        drop(queue);
        self.shared.wake.notify_one();
        outcome.recv().unwrap_or(Err(TraceError::Closed))
    }

    /// Sets the keys that sign future checkpoints, after a reload.
    pub fn set_keys(&self, keys: Arc<Keys>) {
        self.shared.queue.lock().new_keys = Some(keys);
    }

    /// Blocks until the queue and a last checkpoint are on the disk.
    pub fn close(&self) -> Outcome {
        self.shared.queue.lock().closed = true;
        self.shared.wake.notify_one();
        self.writer
            .lock()
            .take()
            .map_or(Ok(()), |writer| writer.join().unwrap_or(Err(TraceError::Closed)))
    }
}

impl Drop for Trace {
    fn drop(&mut self) {
        if let Err(error) = self.close() {
            tracing::error!(%error, "the trace was not closed cleanly");
        }
    }
}

impl Queue {
    fn health(&self) -> Outcome {
        match &self.failure {
            _ if self.closed => Err(TraceError::Closed),
            Some(failure) => Err(failure.clone()),
            None if self.bytes >= QUEUE_BYTES => Err(TraceError::Backlog),
            None => Ok(()),
        }
    }
}

impl Writer {
    fn run(self, mut journal: Journal) -> Outcome {
        // Accepted events wait here through a failure, while the queue refuses new ones.
        let mut events = VecDeque::new();
        let mut last_sync = Instant::now();
        loop {
            let taken = self.take();
            events.extend(taken.events);
            if let Some(keys) = taken.new_keys {
                journal.keys = keys;
            }
            let now = self.0.clock.now();
            let mut outcome = journal.write(&mut events, now);
            if taken.closed {
                outcome = outcome.and_then(|()| journal.close(now));
                self.report(&outcome, taken.flushes);
                return outcome;
            }
            let is_awaited = !taken.flushes.is_empty() || taken.failure.is_some();
            if is_awaited || last_sync.elapsed() >= SYNC_EVERY {
                outcome = outcome.and_then(|()| journal.sync());
                last_sync = Instant::now();
            }
            self.report(&outcome, taken.flushes);
        }
    }

    fn take(&self) -> Queue {
        let mut queue = self.0.queue.lock();
        if queue.flushes.is_empty() && !queue.closed {
            self.0.wake.wait_for(&mut queue, WRITE_EVERY);
        }
        let emptied =
            Queue { failure: queue.failure.clone(), closed: queue.closed, ..Queue::default() };
        mem::replace(&mut queue, emptied)
    }

    fn report(&self, outcome: &Outcome, flushes: Vec<mpsc::Sender<Outcome>>) {
        let before = mem::replace(&mut self.0.queue.lock().failure, outcome.clone().err());
        match (before, outcome) {
            (None, Err(error)) => tracing::error!(%error, "cannot write the trace"),
            (Some(_), Ok(())) => tracing::info!("the trace is being written again"),
            _ => {}
        }
        for flush in flushes {
            // Its caller may have gone.
            let _ = flush.send(outcome.clone());
        }
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        *self.0.queue.lock() = Queue { closed: true, ..Queue::default() };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trace::Kind;

    #[test]
    fn a_full_queue_refuses_events_until_the_writer_takes_it() {
        let clock = Clock::at("2026-09-01T08:00:00Z");
        let shared = Arc::new(Shared { queue: Mutex::default(), wake: Condvar::new(), clock });
        let stalled = Writer(shared.clone());
        let trace = Trace { shared, writer: Mutex::new(None) };
        let event = || Event::success(Kind::ViVerified).vi("x".repeat(QUEUE_BYTES / 4));
        (0..4).for_each(|_| trace.record(event()).unwrap());
        assert!(matches!(trace.record(event()), Err(TraceError::Backlog)));
        assert!(!trace.is_healthy());

        assert_eq!(stalled.take().events.len(), 4);
        assert!(trace.is_healthy());

        drop(stalled);
        assert!(matches!(trace.record(event()), Err(TraceError::Closed)));
        assert!(matches!(trace.flush(), Err(TraceError::Closed)));
    }
}
