//! What an administration command answers.

use std::fmt::Display;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// The result of a command, both as text and as JSON.
#[derive(Serialize, Deserialize)]
pub struct CommandOutput {
    pub text: String,
    pub json: Value,
    pub succeeded: bool,
}

impl CommandOutput {
    pub fn done(text: impl Into<String>, json: Value) -> Self {
        Self { text: text.into(), json, succeeded: true }
    }

    pub fn of(report: &(impl Display + Serialize), succeeded: bool) -> Result<Self> {
        Ok(Self { text: report.to_string(), json: serde_json::to_value(report)?, succeeded })
    }
}

/// One item on each line, or a sentence if there is none.
pub fn lines(items: impl IntoIterator<Item = impl Display>, if_none: &str) -> String {
    let lines: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    if lines.is_empty() { if_none.to_owned() } else { lines.join("\n") }
}
