//! The one gate for incoming XML, and escaping for outgoing XML.

mod element;
mod gate;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

pub use element::Element;
pub use gate::{Document, Error, Limits, MAX_NAMESPACES};

/// Reads a protocol message, within [`Limits::MESSAGE`].
pub fn parse(bytes: &[u8]) -> Result<Document, Error> {
    Document::parse(bytes, Limits::MESSAGE)
}

/// Fit for both text and attribute values. Characters that XML forbids become U+FFFD.
pub fn escape(text: &str) -> Cow<'_, str> {
    if text.chars().all(|character| replacement(character).is_none()) {
        return text.into();
    }
    let mut escaped = String::with_capacity(text.len() + 16);
    for character in text.chars() {
        match replacement(character) {
            Some(replacement) => escaped.push_str(replacement),
            None => escaped.push(character),
        }
    }
    escaped.into()
}

/// ` name="value"`, or nothing when there is no value.
pub fn attribute(name: &str, value: Option<&str>) -> String {
    value.map(|value| format!(r#" {name}="{}""#, escape(value))).unwrap_or_default()
}

fn is_forbidden(character: char) -> bool {
    matches!(character, '\0'..='\x08' | '\x0b' | '\x0c' | '\x0e'..='\x1f' | '\u{fffe}' | '\u{ffff}')
}

fn replacement(character: char) -> Option<&'static str> {
    Some(match character {
        '&' => "&amp;",
        '<' => "&lt;",
        '>' => "&gt;",
        '"' => "&quot;",
        '\'' => "&#39;",
        // A parser would normalise these if they went out as they are.
        '\t' => "&#9;",
        '\n' => "&#10;",
        '\r' => "&#13;",
        _ if is_forbidden(character) => "\u{fffd}",
        _ => return None,
    })
}
