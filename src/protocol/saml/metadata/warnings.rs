//! The faults of a metadata document that do not stop the partner.

use std::fmt::Display;

use crate::protocol::xml::Element;

const MAX_WARNINGS: usize = 30;
const MAX_CHARS: usize = 400;

/// Says which parts of an entity's metadata are faulty, each in one line that is safe to log.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Warnings(Vec<String>);

impl Warnings {
    pub fn lines(&self) -> &[String] {
        &self.0
    }

    /// Adds a line, unless it is already there or the list is full.
    pub fn add(&mut self, warning: impl Display) {
        if self.0.len() < MAX_WARNINGS {
            let line = format!("{:.MAX_CHARS$}", warning.to_string());
            let line = line.replace(char::is_control, " ");
            if !self.0.contains(&line) {
                self.0.push(line);
            }
        } else if self.0.len() == MAX_WARNINGS {
            self.0.push("further faults are not listed".into());
        }
    }

    /// Notes a fault in an element that is still read.
    pub(super) fn note(&mut self, element: Element<'_>, fault: impl Display) {
        self.add(format_args!("{}: {fault}", path(element)));
    }

    /// Notes that an element is left out.
    pub(super) fn skip(&mut self, element: Element<'_>, cause: impl Display) {
        self.add(format_args!("{} is skipped: {cause}", path(element)));
    }
}

/// Names an element from its entity down, as in `SPSSODescriptor/KeyDescriptor`.
pub(super) fn path(element: Element<'_>) -> String {
    let is_inside =
        |it: &Element<'_>| !matches!(it.name(), "EntityDescriptor" | "EntitiesDescriptor");
    let mut names = Vec::from_iter(element.lineage().take_while(is_inside).map(Element::name));
    names.reverse();
    if names.is_empty() { element.name().into() } else { names.join("/") }
}
