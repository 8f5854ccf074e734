//! Parses a TOML file into a tree that keeps the line of each value.

use std::{fs::File, io::Read, path::Path};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use toml::de::{DeTable, DeValue};

use super::{Fault, Place};

const MAX_FILE_BYTES: u64 = 32 << 20;
const ENVIRONMENT_PREFIX: &str = "PORTIQUE_";

/// A parsed TOML file.
pub struct Document {
    pub root: Node,
    /// Faults of encoding and syntax. With any, `root` holds only what could be recovered.
    pub faults: Vec<Fault>,
}

/// A value with its place in the file.
pub struct Node {
    pub place: Place,
    pub value: Value,
}

/// A TOML value.
pub enum Value {
    Text(String),
    Integer(i64),
    Boolean(bool),
    List(Vec<Node>),
    Table(Vec<(String, Node)>),
    /// Text from an environment variable, which is converted to the type that its key needs.
    Untyped(String),
    /// A type that no key takes.
    Other,
}

impl Document {
    /// Reads and parses a file. Faults name it relative to `dir`.
    pub fn read(dir: &Path, path: &Path) -> Self {
        let file = Place::file(dir, path);
        match read_text(&file, path) {
            Ok(text) => Self::parse(file, &text),
            Err(fault) => Self { root: Node::empty_table(file), faults: vec![fault] },
        }
    }

    /// Parses TOML text, and keeps what can be recovered after a syntax error.
    pub fn parse(file: Place, text: &str) -> Self {
        let lines = Lines { file, ends: text.match_indices('\n').map(|(at, _)| at).collect() };
        let (table, errors) = DeTable::parse_recoverable(text);
        let mut faults = Vec::from_iter(errors.iter().map(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            // Use only the message: the error's `Display` quotes the line, which may hold a secret.
            let problem = format!("this is not valid TOML ({})", error.message());
            lines.place(offset).fault(problem, syntax_hint(text, offset))
        }));
        faults.sort_by_key(|fault| fault.place.line);
        faults.dedup_by_key(|fault| fault.place.line);
        let value = lines.value(DeValue::Table(table.into_inner()));
        Self { root: Node { place: lines.file, value }, faults }
    }

    /// Lets `PORTIQUE_SESSION__IDLE` replace `[session] idle`, and so on.
    pub fn override_from(&mut self, environment: impl IntoIterator<Item = (String, String)>) {
        let mut variables = Vec::from_iter(environment);
        variables.sort();
        for (name, text) in variables {
            let Some(path) = name.strip_prefix(ENVIRONMENT_PREFIX) else { continue };
            let place = Place { file: format!("${name}").into(), line: None };
            self.root.set(&path.to_lowercase(), Node { place, value: Value::Untyped(text) });
        }
    }
}

impl Node {
    pub fn empty_table(place: Place) -> Self {
        Self { place, value: Value::Table(Vec::new()) }
    }

    fn set(&mut self, path: &str, node: Self) {
        let Value::Table(entries) = &mut self.value else { return };
        let Some((section, rest)) = path.split_once("__") else {
            // A secret and the file that holds it are one setting.
            let setting = path.trim_end_matches("_file");
            entries.retain(|(key, _)| key.trim_end_matches("_file") != setting);
            return entries.push((path.into(), node));
        };
        if let Some((_, table)) = entries.iter_mut().find(|(key, _)| key == section) {
            return table.set(rest, node);
        }
        let mut table = Self::empty_table(node.place.clone());
        table.set(rest, node);
        entries.push((section.into(), table));
    }
}

/// Splits a list given in an environment variable, as a TOML array or with commas.
pub fn untyped_list(place: &Place, text: &str) -> Vec<Node> {
    let items: Vec<String> = match text.trim().parse::<toml::Value>().map(toml::Value::try_into) {
        Ok(Ok(items)) => items,
        _ => text.split(',').filter(|item| !item.trim().is_empty()).map(Into::into).collect(),
    };
    items.into_iter().map(|item| Node { place: place.clone(), value: Value::Text(item) }).collect()
}

/// Reads a text file in UTF-8 or UTF-16, with or without a byte-order mark, with any line ends.
pub fn read_text(file: &Place, path: &Path) -> Result<String, Fault> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| {
            let hint = "check the path and its permissions (`portique init` makes a new directory)";
            file.fault(format!("the file cannot be read: {error}"), hint)
        })?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(file.fault("the file is larger than 32 MiB", "split it into several"));
    }
    let unmarked: &Encoding = match bytes.as_slice() {
        [0, 1..=0x7f, ..] => UTF_16BE,
        [1..=0x7f, 0, ..] => UTF_16LE,
        _ => UTF_8,
    };
    let (text, _, malformed) = unmarked.decode(&bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if malformed {
        let line = text.lines().take_while(|line| !line.contains('\u{fffd}')).count() + 1;
        let problem = "the text is neither UTF-8 nor UTF-16";
        return Err(file.at_line(line).fault(problem, "save the file as UTF-8"));
    }
    Ok(text)
}

/// Chooses the hint for a syntax error. It names characters pasted from a word processor, which
/// look correct.
fn syntax_hint(text: &str, offset: usize) -> &'static str {
    let (before, after) = text.split_at_checked(offset).unwrap_or_default();
    let line = [before.rsplit('\n').next(), after.lines().next()];
    let holds = |characters: &[char]| line.iter().flatten().any(|part| part.contains(characters));
    if holds(&['“', '”', '«', '»', '‘']) {
        "replace its typographic quotes with straight ones"
    } else if holds(&['\u{a0}', '\u{202f}']) {
        "replace its no-break spaces with plain ones"
    } else {
        "write `key = \"text\"`, and each key or [section] once"
    }
}

struct Lines {
    file: Place,
    ends: Vec<usize>,
}

impl Lines {
    fn place(&self, offset: usize) -> Place {
        self.file.at_line(self.ends.partition_point(|end| *end < offset) + 1)
    }

    fn node(&self, offset: usize, value: DeValue<'_>) -> Node {
        Node { place: self.place(offset), value: self.value(value) }
    }

    fn value(&self, value: DeValue<'_>) -> Value {
        match value {
            DeValue::String(text) => Value::Text(text.into_owned()),
            DeValue::Boolean(flag) => Value::Boolean(flag),
            DeValue::Integer(number) => i64::from_str_radix(number.as_str(), number.radix())
                .map_or(Value::Other, Value::Integer),
            DeValue::Array(items) => Value::List(Vec::from_iter(
                items.into_iter().map(|item| self.node(item.span().start, item.into_inner())),
            )),
            DeValue::Table(table) => {
                Value::Table(Vec::from_iter(table.into_iter().map(|(key, value)| {
                    let node = self.node(key.span().start, value.into_inner());
                    (key.into_inner().into_owned(), node)
                })))
            }
            DeValue::Float(_) | DeValue::Datetime(_) => Value::Other,
        }
    }
}
