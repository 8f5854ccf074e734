//! The addresses that pages lead to.

use url::{Url, form_urlencoded};

use super::Language;
use crate::broker::view::Form;

/// An address and the parameters that travel with it, as a form or as a link.
#[derive(Clone)]
pub struct Destination<'a> {
    pub action: &'a str,
    pub hidden: Vec<(&'a str, &'a str)>,
}

impl<'a> Destination<'a> {
    pub fn at(action: &'a str) -> Self {
        Self { action, hidden: Vec::new() }
    }

    /// The broker's form, which also carries the language on when it is not the default.
    pub fn of(form: &'a Form, language: Language) -> Self {
        let hidden = form.hidden.iter().map(|(name, value)| (*name, value.as_str())).collect();
        let destination = Self { action: &form.action, hidden };
        if language == Language::default() {
            destination
        } else {
            destination.with("lang", language.code())
        }
    }

    /// Sets a parameter, in place of any other of that name.
    pub fn with(&self, name: &'a str, value: &'a str) -> Self {
        let mut destination = self.without(name);
        destination.hidden.push((name, value));
        destination
    }

    pub fn without(&self, name: &str) -> Self {
        Self {
            action: self.action,
            hidden: self.hidden.iter().copied().filter(|(other, _)| *other != name).collect(),
        }
    }

    pub fn url(&self) -> String {
        if self.hidden.is_empty() {
            return self.action.to_owned();
        }
        let separator = if self.action.contains('?') { '&' } else { '?' };
        let query =
            form_urlencoded::Serializer::new(String::new()).extend_pairs(&self.hidden).finish();
        format!("{}{separator}{query}", self.action)
    }
}

/// The front page in place of an address that is itself a script or a document. Other schemes
/// pass, since native applications have their own.
pub fn harmless(url: &str) -> &str {
    let scheme =
        url.split_once(':').and_then(|(scheme, _)| Url::parse(&format!("{scheme}:x")).ok());
    if scheme.is_some_and(|parsed| matches!(parsed.scheme(), "javascript" | "vbscript" | "data")) {
        "/"
    } else {
        url
    }
}
