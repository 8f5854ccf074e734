//! Reads the XML bodies of the subscription service.

use super::error::ServiceError;
use crate::protocol::xml::{self, Document, Element};

pub const NAMESPACE: &str = "http://www.atosworldline.com/wsabonnement/v1.0/";

/// The children of an element, as names and texts. An empty child counts as absent.
pub struct Texts(Vec<(&'static str, String)>);

/// Parses a body whose root must be `name`.
pub fn parse(body: &[u8], name: &str) -> Result<Document, ServiceError> {
    let document = xml::parse(body).map_err(ServiceError::bad_request)?;
    if !is_named(document.root(), name) {
        let cause = format_args!("the body's root must be {name}, in the namespace {NAMESPACE}");
        return Err(ServiceError::bad_request(cause));
    }
    Ok(document)
}

/// Whether an element has this name, in the service's namespace or in none.
pub fn is_named(element: Element<'_>, name: &str) -> bool {
    element.is(NAMESPACE, name) || element.is("", name)
}

impl Texts {
    /// Reads elements. One that is not `known` is refused: a misspelt field must not be lost.
    pub fn of<'a>(
        elements: impl Iterator<Item = Element<'a>>,
        known: &[&'static str],
    ) -> Result<Self, ServiceError> {
        let mut texts = Vec::new();
        for element in elements {
            let refusal = |problem| {
                ServiceError::bad_request(format_args!("{:.100} {problem}", element.name()))
            };
            let name = known.iter().find(|name| is_named(element, name));
            let name = name.ok_or_else(|| refusal("is not a known field here"))?;
            if element.children().next().is_some() {
                return Err(refusal("must hold text alone"));
            }
            texts.push((*name, element.text()));
        }
        texts.retain(|(_, text)| !text.is_empty());
        Ok(Self(texts))
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, text)| (*name, text.as_str()))
    }

    pub fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.iter().filter(move |(found, _)| *found == name).map(|(_, text)| text)
    }

    pub fn has(&self, name: &str) -> bool {
        self.all(name).next().is_some()
    }

    /// The text of a field that may be given once at most.
    pub fn optional(&self, name: &str) -> Result<Option<&str>, ServiceError> {
        let mut texts = self.all(name);
        match (texts.next(), texts.next()) {
            (text, None) => Ok(text),
            _ => Err(ServiceError::bad_request(format_args!("{name} is given twice"))),
        }
    }

    pub fn required(&self, name: &str) -> Result<&str, ServiceError> {
        let missing = || ServiceError::bad_request(format_args!("{name} is missing or empty"));
        self.optional(name)?.ok_or_else(missing)
    }
}
