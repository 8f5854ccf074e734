//! One thread a core, for private-key work.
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
pub struct Cores(mpsc::Sender<Job>);

impl Cores {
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
                    // Or the thread that was just woken could wait out our whole time slice.
                    thread::yield_now();
                }
            })?;
        }
        Ok(Self(sender))
    }

    /// `None` if the work panicked. It is skipped if the caller has gone before its turn.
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
        let cores = Cores::start().unwrap();
        for _ in 0..=thread::available_parallelism().unwrap().get() {
            assert_eq!(cores.run(|| -> u8 { panic!("on purpose") }).await, None);
        }
        assert_eq!(cores.run(|| 6 * 7).await, Some(42));
    }
}
