//! Changes single keys and tables of a TOML text, and leaves every other line as it is.

use std::{fmt, ops::Range};

use anyhow::{Result, ensure};
use toml::Value;

use crate::model::PartnerId;

/// A TOML text, cut into its statements. A table is known by the position of its header, which
/// holds until a table is added or removed.
pub struct Editor {
    statements: Vec<Statement>,
}

/// Names a table by its header and by the value of one of its keys.
#[derive(Clone, Debug)]
pub struct Selector {
    pub table: &'static str,
    pub key: &'static str,
    pub value: String,
}

struct Statement {
    /// One line, or all the lines of a value, with the last line end.
    text: String,
    kind: Kind,
}

#[derive(PartialEq)]
enum Kind {
    Blank,
    Comment,
    /// The table's name, such as `operator.service`.
    Header(String),
    Key(String, Value),
}

impl Editor {
    /// A statement ends at the first line where it is valid TOML, so a `[` or a `#` within a value
    /// is not taken for a header or a comment.
    pub fn parse(text: &str) -> Result<Self> {
        let (mut statements, mut pending) = (Vec::new(), String::new());
        for line in text.lines() {
            pending.extend([line, "\n"]);
            let Ok(parsed) = pending.parse::<toml::Table>() else { continue };
            let kind = match (pending.trim().chars().next(), parsed.into_iter().next()) {
                (None, _) => Kind::Blank,
                (_, None) => Kind::Comment,
                (Some('['), Some((key, value))) => Kind::Header(header_name(key, &value)),
                (_, Some((key, value))) => Kind::Key(key, value),
            };
            statements.push(Statement { text: std::mem::take(&mut pending), kind });
        }
        ensure!(pending.is_empty(), "a policy file is not valid TOML: run `portique check`");
        Ok(Self { statements })
    }

    /// Whether no table is left.
    pub fn is_empty(&self) -> bool {
        (0..self.statements.len()).all(|at| self.header(at).is_none())
    }

    pub fn find(&self, Selector { table, key, value }: &Selector) -> Option<usize> {
        (0..self.statements.len()).find(|&at| {
            self.header(at) == Some(*table)
                && self.get(at, key).and_then(Value::as_str).map(str::trim) == Some(value.as_str())
        })
    }

    pub fn get(&self, table: usize, key: &str) -> Option<&Value> {
        match self.kind(self.position(table, key)?)? {
            Kind::Key(_, value) => Some(value),
            _ => None,
        }
    }

    /// Replaces a key's value, or adds the key below this comment.
    pub fn set(&mut self, table: usize, key: &str, value: &Value, comment: &str) -> Result<()> {
        match self.position(table, key) {
            Some(at) => {
                let remark = self.statements.get(at).map(|it| remark(&it.text)).unwrap_or_default();
                self.splice(at..at + 1, &format!("{key} = {value}{remark}"))
            }
            None => {
                let at = self.last_key(table) + 1;
                let comment =
                    if comment.is_empty() { String::new() } else { format!("{comment}\n") };
                self.splice(at..at, &format!("{comment}{key} = {value}"))
            }
        }
    }

    /// Removes a key, and this comment if it is just above.
    pub fn unset(&mut self, table: usize, key: &str, comment: &str) {
        let Some(at) = self.position(table, key) else { return };
        let above = self.statements.get(at - 1);
        let has_comment =
            above.is_some_and(|it| it.kind == Kind::Comment && it.text.trim() == comment);
        self.statements.drain(at - usize::from(has_comment)..=at);
    }

    /// Adds a table after those below `parent`, or at the end.
    pub fn add(&mut self, parent: Option<usize>, text: &str) -> Result<()> {
        let last = parent.map(|parent| self.children(parent).pop().unwrap_or(parent));
        let at = last.map_or(self.statements.len(), |last| self.extent(last).end);
        self.splice(at..at, text)
    }

    /// Removes a table, the tables below it, and the comments that touch them.
    pub fn remove(&mut self, table: usize) {
        for header in self.children(table).into_iter().rev().chain([table]) {
            let extent = self.extent(header);
            self.statements.drain(extent);
        }
    }

    fn splice(&mut self, range: Range<usize>, text: &str) -> Result<()> {
        self.statements.splice(range, Self::parse(text)?.statements);
        Ok(())
    }

    fn kind(&self, at: usize) -> Option<&Kind> {
        self.statements.get(at).map(|statement| &statement.kind)
    }

    fn header(&self, at: usize) -> Option<&str> {
        if let Kind::Header(name) = self.kind(at)? { Some(name) } else { None }
    }

    /// The positions between a header and the next one.
    fn body(&self, table: usize) -> impl Iterator<Item = usize> {
        (table + 1..self.statements.len()).take_while(move |&at| self.header(at).is_none())
    }

    fn position(&self, table: usize, key: &str) -> Option<usize> {
        self.body(table)
            .find(|&at| matches!(self.kind(at), Some(Kind::Key(name, _)) if name == key))
    }

    fn last_key(&self, table: usize) -> usize {
        let keys = self.body(table).filter(|&at| matches!(self.kind(at), Some(Kind::Key(..))));
        keys.last().unwrap_or(table)
    }

    /// The headers of the tables below this one. Tables of other kinds may stand between them.
    fn children(&self, table: usize) -> Vec<usize> {
        let name = self.header(table);
        let prefix = format!("{}.", name.unwrap_or_default());
        (table + 1..self.statements.len())
            .take_while(|&at| self.header(at) != name)
            .filter(|&at| self.header(at).is_some_and(|it| it.starts_with(&prefix)))
            .collect()
    }

    /// A table's own lines and the blank line before them. Comments that also touch another table
    /// are left out.
    fn extent(&self, table: usize) -> Range<usize> {
        let is_other = |at: &usize| self.kind(*at) != Some(&Kind::Comment);
        let is_gap = |at: &usize| self.kind(*at).is_none_or(|kind| *kind == Kind::Blank);
        let after = self.last_key(table) + 1;
        let start = (0..table).rev().find(is_other).filter(is_gap).unwrap_or(table);
        start..(after..=self.statements.len()).find(is_other).filter(is_gap).unwrap_or(after)
    }
}

fn header_name(key: String, value: &Value) -> String {
    match value.as_table().and_then(|table| table.iter().next()) {
        Some((inner, value)) => header_name(format!("{key}.{inner}"), value),
        None => key,
    }
}

/// The comment that follows a value, with the spaces before it.
fn remark(statement: &str) -> String {
    let mut cuts =
        statement.match_indices('#').filter_map(|(at, _)| statement.split_at_checked(at));
    let found = cuts.find(|(before, _)| before.parse::<toml::Table>().is_ok());
    found.map(|(_, remark)| format!("  {}", remark.trim_end())).unwrap_or_default()
}

impl fmt::Display for Editor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.statements.iter().try_for_each(|statement| f.write_str(&statement.text))
    }
}

impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[[{}]] with {} = {:?}", self.table, self.key, self.value)
    }
}

impl From<&PartnerId> for Selector {
    fn from(partner: &PartnerId) -> Self {
        let (table, key) = match partner {
            PartnerId::Provider(_) => ("identity_provider", "id"),
            PartnerId::Platform(_) => ("platform", "id"),
            PartnerId::Distributor(_) => ("distributor", "id"),
            PartnerId::Operator(_) => ("operator", "entity_id"),
        };
        Self { table, key, value: partner.name().to_owned() }
    }
}
