//! Reads the attributes of an assertion whose signature is verified.

use bergshamra::c14n::{self, C14nMode};

use crate::{
    model::Attributes,
    pki::KeyPair,
    protocol::{
        saml::{Skipped, encryption, read},
        xml::Element,
    },
};

/// The attributes by Name, and also by FriendlyName where that is not already a Name. The values of
/// an attribute that is repeated are put together.
pub fn read(assertion: Element<'_>, keys: &[&KeyPair], skipped: &mut Skipped) -> Attributes {
    let mut reader =
        Reader { keys, skipped, named: Attributes::new(), friendly: Attributes::new() };
    for statement in read::saml_children(assertion, "AttributeStatement") {
        reader.skipped.add_children(statement, &["Attribute", "EncryptedAttribute"]);
        for child in statement.children().filter(|child| read::is_saml(*child)) {
            match child.name() {
                "Attribute" => reader.attribute(child),
                "EncryptedAttribute" => reader.encrypted_attribute(child),
                _ => {}
            }
        }
    }
    let Reader { mut named, mut friendly, .. } = reader;
    friendly.append(&mut named);
    friendly.retain(|_, values| !values.is_empty());
    friendly
}

struct Reader<'a> {
    keys: &'a [&'a KeyPair],
    skipped: &'a mut Skipped,
    named: Attributes,
    friendly: Attributes,
}

impl Reader<'_> {
    fn attribute(&mut self, attribute: Element<'_>) {
        // The table of Interops §3.6.1.2 spells the name as SAML 1 did.
        let name = attribute.attribute("Name").or_else(|| attribute.attribute("AttributeName"));
        let friendly_name = attribute.attribute("FriendlyName");
        let Some(label) = name.or(friendly_name) else {
            return self.skipped.add("an Attribute with no Name");
        };
        self.skipped.add_children(attribute, &["AttributeValue"]);
        let values: Vec<_> = read::saml_children(attribute, "AttributeValue")
            .filter_map(|value| self.value(label, value))
            .collect();
        for (map, name) in [(&mut self.named, name), (&mut self.friendly, friendly_name)] {
            if let Some(name) = name {
                map.entry(name.to_owned()).or_default().extend_from_slice(&values);
            }
        }
    }

    /// One that does not decrypt may be meant for another recipient, so it refuses nobody.
    fn encrypted_attribute(&mut self, encrypted: Element<'_>) {
        match encryption::decrypt(encrypted, "Attribute", self.keys) {
            Ok(content) => self.attribute(content.document.root()),
            Err(error) => self.skipped.add(format_args!("EncryptedAttribute ({error})")),
        }
    }

    fn value(&mut self, name: &str, value: Element<'_>) -> Option<String> {
        if matches!(value.raw_attribute("nil").map(str::trim), Some("true" | "1")) {
            self.skipped.add(format_args!("a nil value of {name}"));
            return None;
        }
        let text = match read::only_child(value) {
            Some(child) if child.name() == "EncryptedID" => {
                match encryption::decrypt(child, "NameID", self.keys) {
                    Ok(content) => self.wrapped_text(name, content.document.root()),
                    Err(error) => {
                        self.skipped.add(format_args!("an EncryptedID in {name} ({error})"));
                        return None;
                    }
                }
            }
            _ if value.children().next().is_none() => value.text(),
            Some(child) if child.children().next().is_none() && child.text() == value.text() => {
                self.wrapped_text(name, child)
            }
            // Joining the texts of several elements would make up a value.
            _ => signed_markup(value).unwrap_or_default(),
        };
        if text.is_empty() {
            self.skipped.add(format_args!("an empty value of {name}"));
        }
        Some(text).filter(|text| !text.is_empty())
    }

    /// The text of the one element, usually a NameID, that a value holds.
    fn wrapped_text(&mut self, name: &str, element: Element<'_>) -> String {
        for (qualifier, _) in element.attributes() {
            self.skipped.add(format_args!("{}/@{qualifier} in {name}", element.name()));
        }
        element.text()
    }
}

/// An element in exclusive canonical form. That has no comment and no unused namespace, which a
/// signature does not cover.
fn signed_markup(element: Element<'_>) -> Option<String> {
    let (xml, mut canonical) = (element.standalone(), Vec::new());
    let tree = uppsala::parse(&xml).ok()?;
    c14n::canonicalize_doc_to::<&str, _>(&tree, C14nMode::Exclusive, None, &[], &mut canonical)
        .ok()?;
    String::from_utf8(canonical).ok()
}
