//! Decodes and parses untrusted XML within strict limits, before any other library sees it.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The deepest nesting of elements.
pub const MAX_DEPTH: usize = 32;
/// The most attributes on one element, not counting namespace declarations.
pub const MAX_ATTRIBUTES: usize = 64;
/// The most namespaces declared on one element.
pub const MAX_NAMESPACES: usize = 64;
/// The longest namespace name. It is repeated for each element in it, in memory and in canonical
/// form.
pub const MAX_NAMESPACE_BYTES: usize = 256;

/// The limits that depend on the kind of document.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub bytes: usize,
    /// Elements, comments, CDATA sections and processing instructions.
    pub nodes: usize,
}

impl Limits {
    /// The limits of a protocol message.
    pub const MESSAGE: Self = Self { bytes: 256 << 10, nodes: 10_000 };
    /// The limits of metadata, which leave room for a national federation's aggregate.
    pub const METADATA: Self = Self { bytes: 64 << 20, nodes: 1_000_000 };
}

/// Why an XML document is refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the XML is larger than {0} bytes")]
    TooLarge(usize),
    #[error("the XML has more than {0} nodes")]
    TooManyNodes(usize),
    #[error("the XML is nested more than {MAX_DEPTH} deep")]
    TooDeep,
    #[error("an XML element has more than {MAX_ATTRIBUTES} attributes")]
    TooManyAttributes,
    #[error("an XML element declares more than {MAX_NAMESPACES} namespaces")]
    TooManyNamespaces,
    #[error("an XML namespace is longer than {MAX_NAMESPACE_BYTES} bytes")]
    NamespaceTooLong,
    #[error("the XML has a DTD")]
    Dtd,
    #[error("the XML declares an unknown encoding")]
    UnknownEncoding,
    #[error("the XML is not valid {0}")]
    Encoding(&'static str),
    #[error("the XML is not well-formed: {0:.200}")]
    Malformed(String),
}

/// A parsed XML document that has no DTD and is within the limits.
pub struct Document {
    text: String,
    tree: uppsala::Document<'static>,
    pub(super) root: uppsala::NodeId,
}

impl Document {
    /// Decodes and parses a document. The encoding comes from the byte-order mark, or else from the
    /// declaration.
    pub fn parse(bytes: &[u8], limits: Limits) -> Result<Self, Error> {
        if bytes.len() > limits.bytes {
            return Err(Error::TooLarge(limits.bytes));
        }
        let text = decode(bytes)?;
        // The parser accepts some forbidden characters in attribute values, which we could not copy
        // exactly.
        if text.contains(is_forbidden) {
            return Err(Error::Malformed("a character that XML forbids".into()));
        }
        measure(&text, limits)?;
        let parsed = uppsala::Parser::new().with_forbid_dtd(true).parse(&text);
        let tree = parsed.map_err(|error| Error::Malformed(error.to_string()))?.into_static();
        let root = tree.document_element().ok_or_else(|| Error::Malformed("no element".into()))?;
        Ok(Self { text, tree, root })
    }

    /// The text as it was received, after decoding.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The parser's own tree, for the libraries that work on it.
    pub fn tree(&self) -> &uppsala::Document<'static> {
        &self.tree
    }
}

fn decode(bytes: &[u8]) -> Result<String, Error> {
    let (encoding, mark) = match (Encoding::for_bom(bytes), bytes) {
        (Some(marked), _) => marked,
        (None, [b'<', 0, ..]) => (UTF_16LE, 0),
        (None, [0, b'<', ..]) => (UTF_16BE, 0),
        (None, _) => (declared_encoding(bytes.trim_ascii_start())?, 0),
    };
    let body = bytes.get(mark..).unwrap_or_default();
    let text = encoding.decode_without_bom_handling_and_without_replacement(body);
    // Templates often leave a blank line before the declaration.
    Ok(text.ok_or(Error::Encoding(encoding.name()))?.trim_ascii_start().to_owned())
}

fn declared_encoding(bytes: &[u8]) -> Result<&'static Encoding, Error> {
    let label = || {
        let declaration = bytes.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
        let (_, rest) = str::from_utf8(declaration).ok()?.split_once("encoding")?;
        rest.split(['"', '\'']).nth(1)
    };
    let Some(label) = label() else { return Ok(UTF_8) };
    let encoding = Encoding::for_label(label.as_bytes()).ok_or(Error::UnknownEncoding)?;
    // A declaration that reads as ASCII is not in UTF-16, whatever it says.
    Ok(encoding.output_encoding())
}

/// Applies the limits in one linear pass, because parsers take quadratic time over the attributes
/// of one element. Well-formedness is left to the parser.
fn measure(text: &str, limits: Limits) -> Result<(), Error> {
    let (mut rest, mut depth, mut nodes) = (text, 0_usize, 0);
    while let Some((_, markup)) = rest.split_once('<') {
        if let Some(end_tag) = markup.strip_prefix('/') {
            (rest, depth) = (end_tag, depth.saturating_sub(1));
            continue;
        }
        nodes += 1;
        if nodes > limits.nodes {
            return Err(Error::TooManyNodes(limits.nodes));
        }
        let opaque = [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>")].into_iter().find_map(
            |(open, close)| Some(markup.strip_prefix(open)?.split_once(close).unwrap_or_default()),
        );
        if let Some((_, after)) = opaque {
            rest = after;
        } else if markup.starts_with('!') {
            return Err(Error::Dtd);
        } else if depth == MAX_DEPTH {
            return Err(Error::TooDeep);
        } else {
            let is_empty;
            (rest, is_empty) = measure_start_tag(markup)?;
            depth += usize::from(!is_empty);
        }
    }
    Ok(())
}

/// Returns what follows the tag, and whether the tag closes itself.
fn measure_start_tag(mut rest: &str) -> Result<(&str, bool), Error> {
    let (mut attributes, mut namespaces) = (0, 0);
    while let Some((before, from)) =
        rest.find(['>', '"', '\'']).and_then(|at| rest.split_at_checked(at))
    {
        let mut after = from.chars();
        let Some(quote @ ('"' | '\'')) = after.next() else {
            return Ok((after.as_str(), before.ends_with('/')));
        };
        let value;
        (value, rest) = after.as_str().split_once(quote).unwrap_or_default();
        let name = before.split([' ', '\t', '\r', '\n', '=']).rfind(|word| !word.is_empty());
        if name.is_some_and(|name| name == "xmlns" || name.starts_with("xmlns:")) {
            namespaces += 1;
            if value.len() > MAX_NAMESPACE_BYTES {
                return Err(Error::NamespaceTooLong);
            }
        } else {
            attributes += 1;
        }
        if attributes > MAX_ATTRIBUTES {
            return Err(Error::TooManyAttributes);
        }
        if namespaces > MAX_NAMESPACES {
            return Err(Error::TooManyNamespaces);
        }
    }
    Ok(("", true))
}

pub(super) fn is_forbidden(character: char) -> bool {
    matches!(character, '\0'..='\x08' | '\x0b' | '\x0c' | '\x0e'..='\x1f' | '\u{fffe}' | '\u{ffff}')
}
