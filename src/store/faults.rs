//! Injects store errors in tests. They affect only the embedded stores, on the calling thread.

use std::{cell::Cell, ops::Range};

use super::{Result, StoreError};

thread_local! {
    static CALLS: Cell<usize> = const { Cell::new(0) };
    static FAILING: Cell<(usize, usize)> = const { Cell::new((0, 0)) };
}

/// Makes these calls fail before they have any effect. The next call is number 0.
pub fn inject(calls: Range<usize>) {
    CALLS.set(0);
    FAILING.set((calls.start, calls.end));
}

/// Ends the errors. True if a call has failed.
pub fn clear() -> bool {
    let (start, end) = FAILING.take();
    start < end.min(CALLS.get())
}

pub(super) fn check() -> Result<()> {
    let (call, (start, end)) = (CALLS.replace(CALLS.get() + 1), FAILING.get());
    if (start..end).contains(&call) {
        return Err(StoreError::Unavailable("the test injected this error".into()));
    }
    Ok(())
}
