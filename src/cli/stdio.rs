//! Writes to standard output and standard error, which a reader such as `head` may close early.

use std::io::{self, BufWriter, Write};

/// Runs `print` on standard output. It is not an error if the reader closes the pipe.
pub fn to_stdout(print: impl FnOnce(&mut dyn Write) -> anyhow::Result<()>) -> anyhow::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    let is_closed = |error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe;
    match print(&mut out).and_then(|()| Ok(out.flush()?)) {
        Err(error) if error.downcast_ref().is_some_and(is_closed) => Ok(()),
        outcome => outcome,
    }
}

/// Prints a line on standard error. Unlike `eprintln!`, it does not panic if the pipe is closed.
pub fn to_stderr(line: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "{line}");
}
