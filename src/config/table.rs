//! Reads the keys of a TOML table as typed values, and records every fault.

use std::{
    cell::RefCell,
    collections::BTreeMap,
    ops::RangeInclusive,
    path::{Path, PathBuf},
};

use super::{
    Fault, Place,
    document::{Document, Node, Value, read_text, untyped_list},
    faults::nearest,
    values::{self, Parsed},
};
use crate::model::Secret;

/// A TOML table that is being read. A method returns `None`, or leaves an item out, when a key is
/// absent or faulty. Keys that were never asked for are reported as unknown.
pub struct Table<'a> {
    reading: &'a Reading<'a>,
    /// The name in the table's header. It is empty at the top of a file.
    name: String,
    place: &'a Place,
    entries: &'a [(String, Node)],
    known: Vec<&'static str>,
    missing: Vec<&'static str>,
}

struct Reading<'a> {
    dir: &'a Path,
    /// False after a syntax error, when a key that seems absent may only be unreadable.
    whole: bool,
    faults: RefCell<Vec<Fault>>,
}

/// Reads the top of a document. Relative paths start at `dir`.
pub fn read<T>(
    dir: &Path,
    document: Document,
    read: impl FnOnce(&mut Table<'_>) -> T,
) -> (T, Vec<Fault>) {
    let Document { root, mut faults } = document;
    let reading = Reading { dir, whole: faults.is_empty(), faults: RefCell::default() };
    let value = reading.table(String::new(), &root, read);
    let mut found = reading.faults.into_inner();
    found.retain(|fault| faults.binary_search_by(|broken| broken.place.cmp(&fault.place)).is_err());
    faults.append(&mut found);
    (value, faults)
}

impl<'a> Table<'a> {
    pub fn dir(&self) -> &'a Path {
        self.reading.dir
    }

    pub fn has(&self, key: &str) -> bool {
        self.find(key).is_some()
    }

    /// Tells one value from a list, for a key that takes either.
    pub fn is_text(&self, key: &str) -> bool {
        matches!(self.find(key), Some(Node { value: Value::Text(_), .. }))
    }

    /// The place of the key, or of the table if the key is absent.
    pub fn place_of(&self, key: &str) -> &'a Place {
        self.find(key).map_or(self.place, |node| &node.place)
    }

    /// Records a fault about this key.
    pub fn fault(&self, key: &str, problem: impl Into<String>, hint: impl Into<String>) {
        self.report(self.place_of(key).fault(problem, hint));
    }

    pub fn report(&self, fault: Fault) {
        self.reading.faults.borrow_mut().push(fault);
    }

    /// Records a fault if the key is absent.
    pub fn need(&mut self, key: &'static str) -> &mut Self {
        if !self.has(key) {
            self.missing.push(key);
        }
        self
    }

    /// Reads an optional text value with `parse`.
    pub fn get<T>(&mut self, key: &'static str, parse: impl Fn(&str) -> Parsed<T>) -> Option<T> {
        let node = self.take(key)?;
        self.parse(key, node, parse)
    }

    /// Reads a mandatory text value with `parse`.
    pub fn require<T>(
        &mut self,
        key: &'static str,
        parse: impl Fn(&str) -> Parsed<T>,
    ) -> Option<T> {
        self.need(key).get(key, parse)
    }

    /// Reads an optional boolean.
    pub fn flag(&mut self, key: &'static str) -> Option<bool> {
        let flag = match &self.take(key)?.value {
            Value::Boolean(flag) => Some(*flag),
            Value::Text(text) | Value::Untyped(text) => text.trim().to_lowercase().parse().ok(),
            _ => None,
        };
        if flag.is_none() {
            self.fault(key, format!("`{key}` is neither true nor false"), "write one of the two");
        }
        flag
    }

    /// Reads an optional integer within a range.
    pub fn number<T: TryFrom<i64>>(
        &mut self,
        key: &'static str,
        range: RangeInclusive<i64>,
    ) -> Option<T> {
        let number = match &self.take(key)?.value {
            Value::Integer(number) => Some(*number),
            Value::Text(text) | Value::Untyped(text) => text.trim().replace('_', "").parse().ok(),
            _ => None,
        };
        let number = number.filter(|n| range.contains(n)).and_then(|n| n.try_into().ok());
        if number.is_none() {
            let (least, most) = range.into_inner();
            let problem = format!("`{key}` is not a whole number from {least} to {most}");
            self.fault(key, problem, "write it in digits, with no unit");
        }
        number
    }

    /// Reads an optional path, relative to the appliance's folder.
    pub fn path(&mut self, key: &'static str) -> Option<PathBuf> {
        self.get(key, values::line).map(|path| self.dir().join(path))
    }

    /// Reads a secret, either from `key` or from the file that `file_key` names.
    pub fn secret(&mut self, key: &'static str, file_key: &'static str) -> Option<Secret> {
        let inline = self.get(key, values::secret);
        let Some(path) = self.path(file_key) else { return inline };
        if self.has(key) {
            self.fault(file_key, format!("`{key}` and `{file_key}` are both set"), "keep one");
        }
        // The path is not shown: it may be the secret itself, under the wrong key.
        let place = self.place_of(file_key);
        let read = read_text(place, &path).map_err(|fault| (fault.problem, fault.hint));
        read.and_then(|text| {
            values::secret(text.trim())
                .map_err(|invalid| (format!("the file {}", invalid.problem), invalid.hint))
        })
        .map_err(|(problem, hint)| self.fault(file_key, format!("`{file_key}`: {problem}"), hint))
        .ok()
    }

    /// Reads a mandatory secret, as [`Self::secret`] does.
    pub fn require_secret(&mut self, key: &'static str, file_key: &'static str) -> Option<Secret> {
        if !self.has(file_key) {
            self.need(key);
        }
        self.secret(key, file_key)
    }

    /// Reads a list, which is empty if the key is absent.
    pub fn list<T>(&mut self, key: &'static str, parse: impl Fn(&str) -> Parsed<T>) -> Vec<T> {
        self.take(key).map(|node| self.parse_list(key, node, parse)).unwrap_or_default()
    }

    /// Reads a mandatory list.
    pub fn require_list<T>(
        &mut self,
        key: &'static str,
        parse: impl Fn(&str) -> Parsed<T>,
    ) -> Vec<T> {
        if matches!(self.find(key), Some(Node { value: Value::List(items), .. }) if items.is_empty())
        {
            self.fault(key, format!("`{key}` is empty"), "list at least one value");
        }
        self.need(key).list(key, parse)
    }

    /// Reads a table with free keys, each with one value.
    pub fn map<T>(
        &mut self,
        key: &'static str,
        parse: impl Fn(&str) -> Parsed<T>,
    ) -> BTreeMap<String, T> {
        self.free_keys(key, |table, node| table.parse(key, node, &parse))
    }

    /// Reads a table with free keys, each with a list.
    pub fn map_of_lists<T>(
        &mut self,
        key: &'static str,
        parse: impl Fn(&str) -> Parsed<T>,
    ) -> BTreeMap<String, Vec<T>> {
        self.free_keys(key, |table, node| Some(table.parse_list(key, node, &parse)))
    }

    /// Reads the section `[key]`, as an empty one if it is absent.
    pub fn section<T>(&mut self, key: &'static str, read: impl FnOnce(&mut Table<'_>) -> T) -> T {
        let absent = Node::empty_table(self.place.clone());
        let node = self.take(key).filter(|node| self.is_table(key, node)).unwrap_or(&absent);
        self.reading.table(self.name_of(key), node, read)
    }

    /// Reads the section `[key]` if it is present.
    pub fn optional_section<T>(
        &mut self,
        key: &'static str,
        read: impl FnOnce(&mut Table<'_>) -> Option<T>,
    ) -> Option<T> {
        let node = self.take(key).filter(|node| self.is_table(key, node))?;
        self.reading.table(self.name_of(key), node, read)
    }

    /// Reads every `[[key]]` table.
    pub fn each<T>(
        &mut self,
        key: &'static str,
        mut read: impl FnMut(&mut Table<'_>) -> Option<T>,
    ) -> Vec<T> {
        let Some(node) = self.take(key) else { return Vec::new() };
        let name = self.name_of(key);
        let nodes = if let Value::List(nodes) = &node.value {
            nodes.as_slice()
        } else {
            let hint = format!("start each one with [[{name}]], in double brackets");
            self.fault(key, format!("`{key}` is not a list of tables"), hint);
            std::slice::from_ref(node)
        };
        let tables = nodes.iter().filter(|node| self.is_table(key, node));
        tables.filter_map(|node| self.reading.table(name.clone(), node, &mut read)).collect()
    }

    /// Refuses keys that have no meaning here, because they go with `condition`.
    pub fn only_with(&mut self, condition: &str, keys: &[&'static str]) {
        for key in keys.iter().filter(|key| self.has(key)).collect::<Vec<_>>() {
            self.known.push(key);
            self.fault(key, format!("`{key}` only applies with {condition}"), "remove it");
        }
    }

    /// Ignores keys whose meaning depends on another key that is already faulty.
    pub fn skip(&mut self, keys: &[&'static str]) {
        self.known.extend(keys);
    }

    fn find(&self, key: &str) -> Option<&'a Node> {
        self.entries.iter().find(|(name, _)| name == key).map(|(_, node)| node)
    }

    fn take(&mut self, key: &'static str) -> Option<&'a Node> {
        self.known.push(key);
        self.find(key)
    }

    fn name_of(&self, key: &str) -> String {
        if self.name.is_empty() { key.into() } else { format!("{}.{key}", self.name) }
    }

    fn is_table(&self, key: &str, node: &Node) -> bool {
        let is_table = matches!(node.value, Value::Table(_));
        if !is_table {
            let hint = "give it keys of its own, under a header or between braces";
            self.report(node.place.fault(format!("`{key}` is not a table"), hint));
        }
        is_table
    }

    fn parse<T>(&self, key: &str, node: &Node, parse: impl Fn(&str) -> Parsed<T>) -> Option<T> {
        let parsed = match &node.value {
            Value::Text(text) | Value::Untyped(text) => parse(text),
            _ => values::invalid("is not text", "put one value between double quotes"),
        };
        parsed
            .map_err(|invalid| {
                node.place.fault(format!("`{key}` {}", invalid.problem), invalid.hint)
            })
            .map_err(|fault| self.report(fault))
            .ok()
    }

    fn parse_list<T>(&self, key: &str, node: &Node, parse: impl Fn(&str) -> Parsed<T>) -> Vec<T> {
        let parse_all = |items: &[Node]| {
            items.iter().filter_map(|item| self.parse(key, item, &parse)).collect()
        };
        match &node.value {
            Value::List(items) => parse_all(items),
            Value::Untyped(text) => parse_all(&untyped_list(&node.place, text)),
            _ => {
                let hint = "write it between brackets, like [\"a\", \"b\"]";
                self.report(node.place.fault(format!("`{key}` is not a list"), hint));
                Vec::new()
            }
        }
    }

    fn free_keys<T>(
        &mut self,
        key: &'static str,
        read: impl Fn(&Self, &Node) -> Option<T>,
    ) -> BTreeMap<String, T> {
        let node = self.take(key).filter(|node| self.is_table(key, node));
        let Some(Node { value: Value::Table(entries), .. }) = node else { return BTreeMap::new() };
        BTreeMap::from_iter(entries.iter().filter_map(|(name, node)| {
            let name = Node { place: node.place.clone(), value: Value::Text(name.clone()) };
            self.parse(key, &name, values::id).zip(read(self, node))
        }))
    }

    fn report_unknown_and_missing(mut self) {
        let within = match self.name.as_str() {
            "" => "the top of the file".into(),
            name => format!("[{name}]"),
        };
        for (key, node) in self.entries.iter().filter(|(key, _)| !self.known.contains(&&**key)) {
            let meant = nearest(key, self.known.iter().copied());
            let hint = match meant {
                Some(meant) => format!("did you mean `{meant}`?"),
                None if self.is_foreign_variable(key, node) => continue,
                None => format!("remove it; the keys here are {}", self.known.join(", ")),
            };
            self.missing.retain(|missing| Some(*missing) != meant);
            let problem = format!("unknown key `{}` in {within}", key.escape_debug());
            self.report(node.place.fault(problem, hint));
        }
        for key in self.missing.iter().filter(|_| self.reading.whole) {
            self.fault(key, format!("`{key}` is missing from {within}"), "add it");
        }
    }

    /// Other software shares our prefix: Kubernetes sets `PORTIQUE_SERVICE_HOST` by itself.
    fn is_foreign_variable(&self, key: &str, node: &Node) -> bool {
        let first_word = key.split('_').next().unwrap_or(key);
        self.name.is_empty()
            && matches!(node.value, Value::Untyped(_))
            && !self.known.contains(&first_word)
    }
}

impl Reading<'_> {
    fn table<T>(&self, name: String, node: &Node, read: impl FnOnce(&mut Table<'_>) -> T) -> T {
        let entries = if let Value::Table(entries) = &node.value { &**entries } else { &[] };
        let (known, missing) = (Vec::with_capacity(16), Vec::new());
        let mut table = Table { reading: self, name, place: &node.place, entries, known, missing };
        let value = read(&mut table);
        table.report_unknown_and_missing();
        value
    }
}
