//! State that is served from memory while a thread of its own copies it to disk, in groups.
//!
//! The thread always copies the state as it is now, so a late write cannot undo a newer one.

use std::{fmt::Display, io, mem, path::Path, sync::Arc, thread, time::Duration};

use parking_lot::{Condvar, MappedMutexGuard, Mutex, MutexGuard};
use tokio::sync::oneshot;

use crate::store::{Result, StoreError};

/// How long a change waits when nobody waits for it, and the pause before a retry.
const WRITE_BEHIND: Duration = Duration::from_millis(250);
/// The pause after a commit that several callers shared, so that the next commit serves more of
/// them. A single caller never waits for it.
const GROUP_COMMIT_DELAY: Duration = Duration::from_millis(2);
/// How long a caller waits for a commit before the disk is considered to have failed.
const COMMIT_TIMEOUT: Duration = Duration::from_secs(10);
const STALLED: &str = "cannot write sessions: the disk does not answer";

/// The durable copy of a state `S`.
pub trait Disk<S>: Send + 'static {
    /// Takes note of what has changed. The state is locked meanwhile: no I/O here.
    fn collect(&mut self, state: &mut S);

    /// Makes durable all that was collected. After a failure, the next success covers it too.
    fn commit(&mut self) -> io::Result<()>;
}

/// A state in memory, with the thread that commits it to disk.
pub struct Committed<S> {
    shared: Arc<Shared<S>>,
    writer: Option<thread::JoinHandle<()>>,
}

/// What an operation answers, and whether it changed anything that a crash must not undo.
pub enum Outcome<T> {
    Changed(T),
    /// Nothing changed, but the answer may depend on another caller's change, and waits for its
    /// commit.
    Unchanged(T),
}

struct Shared<S> {
    inner: Mutex<Inner<S>>,
    wake: Condvar,
}

struct Inner<S> {
    state: S,
    /// Callers who wait for the next commit.
    waiters: Vec<oneshot::Sender<Option<String>>>,
    /// The state holds a durable change that is not on disk yet.
    unsettled: bool,
    /// Why the last commit failed.
    fault: Option<String>,
    closing: bool,
}

impl<S: Send + 'static> Committed<S> {
    /// Starts the thread that commits `state` to `disk`.
    pub fn start(name: &str, state: S, disk: impl Disk<S>) -> io::Result<Self> {
        let inner =
            Inner { state, waiters: Vec::new(), unsettled: false, fault: None, closing: false };
        let shared = Arc::new(Shared { inner: Mutex::new(inner), wake: Condvar::new() });
        let writer = thread::Builder::new().name(name.into()).spawn({
            let shared = shared.clone();
            move || shared.write_until_closed(disk)
        })?;
        Ok(Self { shared, writer: Some(writer) })
    }

    /// Locks the state, even while the disk is failing.
    pub fn lock(&self) -> MappedMutexGuard<'_, S> {
        MutexGuard::map(self.shared.inner.lock(), |inner| &mut inner.state)
    }

    /// Locks the state for a change that is committed later. It fails while the disk is failing.
    pub fn writable(&self) -> Result<MappedMutexGuard<'_, S>> {
        Ok(MutexGuard::map(self.healthy()?, |inner| &mut inner.state))
    }

    /// Runs `operation`, and answers once a crash can no longer make the answer wrong.
    pub async fn durably<T>(&self, operation: impl FnOnce(&mut S) -> Outcome<T>) -> Result<T> {
        let (answer, committed) = {
            let mut inner = self.healthy()?;
            let answer = match operation(&mut inner.state) {
                Outcome::Unchanged(answer) if !inner.unsettled => return Ok(answer),
                Outcome::Unchanged(answer) | Outcome::Changed(answer) => answer,
            };
            let (waiter, committed) = oneshot::channel();
            inner.unsettled = true;
            inner.waiters.push(waiter);
            (answer, committed)
        };
        self.shared.wake.notify_one();
        match tokio::time::timeout(COMMIT_TIMEOUT, committed).await {
            Ok(Ok(None)) => Ok(answer),
            Ok(Ok(Some(fault))) => Err(StoreError::Unavailable(fault)),
            Ok(Err(_)) | Err(_) => {
                self.shared.conclude(Some(&STALLED.into()));
                Err(StoreError::Unavailable(STALLED.into()))
            }
        }
    }

    fn healthy(&self) -> Result<MutexGuard<'_, Inner<S>>> {
        #[cfg(test)]
        crate::store::faults::check()?;
        let inner = self.shared.inner.lock();
        match &inner.fault {
            Some(fault) => Err(StoreError::Unavailable(fault.clone())),
            None => Ok(inner),
        }
    }
}

