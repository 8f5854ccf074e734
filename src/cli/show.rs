//! A command's report on standard output.

use std::fmt::Display;

use anyhow::Result;
use serde::Serialize;

use super::pipe::to_stdout;

/// As text, or as JSON.
pub fn show(report: &(impl Display + Serialize), json: bool) -> Result<()> {
    show_either(report, report, json)
}

/// For a report whose two forms are made apart.
pub fn show_either(text: &impl Display, value: &impl Serialize, json: bool) -> Result<()> {
    if json { show_json(value) } else { show_text(&text.to_string()) }
}

pub fn show_json(value: &impl Serialize) -> Result<()> {
    show_text(&serde_json::to_string_pretty(value)?)
}

fn show_text(text: &str) -> Result<()> {
    to_stdout(|out| Ok(writeln!(out, "{}", text.trim_end())?))
}
