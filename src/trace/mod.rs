//! The audit trail of Interops §4: append-only, hash-chained JSON Lines with signed checkpoints.

mod event;
mod files;
mod head;
mod journal;
mod line;
mod recorder;
mod recovery;
mod search;
#[cfg(test)]
mod tests;
mod verify;

use std::path::{Path, PathBuf};

pub use event::{Event, Kind, Record, Status};
pub use journal::Retention;
pub use recorder::Trace;
pub use search::{Filter, export, search};
pub use verify::{Report, verify};

/// The format version of the lines and of the head.
const VERSION: u32 = 1;

/// Why the trace cannot be written or read.
#[derive(Clone, Debug, thiserror::Error)]
pub enum TraceError {
    #[error("{}: {cause}", path.display())]
    File { path: PathBuf, cause: String },
    #[error("{}: trace format {found} is later than this Portique's: upgrade Portique", path.display())]
    LaterFormat { path: PathBuf, found: u32 },
    #[error("{}: another process is writing this trace", .0.display())]
    InUse(PathBuf),
    #[error("events arrive faster than the trace can be written")]
    Backlog,
    #[error("the trace is closed")]
    Closed,
}

/// Returns a function for `map_err` that adds the path to an error.
fn at<E: ToString>(path: &Path) -> impl Fn(E) -> TraceError {
    move |cause| TraceError::File { path: path.into(), cause: cause.to_string() }
}