impl<S> Shared<S> {
    fn write_until_closed(&self, mut disk: impl Disk<S>) {
        loop {
            let mut inner = self.inner.lock();
            if inner.waiters.is_empty() && !inner.closing {
                self.wake.wait_for(&mut inner, WRITE_BEHIND);
            }
            let (waiters, closing) = (mem::take(&mut inner.waiters), inner.closing);
            disk.collect(&mut inner.state);
            drop(inner);

            // sled can panic on an I/O error, and that must not end the retries.
            let commit = std::panic::AssertUnwindSafe(|| disk.commit());
            let fault = match std::panic::catch_unwind(commit) {
                Ok(result) => result.err().map(|error| format!("cannot write sessions: {error}")),
                Err(_) => Some("cannot write sessions: the storage engine failed".to_owned()),
            };
            self.conclude(fault.as_ref());
            let is_busy = waiters.len() > 1;
            for waiter in waiters {
                // A caller who has gone needs no answer.
                let _ = waiter.send(fault.clone());
            }
            if closing {
                return;
            }
            if is_busy {
                thread::sleep(GROUP_COMMIT_DELAY);
            }
        }
    }

    fn conclude(&self, fault: Option<&String>) {
        let was_failing = {
            let mut inner = self.inner.lock();
            inner.unsettled = fault.is_some() || !inner.waiters.is_empty();
            mem::replace(&mut inner.fault, fault.cloned()).is_some()
        };
        match (was_failing, fault) {
            (false, Some(cause)) => tracing::error!(cause, "the session store refuses writes"),
            (true, None) => tracing::info!("the session store accepts writes again"),
            _ => {}
        }
    }
}

impl<S> Drop for Committed<S> {
    /// Waits for a last commit, unless the disk is known not to answer.
    fn drop(&mut self) {
        let stalled = {
            let mut inner = self.shared.inner.lock();
            inner.closing = true;
            inner.fault.as_deref() == Some(STALLED)
        };
        self.shared.wake.notify_one();
        if stalled || self.writer.take().is_some_and(|writer| writer.join().is_err()) {
            tracing::error!("the session store closed without its last writes");
        }
    }
}

/// The error for a file or folder that cannot be read or written.
pub fn unavailable(path: &Path, cause: impl Display) -> StoreError {
    StoreError::Unavailable(format!("{}: {cause}", path.display()))
}

#[cfg(test)]
mod tests {
    use std::{pin::pin, sync::mpsc};

    use futures_util::FutureExt;

    use super::*;

    /// Each commit lasts until the test gives its result.
    struct Gated(mpsc::Receiver<io::Result<()>>);

    impl Disk<()> for Gated {
        fn collect(&mut self, (): &mut ()) {}

        fn commit(&mut self) -> io::Result<()> {
            self.0.recv().unwrap_or(Ok(()))
        }
    }

    #[tokio::test]
    async fn whoever_loses_a_race_waits_for_the_winners_commit_and_shares_its_failure() {
        // Declared first, so that it is dropped once the gate is open.
        let committed;
        let (gate, results) = mpsc::channel();
        committed = Committed::start("test", (), Gated(results)).unwrap();
        let read = || committed.durably(|()| Outcome::Unchanged(()));
        assert!(matches!(read().now_or_never(), Some(Ok(()))));

        let (mut winner, mut loser) =
            (pin!(committed.durably(|()| Outcome::Changed(()))), pin!(read()));
        assert!(winner.as_mut().now_or_never().is_none());
        assert!(loser.as_mut().now_or_never().is_none());
        // The writer may have begun one commit before either, and one between the two.
        (0..3).for_each(|_| gate.send(Err(io::Error::other("broken"))).unwrap());
        assert!(winner.await.is_err() && loser.await.is_err());
        assert!(committed.writable().is_err());
    }
}
