//! Prints a command's report on standard output.

use std::fmt::Display;

use anyhow::Result;
use serde::Serialize;

use super::stdio::to_stdout;

/// Prints a report as text, or as JSON if `json` is set.
pub fn show(report: &(impl Display + Serialize), json: bool) -> Result<()> {
    show_either(report, report, json)
}

/// Prints `text`, or `value` as JSON if `json` is set.
pub fn show_either(text: &impl Display, value: &impl Serialize, json: bool) -> Result<()> {
    if json { show_json(value) } else { show_text(&text.to_string()) }
}

/// Prints a value as indented JSON.
pub fn show_json(value: &impl Serialize) -> Result<()> {
    show_text(&serde_json::to_string_pretty(value)?)
}

fn show_text(text: &str) -> Result<()> {
    to_stdout(|out| Ok(writeln!(out, "{}", text.trim_end())?))
}
