//! Applies a member's changes to its conventions, which the administrator may have edited.
//!
//! Only what differs between the former description and the new one is touched. Where the
//! administrator has changed that too, their value stays.

use anyhow::Result;
use toml::Value;

use super::conventions::{Entry, Subject, Table};
use crate::cli::policy_file::Editor;

/// These are the administrator's alone, once a table is written.
const CHOICES: [&str; 3] = ["attributes", "pagm", "contacts"];

/// Edits the file, and returns a line for each difference.
pub fn apply(editor: &mut Editor, former: &[Table], new: &[Table]) -> Result<Vec<String>> {
    let mut lines = Vec::new();
    // From the end, so that each service is reported before its role takes it away.
    for table in former.iter().rev().filter(|table| same_in(new, table).is_none()) {
        if let Some(at) = editor.find(&table.selector) {
            editor.remove(at);
            lines.push(format!("- {}", table.selector));
        }
    }
    for table in new {
        match same_in(former, table) {
            Some(former) => change(editor, former, table, &mut lines)?,
            None => lines.extend(add(editor, table, new)?),
        }
    }
    Ok(lines)
}

fn same_in<'a>(tables: &'a [Table], table: &Table) -> Option<&'a Table> {
    tables.iter().find(|other| other.subject == table.subject)
}

fn add(editor: &mut Editor, table: &Table, all: &[Table]) -> Result<Option<String>> {
    let role = all.iter().find(|it| it.subject == Subject::ServiceRole);
    let is_service = matches!(table.subject, Subject::Service(_));
    let parent = role.filter(|_| is_service).and_then(|role| editor.find(&role.selector));
    // The administrator may have written this table already, or deleted the role that it is for.
    if editor.find(&table.selector).is_some() || (is_service && parent.is_none()) {
        return Ok(None);
    }
    editor.add(parent, &table.text())?;
    Ok(Some(format!("+ {}", table.selector)))
}

fn change(editor: &mut Editor, former: &Table, new: &Table, lines: &mut Vec<String>) -> Result<()> {
    // A table that the administrator deleted stays deleted.
    let Some(at) = editor.find(&former.selector) else { return Ok(()) };
    let dropped = former.entries.iter().filter(|entry| new.value(entry.key).is_none());
    let mut differences = Vec::new();
    for Entry { key, comment, .. } in new.entries.iter().chain(dropped) {
        let (was, offered, held) =
            (former.value(key), new.value(key), editor.get(at, key).cloned());
        if was == offered || held.as_ref() == offered || CHOICES.contains(key) {
            continue;
        }
        let wanted = match (was, offered, &held) {
            _ if held.as_ref() == was => offered.cloned(),
            // A withdrawn pin or host must go, even from a list that the administrator extended.
            (Some(Value::Array(was)), Some(Value::Array(offered)), Some(Value::Array(held))) => {
                Some(Value::Array(merged_list(was, offered, held)))
            }
            _ => {
                let (held, offered) = (shown(held.as_ref()), shown(offered));
                differences.push(format!("    {key}: your {held} is kept, in place of {offered}"));
                continue;
            }
        };
        let (before, after) = (shown(held.as_ref()), shown(wanted.as_ref()));
        differences.push(format!("    {key}: {before} becomes {after}"));
        match wanted {
            Some(value) => editor.set(at, key, &value, comment)?,
            None => editor.unset(at, key, comment),
        }
    }
    if !differences.is_empty() {
        lines.push(format!("~ {}", former.selector));
        lines.append(&mut differences);
    }
    Ok(())
}

fn merged_list(was: &[Value], offered: &[Value], held: &[Value]) -> Vec<Value> {
    // A fingerprint may have been retyped in another notation.
    let plain = |value: &Value| value.as_str().map(|it| it.replace([':', ' '], "").to_lowercase());
    let has = |list: &[Value], item: &Value| list.iter().any(|it| plain(it) == plain(item));
    let kept = held.iter().filter(|&item| has(offered, item) || !has(was, item));
    let added = offered.iter().filter(|&item| !has(was, item) && !has(held, item));
    kept.chain(added).cloned().collect()
}

fn shown(value: Option<&Value>) -> String {
    value.map_or_else(|| "(unset)".into(), Value::to_string)
}
