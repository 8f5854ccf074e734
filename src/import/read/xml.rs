//! Streams the records of an XML file: the root's children, or the root itself.

use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};

use super::text::Text;
use super::{ReadError, Record, Records};

const MAX_DEPTH: usize = 8;

/// Reads the elements of an XML file as records.
pub struct Xml<'a> {
    pub root: String,
    pub namespace: String,
    reader: quick_xml::Reader<Text<'a>>,
    buffer: Vec<u8>,
    has_doctype: bool,
    /// How many elements are open.
    depth: usize,
    /// The value of `depth` inside a record's own element.
    record_depth: usize,
}

impl<'a> Xml<'a> {
    /// Reads as far as the root's start tag.
    pub fn open(text: Text<'a>) -> Result<Self, ReadError> {
        let mut reader = quick_xml::Reader::from_reader(text);
        reader.config_mut().expand_empty_elements = true;
        let (mut buffer, mut has_doctype) = (Vec::new(), false);
        let (root, namespace) = loop {
            match next_event(&mut reader, &mut buffer)? {
                Event::Start(root) => {
                    break (root.local_name().into_inner().into(), namespace(&root));
                }
                Event::DocType(_) => has_doctype = true,
                Event::Eof => return Err(ReadError::at(0, "the XML has no root element")),
                _ => {}
            }
        };
        Ok(Self { root, namespace, reader, buffer, has_doctype, depth: 1, record_depth: 2 })
    }

    /// Reads the root element as the only record, instead of its children.
    pub fn root_is_the_record(&mut self) {
        self.record_depth = 1;
    }
}

impl Records for Xml<'_> {
    fn read(&mut self, record: &mut Record) -> Result<bool, ReadError> {
        if self.has_doctype {
            return Err(ReadError::at(0, "a DOCTYPE is not allowed"));
        }
        self.reader.get_mut().start_record();
        record.start(&self.root, self.reader.get_ref().line());
        // Text counts only between a field's start tag and the next tag.
        let mut in_field = false;
        loop {
            let event = next_event(&mut self.reader, &mut self.buffer)?;
            let line = self.reader.get_ref().line();
            let broken = |cause: &str| Err(ReadError::at(line, cause));
            match event {
                Event::Start(_) if self.depth == 0 => {
                    return broken("a second root element follows the first");
                }
                Event::Start(_) if self.depth >= MAX_DEPTH => {
                    return broken("elements are nested too deeply");
                }
                Event::Start(tag) => {
                    in_field = self.depth >= self.record_depth;
                    match self.depth.checked_sub(self.record_depth) {
                        Some(depth) => record.push(tag.local_name().into_inner(), depth),
                        None => record.start(tag.local_name().into_inner(), line),
                    }
                    self.depth += 1;
                }
                Event::End(_) => {
                    in_field = false;
                    self.depth = self.depth.saturating_sub(1);
                    if self.depth + 1 == self.record_depth {
                        record.finish();
                        return Ok(true);
                    }
                }
                Event::Text(text) if in_field => record.append(&text),
                Event::CData(text) if in_field => record.append(&text),
                Event::GeneralRef(reference) => match resolve(&reference) {
                    Some(text) if in_field => record.append(&text),
                    Some(_) => {}
                    None => return broken("an entity is not one of XML's own: write & as &amp;"),
                },
                Event::DocType(_) => return broken("a DOCTYPE is not allowed"),
                Event::Eof if self.depth == 0 => return Ok(false),
                Event::Eof => {
                    return broken("the file is cut short: its root element is not closed");
                }
                _ => {}
            }
        }
    }
}

fn next_event<'b>(
    reader: &mut quick_xml::Reader<Text<'_>>,
    buffer: &'b mut Vec<u8>,
) -> Result<Event<'b>, ReadError> {
    use quick_xml::Error::{IllFormed, Io};
    use quick_xml::errors::IllFormedError::{MismatchedEndTag, UnmatchedEndTag};

    buffer.clear();
    reader.read_event_into(buffer).map_err(|error| {
        let cause = match error {
            Io(error) => error.to_string(),
            // The parser would quote these tags, and a broken one can hold someone's name.
            IllFormed(MismatchedEndTag { .. } | UnmatchedEndTag(_)) => {
                "the XML is malformed: an end tag does not match its start tag".into()
            }
            error => format!("the XML is malformed: {error}"),
        };
        ReadError::at(reader.get_ref().line(), cause)
    })
}

fn resolve(reference: &BytesRef<'_>) -> Option<String> {
    match reference.resolve_char_ref().ok()? {
        Some('\r') => Some("\n".into()),
        Some(character) => Some(character.into()),
        None => resolve_xml_entity(reference).map(str::to_owned),
    }
}

fn namespace(root: &BytesStart<'_>) -> String {
    let prefix = root.name().prefix().map(|prefix| format!(":{}", prefix.into_inner()));
    let declaration = root.try_get_attribute(&format!("xmlns{}", prefix.unwrap_or_default()));
    declaration.ok().flatten().map(|attribute| attribute.value.into_owned()).unwrap_or_default()
}
