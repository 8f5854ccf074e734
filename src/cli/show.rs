//! A command's report on standard output.

use std::fmt::Display;

use serde::Serialize;

use super::pipe::to_stdout;

/// As text, or as JSON.
pub fn show(report: &(impl Display + Serialize), json: bool) -> anyhow::Result<()> {
    let text = if json { serde_json::to_string_pretty(report)? } else { report.to_string() };
    to_stdout(|out| Ok(writeln!(out, "{}", text.trim_end())?))
}
