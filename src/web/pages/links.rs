//! Builds the URLs of the links and forms in pages.

use url::{Url, form_urlencoded};

use super::language::Language;
use crate::broker::view::Form;

/// A URL and its parameters, which a page can show as a form or as a link.
#[derive(Clone)]
pub struct Destination<'a> {
    pub action: &'a str,
    pub hidden: Vec<(&'a str, &'a str)>,
}

impl<'a> Destination<'a> {
    /// Makes a destination with no parameters.
    pub fn at(action: &'a str) -> Self {
        Self { action, hidden: Vec::new() }
    }

    /// Makes the destination of a flow's form, and adds `lang` if the language is not the default.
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

    /// Removes a parameter.
    pub fn without(&self, name: &str) -> Self {
        Self {
            action: self.action,
            hidden: self.hidden.iter().copied().filter(|(other, _)| *other != name).collect(),
        }
    }

    /// Returns the destination as a link.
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

/// Replaces a `javascript:`, `vbscript:` or `data:` URL by `/`. Other schemes are accepted, because
/// native applications have their own.
pub fn safe_url(url: &str) -> &str {
    let scheme =
        url.split_once(':').and_then(|(scheme, _)| Url::parse(&format!("{scheme}:x")).ok());
    if scheme.is_some_and(|parsed| matches!(parsed.scheme(), "javascript" | "vbscript" | "data")) {
        "/"
    } else {
        url
    }
}
