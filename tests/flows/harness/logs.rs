//! Captures the log for each thread, because each `#[tokio::test]` runs its appliance on one
//! thread.

use std::{cell::RefCell, io, sync::Once};

thread_local!(static LOG: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });

struct ThreadLog;

/// Starts capturing the log, at the most detailed level that an administrator can choose.
pub fn capture() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let logger = tracing_subscriber::fmt().with_env_filter("warn,portique=trace");
        logger.with_ansi(false).without_time().with_writer(|| ThreadLog).init();
    });
}

pub fn read() -> String {
    LOG.with_borrow(|log| String::from_utf8_lossy(log).into_owned())
}

pub fn clear() {
    LOG.with_borrow_mut(Vec::clear);
}

impl io::Write for ThreadLog {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // A thread that is ending has no log left.
        let _ = LOG.try_with(|log| log.borrow_mut().extend(bytes));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
