//! A pool of threads for slow work such as signatures, with one thread for each core.
//!
//! They share a queue, so under load each goes from one signature to the next without sleeping.

use std::{
    io,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, mpsc},
    thread,
};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::priority;

type Job = Box<dyn FnOnce() + Send>;

/// The threads end when this is dropped.
pub struct SigningPool(mpsc::Sender<Job>);

impl SigningPool {
    /// Starts the threads at a low priority, so that signing does not delay other requests.
    pub fn start() -> io::Result<Self> {
        let (sender, queue) = mpsc::channel::<Job>();
        let queue = Arc::new(Mutex::new(queue));
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            let queue = queue.clone();
            let next = move || queue.lock().recv().ok();
            thread::Builder::new().name("signer".into()).spawn(move || {
                priority::lower();
                while let Some(job) = next() {
                    // Its caller learns of a panic by getting no answer.
                    let _ = catch_unwind(AssertUnwindSafe(job));
                    // Let the caller run now. It could otherwise wait until our time slice ends.
                    thread::yield_now();
                }
            })?;
        }
        Ok(Self(sender))
    }

    /// Runs the work, and gives `None` if it panicked. The work is skipped if the caller has gone before its turn.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Option<T> {
        let (answer, answered) = oneshot::channel();
        let job = move || {
            if !answer.is_closed() {
                let _ = answer.send(work());
            }
        };
        self.0.send(Box::new(job)).ok()?;
        answered.await.ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_panic_costs_one_answer_and_no_thread() {
        let pool = SigningPool::start().unwrap();
        for _ in 0..=thread::available_parallelism().unwrap().get() {
            assert_eq!(pool.run(|| -> u8 { panic!("on purpose") }).await, None);
        }
        assert_eq!(pool.run(|| 6 * 7).await, Some(42));
    }
}
