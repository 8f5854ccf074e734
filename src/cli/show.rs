//! A command's report on standard output.

use std::{
    fmt::Display,
    io::{self, Write},
};

use serde::Serialize;

/// As text, or as JSON. A reader that has gone away, as `head` does, is no error.
pub fn show(report: &(impl Display + Serialize), json: bool) -> io::Result<()> {
    let text = if json { serde_json::to_string_pretty(report)? } else { report.to_string() };
    match writeln!(io::stdout(), "{}", text.trim_end()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result,
    }
}
