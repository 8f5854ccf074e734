//! `Response` and the assertion that it carries (Interops §3.6, GAR §5.2.2.1).

mod accept;
mod attributes;
mod issue;
mod unused;

pub use accept::{Acceptance, Assertion, accept, accept_named_by};
pub use issue::{NewAssertion, error, success};

pub(super) const BEARER: &str = "urn:oasis:names:tc:SAML:2.0:cm:bearer";
