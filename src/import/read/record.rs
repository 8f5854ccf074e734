//! One table row or XML element, as named texts.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::import::error::Checked;
use crate::model::normal_uai;

const MAX_VALUE_BYTES: usize = 1024;
const MAX_UAI_CHARS: usize = 45;
const BLANKS: [char; 4] = ['\n', '\t', '\u{A0}', '\u{202F}'];

/// One row or element. Its buffers are used again for the next record, since an export has
/// millions.
#[derive(Default)]
pub struct Record {
    /// The element's name; empty for a row.
    pub kind: String,
    pub line: u64,
    /// Why this record is unusable, although the next may be read.
    pub flaw: Option<String>,
    fields: Vec<Field>,
    used: usize,
}

#[derive(Default)]
struct Field {
    name: String,
    text: String,
    /// 0 for a child of the record, 1 for a grandchild, and so on.
    depth: usize,
}

/// The children of a record, or of one of its fields. An empty one counts as absent.
#[derive(Clone, Copy)]
pub struct Fields<'a> {
    fields: &'a [Field],
    depth: usize,
}

impl Record {
    /// Clears the record for reuse.
    pub fn start(&mut self, kind: &str, line: u64) {
        kind.clone_into(&mut self.kind);
        (self.line, self.flaw, self.used) = (line, None, 0);
    }

    /// Starts a new field.
    pub fn push(&mut self, name: &str, depth: usize) {
        if self.used == self.fields.len() {
            self.fields.push(Field::default());
        }
        if let Some(field) = self.fields.get_mut(self.used) {
            name.clone_into(&mut field.name);
            field.text.clear();
            field.depth = depth;
        }
        self.used += 1;
    }

    /// Adds to the text of the field last pushed.
    pub fn append(&mut self, text: &str) {
        if let Some(field) = self.used.checked_sub(1).and_then(|last| self.fields.get_mut(last)) {
            field.text.push_str(text);
        }
    }

    /// Puts every text on one line, with plain spaces and composed accents.
    pub fn finish(&mut self) {
        for Field { text, .. } in self.fields.iter_mut().take(self.used) {
            if !text.is_ascii() || text.contains(BLANKS) {
                *text = text.nfc().map(|c| if BLANKS.contains(&c) { ' ' } else { c }).collect();
            }
        }
    }

    pub fn fields(&self) -> Fields<'_> {
        Fields { fields: self.fields.get(..self.used).unwrap_or_default(), depth: 0 }
    }
}

impl<'a> Fields<'a> {
    /// The value of a field that must be present.
    pub fn required(self, name: &str) -> Checked<&'a str> {
        self.optional(name)?.ok_or_else(|| format!("{name} is missing or empty"))
    }

    /// The value of a field that may be absent.
    pub fn optional(self, name: &str) -> Checked<Option<&'a str>> {
        let mut values = self.values(name);
        let first = values.next().transpose()?;
        if values.any(|other| other.ok() != first) {
            return Err(format!("{name} is given twice, with different values"));
        }
        Ok(first)
    }

    pub fn owned(self, name: &str) -> Checked<Option<String>> {
        Ok(self.optional(name)?.map(str::to_owned))
    }

    /// All the values of a repeated field.
    pub fn all(self, name: &str) -> Checked<Vec<String>> {
        self.values(name).map(|value| value.map(str::to_owned)).collect()
    }

    /// The value of a mandatory field, checked and normalised as a UAI.
    pub fn uai(self, name: &str) -> Checked<String> {
        uai(name, self.required(name)?)
    }

    /// All the values of a repeated field, as UAIs.
    pub fn uais(self, name: &str) -> Checked<Vec<String>> {
        self.values(name).map(|value| uai(name, value?)).collect()
    }

    /// The children of each field of this name.
    pub fn nested(self, name: &str) -> impl Iterator<Item = Self> {
        let families = self.fields.chunk_by(move |_, next| next.depth > self.depth);
        families.filter_map(move |family| {
            let (parent, fields) = family.split_first()?;
            (parent.name == name).then_some(Self { fields, depth: self.depth + 1 })
        })
    }

    fn values(self, name: &str) -> impl Iterator<Item = Checked<&'a str>> {
        let named = self.fields.iter().filter(move |f| f.depth == self.depth && f.name == name);
        named.map(|field| trim(&field.text)).filter(|text| !text.is_empty()).map(move |text| {
            if text.len() > MAX_VALUE_BYTES {
                Err(format!("{name} is longer than the limit of {MAX_VALUE_BYTES} bytes"))
            } else if text
                .contains(|c: char| c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}'))
            {
                Err(format!("{name} holds a control character"))
            } else {
                Ok(text)
            }
        })
    }
}

/// Reduces a text to lower-case letters and digits without accents, to compare headers and
/// keywords.
pub fn fold(text: &str) -> String {
    let letters = text.nfd().filter(|c| c.is_alphanumeric() && !is_combining_mark(*c));
    letters.flat_map(char::to_lowercase).collect()
}

/// The digits of a number that a spreadsheet may have spaced out or given a zero fraction.
/// `1.000` is not one, being a thousand to some and one to others; nor is `2.1E+10`, whose
/// last digits are lost.
pub fn whole_number(text: &str) -> Option<String> {
    if let Some((mantissa, exponent)) = text.split_once("E+") {
        let (first, rest) = mantissa.split_once(['.', ','])?;
        let digits = format!("{first}{rest}");
        let complete =
            exponent.parse() == Ok(rest.len()) && digits.bytes().all(|b| b.is_ascii_digit());
        return (complete && !digits.is_empty()).then_some(digits);
    }
    let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, "0"));
    let digits: String = whole.chars().filter(|c| !c.is_whitespace()).collect();
    let sound = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    (sound && matches!(fraction, "0" | "00")).then_some(digits)
}

pub fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{200B}'))
}

fn uai(name: &str, text: &str) -> Checked<String> {
    if text.chars().count() > MAX_UAI_CHARS {
        return Err(format!("{name} is longer than {MAX_UAI_CHARS} characters"));
    }
    Ok(normal_uai(text))
}
