//! Parses the XML of incoming messages and metadata safely, and escapes outgoing XML.

mod element;
mod gate;
#[cfg(test)]
mod tests;

use std::{
    borrow::Cow,
    fmt::{self, Display, Write},
};

pub use element::Element;
pub use gate::{Document, Error, Limits, MAX_NAMESPACES};

/// Most messages fit, so that their text is not moved while it grows.
const USUAL_BYTES: usize = 4096;

/// Reads a protocol message, within [`Limits::MESSAGE`].
pub fn parse(bytes: &[u8]) -> Result<Document, Error> {
    Document::parse(bytes, Limits::MESSAGE)
}

/// Escapes a text or an attribute value. Characters that XML forbids become U+FFFD.
pub fn escape(text: &str) -> Cow<'_, str> {
    // With no early exit, this looks at many bytes at once.
    if !text.bytes().fold(false, |found, byte| found | may_need_replacing(byte)) {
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

/// Writes ` name="value"`, or nothing when there is no value.
pub fn attribute(name: &str, value: Option<&str>) -> impl Display {
    fmt::from_fn(move |f| value.map_or(Ok(()), |value| write!(f, r#" {name}="{}""#, escape(value))))
}

/// Works like `format!`, with a buffer that is large enough for most messages.
pub fn compose(xml: fmt::Arguments<'_>) -> String {
    let mut text = String::with_capacity(USUAL_BYTES);
    // Only a `Display` can fail here, and ours do not.
    let _ = text.write_fmt(xml);
    text
}

/// `0xEF` starts U+FFFE and U+FFFF.
fn may_need_replacing(byte: u8) -> bool {
    matches!(byte, ..b' ' | b'&' | b'<' | b'>' | b'"' | b'\'' | 0xEF)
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
        _ if gate::is_forbidden(character) => "\u{fffd}",
        _ => return None,
    })
}
