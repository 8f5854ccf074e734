//! The parts of a message that are not used, for the log.

use std::fmt;

use super::{ns, read};
use crate::protocol::xml::Element;

const MAX_PARTS: usize = 16;
const MAX_NAME_CHARS: usize = 120;

/// Names the parts that were skipped, each once. It never holds their values.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Skipped {
    parts: Vec<String>,
    has_more: bool,
}

impl Skipped {
    pub fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    /// Adds the children of `parent`, except the SAML elements and the signature that are `used`.
    pub(super) fn add_children(&mut self, parent: Element<'_>, used: &[&str]) {
        for child in parent.children() {
            let is_known = read::is_saml(child) || child.is(ns::SIGNATURE, "Signature");
            if !is_known || !used.contains(&child.name()) {
                self.add(format_args!("{}/{}", parent.name(), child.name()));
            }
        }
    }

    pub(super) fn add(&mut self, part: impl fmt::Display) {
        let part = String::from_iter(part.to_string().escape_debug().take(MAX_NAME_CHARS));
        if self.parts.contains(&part) {
            return;
        }
        if self.parts.len() < MAX_PARTS { self.parts.push(part) } else { self.has_more = true }
    }
}

impl fmt::Display for Skipped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.parts.join(", "), if self.has_more { ", and more" } else { "" })
    }
}
